"""What the rewriter keeps, drops and refuses, judged by pyarrow and DuckDB."""

import json
import math
import random
from datetime import date, datetime
from decimal import Decimal

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from harness.parquet import assert_widens, leaf_types, read, tool, widen
from harness.parquet_layout import assert_layout, chunks

SPARK_SCHEMA = b"org.apache.spark.sql.parquet.row.metadata"


@pytest.fixture
def source(tmp_path):
    return tmp_path / "source.parquet"


@pytest.fixture
def output(tmp_path):
    return tmp_path / "wide.parquet"


def ints(values):
    return pa.array(values, pa.int32())


def test_a_dictionary_is_widened_and_its_indices_are_kept(source, output):
    pq.write_table(pa.table({"x": ints([5, None, -7] * 5000)}), source, data_page_size=200)
    assert_widens(source, output, {0: pa.decimal128(30, 4)})
    old, new = ([page[3] for page in chunks(path)[0][0].data_pages()] for path in (source, output))
    assert len(old) > 3
    assert new == old


def test_dictionary_entries_that_no_row_uses_neither_fail_nor_count(source, output):
    days = pa.DictionaryArray.from_arrays(ints([1, 1]), pa.array([2**31 - 1, 3], pa.date32()))
    pq.write_table(pa.table({"d": days}), source, store_schema=False)
    assert_widens(source, output, {0: pa.timestamp("us")})


def test_untouched_columns_keep_their_arrow_types_and_metadata(source, output):
    columns = {
        "x": ints([1]),
        "zoned": pa.array([1], pa.timestamp("us", "Asia/Tokyo")),
        "large": pa.array(["a"], pa.large_string()),
        "coded": pa.array(["a"]).dictionary_encode(),
        "span": pa.array([5], pa.duration("ms")),
        "pair": pa.array([[1, 2]], pa.list_(pa.int16(), 2)),
    }
    table = pa.table(columns, metadata={"owner": "billing"})
    pq.write_table(table, source)
    widen(source, output, {0: pa.int64(), 5: pa.int32()}, "row=10+row")
    found = read(output)
    assert found.schema.metadata == {b"owner": b"billing"}
    assert found.select(range(1, 5)).equals(table.select(range(1, 5)))
    assert [found[name].type for name in ("x", "pair", "row")] == [
        pa.int64(),
        pa.list_(pa.int32(), 2),
        pa.int64(),
    ]
    # Polars takes its types from the Arrow schema alone.
    frame = pl.read_parquet(output)
    assert [frame.schema[name] for name in ("x", "span")] == [pl.Int64, pl.Duration("ms")]
    assert frame.select("x", "pair", "row").rows() == [(1, [1, 2], 10)]


def test_an_extension_type_does_not_outlive_its_storage(source, output):
    flags = pa.ExtensionArray.from_storage(pa.bool8(), pa.array([1, 0], pa.int8()))
    pq.write_table(pa.table({"flag": flags}), source)
    widen(source, output, {0: pa.int64()})
    assert read(output).equals(pa.table({"flag": [1, 0]}))


def test_pandas_does_not_narrow_the_column_again(source, output):
    pd.DataFrame({"x": pd.array([1, None], "Int32")}).to_parquet(source)
    widen(source, output, {0: pa.float64()})
    assert pd.read_parquet(output)["x"].dtype == "float64"


@pytest.mark.parametrize("stored", ['{"type":"struct","fields":[]}', "not JSON"])
def test_a_spark_schema_that_does_not_match_is_dropped(source, output, stored):
    pq.write_table(pa.table({"x": ints([1])}, metadata={SPARK_SCHEMA: stored}), source)
    widen(source, output, {0: pa.int64()})
    assert SPARK_SCHEMA not in pq.read_metadata(output).metadata


def test_a_spark_schema_is_rebuilt(source, output):
    def stored(element):
        items = {"type": "array", "elementType": element, "containsNull": True}
        fields = [{"name": "a", "type": items, "nullable": True, "metadata": {"comment": "é"}}]
        return {"type": "struct", "fields": fields}

    table = pa.table({"a": pa.array([[1]], pa.list_(pa.int32()))})
    table = table.replace_schema_metadata({SPARK_SCHEMA: json.dumps(stored("integer"))})
    pq.write_table(table, source)
    widen(source, output, {0: pa.decimal128(12, 2)})
    assert json.loads(pq.read_metadata(output).metadata[SPARK_SCHEMA]) == stored("decimal(12,2)")


def test_bloom_filters_move_or_go(source, output):
    table = pa.table({"x": ints(range(0, 4000, 2)), "y": ints(range(0, 4000, 2))})
    filters = {name: {"ndv": 1000} for name in "xy"}
    pq.write_table(table, source, row_group_size=1000, bloom_filter_options=filters)
    assert_widens(source, output, {0: pa.int64()})
    probe = (
        "SELECT bloom_filter_excludes FROM parquet_bloom_probe(?, ?, 2500) ORDER BY row_group_id"
    )
    assert duckdb.execute(probe, [str(output), "y"]).fetchall() == [(True,), (False,)]
    assert duckdb.execute(probe, [str(output), "x"]).fetchall() == [(False,), (False,)]


def test_a_changed_column_gets_a_page_index_in_its_new_type(source, output):
    table = pa.table({"x": ints([-3, 9, None, None, 4, None])})
    pq.write_table(table, source, write_page_index=True, max_rows_per_page=2)
    assert_widens(source, output, {0: pa.int64()})
    chunk = chunks(output)[0][0]
    mins, maxes = (
        [int.from_bytes(b, "little", signed=True) if b else None for b in chunk.column_index[id]]
        for id in (2, 3)
    )
    assert (mins, maxes, chunk.column_index[5]) == ([-3, None, 4], [9, None, 4], [0, 2, 1])
    assert [flag == 1 for flag in chunk.column_index[1]] == [False, True, False]
    assert [page[3] for page in chunk.offset_index[1]] == [0, 2, 4]


def test_bounds_never_hide_nan_from_a_filter(source, output):
    pq.write_table(pa.table({"x": pa.array([1.0, math.nan], pa.float32())}), source)
    assert_widens(source, output, {0: pa.float64()})
    assert duckdb.sql(f"SELECT count(*) FROM '{output}' WHERE x > 5").fetchall() == [(1,)]


@pytest.mark.parametrize("row_size", [0, 7, 700_000])
def test_huge_pages_are_split(source, output, row_size):
    values = ints(range(700_000))
    column = pa.ListArray.from_arrays(range(0, 700_001, row_size), values) if row_size else values
    options = {"data_page_size": 1 << 30, "max_rows_per_page": 1 << 30, "write_page_index": True}
    pq.write_table(pa.table({"x": column}), source, use_dictionary=False, **options)
    assert_widens(source, output, {0: pa.int64()})
    chunk = chunks(output)[0][0]
    assert len(list(chunks(source)[0][0].data_pages())) == 1
    assert len(list(chunk.data_pages())) > 1
    assert bool(chunk.offset_index) == (row_size < 700_000)  # one row spans its pages
    assert not chunk.column_index


@pytest.mark.parametrize("version", ["v1", "v2"])
def test_files_that_duckdb_wrote(source, output, version):
    duckdb.sql(f"""COPY (SELECT (hash(i) % 4294967296)::LONG - 2147483648 AS wide, wide::INT AS a,
        (i % 5)::SHORT AS b, (i / 7)::FLOAT AS c, [i::INT, NULL] AS d, (i / 8)::DECIMAL(20, 3) AS e
        FROM range(5000) t(i)) TO '{source}' (PARQUET_VERSION {version}, ROW_GROUP_SIZE 2048)""")
    targets = [pa.int64(), pa.int32(), pa.float64(), pa.decimal128(11, 1), pa.decimal128(30, 6)]
    assert "error" not in widen(source, output, dict(enumerate(targets, start=1)))
    assert list(leaf_types(pq.read_schema(output)))[1:] == targets
    old, new = (duckdb.sql(f"FROM '{path}'").fetchall() for path in (source, output))
    assert new == old


def test_row_columns_are_added_or_filled(source, output):
    rng = random.Random(1)
    kept = [rng.choice([None, rng.randint(-(2**63), 2**63 - 1)]) for _ in range(70_000)]
    table = pa.table({"id": kept, "x": ints(range(len(kept)))})
    pq.write_table(table, source, row_group_size=40_000, write_page_index=True)
    widen(source, output, {1: pa.int64()}, "id=100+row", "version=7", "index=0+row")
    expected = [(100 + row if id is None else id, row, 7, row) for row, id in enumerate(kept)]
    assert list(zip(*read(output).to_pydict().values(), strict=True)) == expected
    assert duckdb.sql(f"FROM '{output}'").fetchall() == expected
    assert_layout(source, output, {0, 1})
    assert all(chunk.offset_index for group in chunks(output) for chunk in group)


@pytest.mark.parametrize(
    ("metadata", "expected"),
    [
        ({}, datetime(1000, 1, 6)),
        ({"org.apache.spark.version": "4.0.0"}, datetime(1000, 1, 6)),
        ({"org.apache.spark.version": "2.4.8"}, datetime(1000, 1, 1)),
        (
            {"org.apache.spark.version": "3.5.0", "org.apache.spark.legacyDateTime": ""},
            datetime(1000, 1, 1),
        ),
    ],
)
def test_only_legacy_dates_are_rebased(source, output, metadata, expected):
    pq.write_table(pa.table({"d": [date(1000, 1, 6), date(2024, 3, 1)]}, metadata=metadata), source)
    widen(source, output, {0: pa.timestamp("us")})
    assert read(output)["d"].to_pylist() == [expected, datetime(2024, 3, 1)]
    assert len(read(output).schema.metadata or {}) == len(metadata)


@pytest.mark.parametrize("use_dictionary", [False, True])
@pytest.mark.parametrize(
    ("kind", "fits", "overflows", "target", "message"),
    [
        (pa.date32(), 106751991, 106751992, pa.timestamp("us"), "the date 106751992 days"),
        (pa.date32(), -106751991, -106751992, pa.timestamp("us"), "the date -106751992 days"),
        (pa.uint64(), 2**63 - 1, 2**63, pa.int64(), "9223372036854775808 overflows INT64"),
        (pa.uint8(), 127, 128, pa.int8(), "128 overflows INT32 (signed 8-bit)"),
        (pa.decimal128(9, 0), -999, -1000, pa.decimal128(5, 2), "-1000 overflows INT32 (decimal"),
        (pa.decimal128(5, 2), Decimal("9.99"), Decimal(10), pa.decimal128(5, 4), "10.00 overflows"),
        (pa.timestamp("ms"), 2**63 // 1000, 2**63 // 1000 + 1, pa.timestamp("us"), "overflows"),
        (pa.timestamp("ns"), -2000, 2001, pa.timestamp("us"), "nanoseconds"),
    ],
)
def test_the_last_value_that_fits_passes_and_the_next_is_refused(
    source, output, use_dictionary, kind, fits, overflows, target, message
):
    pq.write_table(
        pa.table({"x": pa.array([overflows], kind)}), source, use_dictionary=use_dictionary
    )
    reply = widen(source, output, {0: target})
    assert reply["error"] == "value_out_of_range"
    assert reply["message"].startswith("column x: ")
    assert message in reply["message"]
    assert not output.exists()

    pq.write_table(pa.table({"x": pa.array([fits], kind)}), source, use_dictionary=use_dictionary)
    assert_widens(source, output, {0: target})


def test_int96_becomes_microseconds(source, output):
    instants = pa.array([-1, 1_700_000_000_123_456, None], pa.timestamp("us", "UTC"))
    pq.write_table(pa.table({"t": instants}), source, use_deprecated_int96_timestamps=True)
    widen(source, output, {0: instants.type})
    assert read(output)["t"].combine_chunks().equals(instants)


def test_a_page_that_fails_its_checksum_is_not_given_a_new_one(source, output):
    table = pa.table({"x": ints([0x11223344])})
    options = {"compression": "none", "write_statistics": False, "write_page_checksum": True}
    pq.write_table(table, source, **options)
    source.write_bytes(source.read_bytes().replace(b"\x44\x33\x22\x11", b"\x45\x33\x22\x11"))
    assert "fails its checksum" in widen(source, output, {0: pa.int64()})["message"]


def test_ten_thousand_columns(source, output):
    pq.write_table(pa.table({f"c{i}": ints([i]) for i in range(10_000)}), source)
    widen(source, output, dict.fromkeys(range(0, 10_000, 2), pa.int64()))
    found = read(output)
    assert found.schema.types == [pa.int64(), pa.int32()] * 5000
    assert list(found.to_pylist()[0].values()) == list(range(10_000))
    assert len(tool("describe", output)["stats"]) == 10_000
