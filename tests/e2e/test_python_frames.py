"""Frames, types and schemas as arguments, and a write that creates its table."""

import datetime as dt
import random
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake

from deltawarden import (
    Client,
    Conflict,
    DataError,
    Refused,
    StoreError,
    WardenError,
    _files,
    _write,
)
from harness import deltars_rows, duckdb_rows, schema
from harness.maintenance import data_files, ids

EVERYDAY = pa.table(
    {
        "id": pa.array([1, 2], pa.int32()),
        "a `b`.c": ["x", None],
        "price": pa.array([Decimal("1.50"), None], pa.decimal128(9, 2)),
        "at": pa.array([dt.datetime(2026, 1, 2, tzinfo=dt.UTC), None], pa.timestamp("ns", "UTC")),
        "tags": [[1.5], []],
        "point": [{"x": 1}, {"x": 2}],
        "day": [dt.date(2026, 1, 2), None],
    }
)
FRAMES = {
    "pyarrow": lambda rows: rows,
    "reader": lambda rows: rows.to_reader(),
    "pandas": lambda rows: rows.to_pandas(types_mapper=pd.ArrowDtype),
    "polars": pl.from_arrow,
    "lazy": lambda rows: pl.from_arrow(rows).lazy().filter(pl.col("id") > 0),
    "duckdb": lambda rows: duckdb.connect().from_arrow(rows),
}


def columns_of(table):
    return DeltaTable(table.path).schema().to_json()


def types_of(table):
    return {field.name: field.type.to_json() for field in DeltaTable(table.path).schema().fields}


@pytest.fixture
def like_delta_rs(new_table):
    table = new_table()
    write_deltalake(table.path, EVERYDAY, partition_by=["day"])
    return table


@pytest.mark.parametrize("kind", FRAMES)
def test_write_and_create_make_the_table_that_delta_rs_would(
    open_table, new_table, like_delta_rs, kind
):
    written, created = new_table(name="not/there/yet"), new_table()
    outcome = open_table(written).write(FRAMES[kind](EVERYDAY), partition_by=["day"])
    assert (outcome.version, outcome.details["created"]) == (1, True)
    assert DeltaTable(written.path).metadata().partition_columns == ["day"]
    assert deltars_rows(written) == deltars_rows(like_delta_rs)
    frame, handle = FRAMES[kind](EVERYDAY), open_table(created)
    handle.create(frame, partition_by="day")
    handle.write(frame)  # create has taken none of a reader's rows
    assert columns_of(written) == columns_of(created) == columns_of(like_delta_rs)
    assert deltars_rows(created) == deltars_rows(like_delta_rs)


def test_create_takes_every_kind_of_schema(open_table, new_table, like_delta_rs):
    polars_schema = pl.from_arrow(EVERYDAY).schema
    for given in (
        EVERYDAY.schema,
        list(EVERYDAY.schema),
        dict(zip(EVERYDAY.schema.names, EVERYDAY.schema.types, strict=True)) | {"id": "int"},
        polars_schema,
        dict(polars_schema),
        DeltaTable(like_delta_rs.path).schema(),
    ):
        open_table(table := new_table()).create(given)
        assert columns_of(table) == columns_of(like_delta_rs)

    inner = pa.struct([pa.field("é", pa.int8(), nullable=False)])
    strict = pa.schema([pa.field("s", inner, False), ("m", pa.map_(pa.string(), pa.int64()))])
    open_table(table := new_table()).create(strict)
    open_table(by_text := new_table()).create(
        "s STRUCT<`é`: TINYINT NOT NULL> NOT NULL, m MAP<STRING, BIGINT>"
    )
    write_deltalake((theirs := new_table()).path, strict.empty_table())
    assert columns_of(table) == columns_of(by_text) == columns_of(theirs)


def test_a_type_can_come_from_any_library(open_table, new_table):
    spellings = {
        "long": [
            pa.int64(),
            pl.Int64,
            pl.UInt32,
            np.int64,
            np.dtype("int64"),
            pd.Int64Dtype(),
            int,
        ],
        "string": [pa.large_string(), pl.String, pl.Categorical, pd.StringDtype(), str],
        "decimal(20,2)": [
            pa.decimal128(20, 2),
            pl.Decimal(20, 2),
            pd.ArrowDtype(pa.decimal128(20, 2)),
        ],
        "double": [pa.float64(), pl.Float64(), float, pa.field("x", pa.float64())],
    }
    handle = open_table(new_table(schema(id="integer")))
    for name, types in spellings.items():
        for type in types:
            outcome = handle.retype({"id": type}, dry_run=True).wait()
            assert outcome.details["schema_changes"][0]["to"] == name, type
    for wrong, message in {
        pa.time64("us"): "Delta has no type for time64",
        pl.Duration("ms"): "lose the unit",
        None: "not a type",
        3: "not a type",
        dict: "not a type",
    }.items():
        with pytest.raises(DataError, match=message):
            handle.retype({"id": wrong})
    with pytest.raises(DataError, match="names no columns and types"):
        handle.widen(3)


@pytest.mark.parametrize("kind", [*FRAMES, "schema", "polars schema", "paths"])
def test_widen_and_retype_take_the_types_of_a_frame_or_a_schema(open_table, new_table, kind):
    def frame(number):
        types = {
            "id": number,
            "a.b": pa.list_(number),
            "s": pa.struct({"x": number}),
            "t": pa.string(),
        }
        return pa.table({"id": [1], "a.b": [[2]], "s": [{"x": 3}], "t": ["4"]}, pa.schema(types))

    def given(rows):
        paths = {"id": rows["id"].type, "`a.b`": rows["a.b"].type, "s.x": rows["id"].type}
        others = {
            "schema": rows.schema,
            "polars schema": pl.from_arrow(rows).schema,
            "paths": paths,
        }
        return FRAMES[kind](rows) if kind in FRAMES else others[kind]

    handle = open_table(table := new_table())
    handle.write(frame(pa.int16()))
    outcomes = {"integer": handle.retype(given(frame(pa.int32()))).wait()}
    assert pl.read_delta(str(table)).to_arrow()["s"].type == pa.struct({"x": pa.int32()})
    outcomes["long"] = handle.widen(given(frame(pa.int64())), enable=True)
    for type, outcome in outcomes.items():
        changes = {change["column"]: change["to"] for change in outcome.details["schema_changes"]}
        assert changes == dict.fromkeys(["id", "`a.b`.element", "s.x"], type)
    if kind in FRAMES:  # a frame that fits needs no change, where a schema asks for that very type
        assert not handle.widen(given(frame(pa.int8()))).committed
    else:
        with pytest.raises(Refused):
            handle.widen(given(frame(pa.int8())))
    assert duckdb_rows(table) == frame(pa.int64()).to_pylist()


def test_a_first_write_that_fails_or_is_a_dry_run_leaves_nothing(open_table, tmp_path):
    handle = open_table(tmp_path / "lake/orders")
    too_fine = pa.table({"at": pa.array([0] * 70_000 + [1], pa.timestamp("ns")), "p": [1] * 70_001})
    with pytest.raises(DataError, match="cannot be stored unchanged"):
        handle.write(too_fine, partition_by="p")
    with pytest.raises(WardenError, match="no column dy"):
        handle.write(EVERYDAY, partition_by="dy")
    outcome = handle.write(EVERYDAY, partition_by="day", dry_run=True)
    assert outcome.dry_run and len(outcome.details["schema_changes"]) == EVERYDAY.num_columns
    assert list(tmp_path.iterdir()) == []
    assert handle.write(EVERYDAY.slice(0, 0), partition_by="day").version == 0
    assert handle.write(EVERYDAY, partition_by="DAY").version == 1
    with pytest.raises(DataError, match=r"partition columns are \['day'\]"):
        handle.write(EVERYDAY, partition_by="id")


def test_a_first_write_that_cannot_begin_says_why(open_table, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(StoreError, match="file: Not a directory"):
        open_table(tmp_path / "file").write(EVERYDAY)
    with pytest.raises(DataError, match="the partition column p has no type"):
        open_table(tmp_path / "new").write(pa.table({"id": [1], "p": [None]}), partition_by="p")


def test_a_reader_of_delta_rs_serves_create_and_then_write(open_table, new_table, like_delta_rs):
    reader, handle = DeltaTable(like_delta_rs.path).scan(), open_table(table := new_table())
    handle.create(reader)
    handle.write(reader)
    assert deltars_rows(table) == deltars_rows(like_delta_rs)


def test_a_column_of_nothing_but_nulls_waits_for_its_type(open_table, new_table):
    handle = open_table(table := new_table())
    outcome = handle.write(pd.DataFrame({"id": [1], "note": [None]}))
    assert "`table.write(data, evolve=True)`" in outcome.findings[0].hint
    handle.write(pd.DataFrame({"id": [2], "note": ["b"]}), evolve=True)
    assert deltars_rows(table) == [{"id": 1, "note": None}, {"id": 2, "note": "b"}]


@pytest.fixture(params=["open", "client"])
def reach(request, open_table, serve, tmp_path):
    """Gives a handle on a table that is not made yet, in each of the two ways."""
    if request.param == "open":
        return open_table
    client = Client(serve(config={"roots": [{"uri": tmp_path}]}).url)
    return lambda table: client.table(table.name)


def test_a_frame_that_is_refused_makes_no_table(reach, new_table):
    table = new_table()
    too_fine = pa.table({"at": pa.array([0] * 70_000 + [1], pa.timestamp("ns"))})
    with pytest.raises(DataError, match="cannot be stored unchanged"):
        reach(table).write(too_fine)
    with pytest.raises(DataError, match="empty value"):
        reach(table).write(pl.DataFrame({"id": [1], "p": [""]}), partition_by="p")
    with pytest.raises(DataError, match="lacks the partition column"):
        reach(table).write(too_fine.to_reader(), partition_by="day:date")
    assert not (table.path / "_delta_log").exists()


def test_write_does_not_bury_a_table_of_another_format(reach, new_table):
    table = new_table()
    (table.path / ".hoodie").mkdir(parents=True)
    with pytest.raises(WardenError, match=r"(?s).hoodie is a table's log.*folder of its own"):
        reach(table).write(EVERYDAY)


@pytest.mark.parametrize("name", ["old.parquet", "000000_0"])
def test_write_does_not_bury_a_folder_of_parquet_files(reach, new_table, monkeypatch, name):
    monkeypatch.setattr(_write, "OTHER_CREATOR_SECONDS", 0.01)
    table = new_table()
    (table.path / "day=1").mkdir(parents=True)
    pq.write_table(pa.table({"id": [1]}), table.path / "day=1" / name)
    handle, frame = reach(table), pa.table({"id": [2], "day": [2]})
    with pytest.raises(Refused, match=rf"(?s)day=1/{name}.*table.convert\(\)"):
        handle.write(frame)
    assert handle.convert(partition_by="day:long").wait().details["added_files"] == 1
    handle.write(frame)
    assert deltars_rows(table) == [{"id": 1, "day": 1}, {"id": 2, "day": 2}]


def test_writers_that_race_to_create_a_table_all_land(open_table, new_table, serve, tmp_path):
    client = Client(serve(config={"roots": [{"uri": tmp_path}]}).url)
    for turn in range(5):
        table = new_table()
        handles = [open_table(table), open_table(table), *[client.table(table.name)] * 2]
        frames = [pa.table({"id": [number], "p": [turn]}) for number in range(4)]
        with ThreadPoolExecutor(4) as pool:
            outcomes = list(pool.map(lambda h, f: h.write(f, partition_by="p"), handles, frames))
        assert sum("created" in outcome.details for outcome in outcomes) == 1
        assert ids(deltars_rows(table)) == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("theirs", "error"),
    [
        ({}, None),
        ({"partition_by": ["p"]}, Conflict),
        ({"configuration": {"delta.columnMapping.mode": "name"}}, Conflict),
    ],
)
def test_a_table_that_appears_during_a_first_write(open_table, new_table, theirs, error):
    table, batch = new_table(), pa.record_batch({"id": [1], "p": ["a"]})

    def batches():
        write_deltalake(table.path, pa.table({"id": [0], "p": ["a"]}), **theirs)
        yield batch

    handle = open_table(table)
    reader = pa.RecordBatchReader.from_batches(batch.schema, batches())
    if error:
        with pytest.raises(error, match="another layout"):
            handle.write(reader, evolve=True)
        assert len(data_files(table)) == 1
    handle.write(batch if error else reader)
    assert ids(duckdb_rows(table)) == [0, 1]


@pytest.mark.parametrize("partition_by", [[], ["p"]])
def test_a_large_frame_is_written_by_several_threads(
    open_table, new_table, monkeypatch, partition_by
):
    for name, value in {"SHARE_BYTES": 1 << 20, "BUFFER_BYTES": 1 << 20, "OPEN_FILES": 4}.items():
        monkeypatch.setattr(_files, name, value)
    monkeypatch.setattr(_files, "_cores", lambda: 3)
    numbers = np.arange(300_001)
    frame = pl.DataFrame({"id": numbers, "p": numbers % 7, "at": numbers * 1000})
    frame = frame.with_columns(
        pl.col("at").cast(pl.Datetime("ns")),
        name=pl.when(pl.col("p") > 0).then(pl.format("too long to be inlined {}", "p")),
    )
    handle = open_table(table := new_table())
    outcome = handle.write(frame, partition_by=partition_by)
    expected = frame.with_columns(pl.col("at").cast(pl.Datetime("us")))
    assert pl.read_delta(str(table)).sort("id").equals(expected)
    if not partition_by:
        assert outcome.details["added_files"] == 3
        chunks = pq.read_metadata(min(data_files(table))).row_group(0)
        assert [chunks.column(n).has_dictionary_page for n in range(4)] == [False, True] * 2

    before = data_files(table)
    too_fine = frame[-1:].with_columns(at=pl.lit(1).cast(pl.Datetime("ns")))
    with pytest.raises(DataError):
        handle.write(pl.concat([frame, too_fine]))
    assert data_files(table) == before


@pytest.mark.parametrize("change", ["retype", "evolve", "another writer", "replaced", "deleted"])
def test_a_loop_of_writes_asks_for_the_status_only_when_the_table_has_changed(
    open_table, new_table, monkeypatch, change
):
    handle, frame = open_table(table := new_table()), pa.table({"id": pa.array([1], pa.int8())})
    handle.create(frame, enable=change == "evolve")
    asked, status = [], handle.status
    monkeypatch.setattr(handle, "status", lambda: asked.append(1) or status())
    for _ in range(3):
        handle.write(frame)
    assert len(asked) == 1

    wide = pa.table({"id": [1]})
    if change in ("replaced", "deleted"):
        shutil.rmtree(table.path)
    if change == "retype":
        handle.retype({"id": "long"}).wait()
    elif change == "evolve":
        handle.write(wide, evolve=True)
    elif change == "another writer":
        write_deltalake(table.path, wide, mode="overwrite", schema_mode="overwrite")
    for _ in range(4 if change == "replaced" else 0):  # up to the same version
        write_deltalake(table.path, wide, mode="append")
    assert handle.write(frame, cast=False).committed  # a file for the old type would be refused
    assert set(ids(duckdb_rows(table))) == {1}


def test_every_row_goes_to_its_own_partition(open_table, new_table):
    chance, count = random.Random(3), 3000
    choices = {
        "flag": [True, False, None],
        "number": [0.0, -0.0, 1.5, float("nan"), None],
        "text": ["a", "A", None],
    }
    columns = {name: chance.choices(values, k=count) for name, values in choices.items()}
    frame = pa.table(
        {"id": range(count), "copy": list(map(repr, zip(*columns.values(), strict=True)))} | columns
    )
    outcome = open_table(table := new_table()).write(frame, partition_by=list(choices))
    assert outcome.details["added_files"] == 3 * 5 * 3
    stored = deltars_rows(table)
    assert sorted(ids(stored)) == list(range(count))
    assert all(row["copy"] == repr(tuple(row[name] for name in choices)) for row in stored)


OBJECTS = pl.DataFrame({"a": pl.Series([object()], dtype=pl.Object)})


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (OBJECTS, "column a holds Python objects"),
        (OBJECTS.lazy(), "column a holds Python objects"),
        (pa.table({"a": [pa.MonthDayNano([1, 2, 3])]}), "no type for month_day_nano"),
        (pd.DataFrame({"a": [1j]}), "column a"),
        (pd.DataFrame({"a": [2**70]}), "too large"),
        (pd.DataFrame([[1, 2]], columns=["a", "a"]), "Duplicate column"),
    ],
    ids=range(6),
)
def test_what_delta_cannot_hold_is_a_data_error(open_table, tmp_path, data, message):
    with pytest.raises(DataError, match=message):
        open_table(tmp_path / "new").write(data)
    assert not (tmp_path / "new").exists()


def test_runs_are_stored_as_their_values(open_table, new_table):
    table, runs = new_table(), pc.run_end_encode(pa.array(["a", "a", None, "b", "b"]))
    open_table(table).write(pa.table({"id": range(5), "s": runs}).slice(1, 3))
    assert [row["s"] for row in deltars_rows(table)] == ["a", None, "b"]


def test_a_failed_write_closes_the_stream_that_it_opened(open_table, table):
    """Or DuckDB's connection would be in use for as long as a notebook keeps the error."""
    ended = []

    class Query:
        def __arrow_c_stream__(self, requested_schema=None):
            batch = pa.record_batch({"at": pa.array([1], pa.timestamp("ns"))})

            def batches():
                try:
                    yield from [batch] * 2
                finally:
                    ended.append(True)

            return pa.RecordBatchReader.from_batches(batch.schema, batches()).__arrow_c_stream__()

    with pytest.raises(DataError) as kept:
        open_table(table).write(Query())
    assert ended and kept.traceback


def test_a_lazy_query_that_fails_commits_nothing(open_table, table):
    query = pl.LazyFrame({"id": ["1", "x"]}).select(pl.col("id").cast(pl.Int32))
    with pytest.raises(pl.exceptions.InvalidOperationError):
        open_table(table).write(query)
    assert (table.version, data_files(table)) == (0, set())


def test_a_missing_pyarrow_says_what_to_install(open_table, table, monkeypatch):
    for name in ("_write", "_types"):
        monkeypatch.delitem(sys.modules, f"deltawarden.{name}")
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    handle = open_table(table)
    for call in (handle.write, handle.create, handle.retype):
        with pytest.raises(ModuleNotFoundError, match="pip install 'pyarrow"):
            call({"id": pl.Int64})
