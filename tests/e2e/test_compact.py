"""compact, judged by DuckDB, delta-rs, Polars and pyarrow."""

import json
import random
from datetime import UTC, date, datetime
from decimal import Decimal

import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

from harness import array, deltars_rows, duckdb_rows, field, map_of, run, schema, struct
from harness.everyday import dataset_rows
from harness.maintenance import assert_healthy, data_files, delete_rows, ids, stats_of, stored
from harness.peers import sorted_rows
from harness.tables import arrow_type

VECTORS = {"features": ["deletionVectors"]}
PRIMITIVES = {
    "boolean": lambda rng: rng.random() < 0.5,
    "byte": lambda rng: rng.randint(-128, 127),
    "integer": lambda rng: rng.randint(-5, 300),
    "long": lambda rng: rng.getrandbits(63) - 2**62,
    "float": lambda rng: rng.randint(-99, 99) / 4,
    "double": lambda rng: rng.random(),
    "decimal(7,2)": lambda rng: Decimal(rng.randint(-99999, 99999)) / 100,
    "decimal(30,2)": lambda rng: Decimal(rng.randint(-9, 9) * 10**20),
    "string": lambda rng: rng.choice(["", "é", "x" * 70, str(rng.randint(0, 500))]),
    "binary": lambda rng: rng.randbytes(rng.randint(0, 3)),
    "date": lambda rng: date.fromordinal(rng.randint(1, 800_000)),
    "timestamp": lambda rng: datetime.fromtimestamp(rng.randint(-(10**9), 10**9), UTC),
}


def compact(table, *options):
    return run("compact", table, *options, "--json").json


def counts(reply):
    return reply["removed_files"], reply["added_files"], reply["skipped_files"]


def reasons(reply):
    return [each["message"] for each in reply["findings"] if each["code"] == "file_not_compacted"]


def add_all(table, files, **options):
    adds = [table.write_file(data, **options) for data in files]
    table.commit(*adds)
    return [add["add"] for add in adds]


def random_type(rng, depth=0):
    shape = rng.choice(["leaf", "struct", "array", "map"]) if depth < 3 else "leaf"
    if shape == "struct":
        return struct(**{name: random_type(rng, depth + 1) for name in "abc"})
    if shape == "array":
        return array(random_type(rng, depth + 1))
    if shape == "map":
        return map_of("integer", random_type(rng, depth + 1))
    return rng.choice(list(PRIMITIVES))


def older_type(rng, kind):
    """The type before some members were added, with the others in any order."""
    if isinstance(kind, str):
        return kind
    if kind["type"] == "struct":
        kept = rng.sample(kind["fields"], rng.randint(1, len(kind["fields"])))
        return struct(**{each["name"]: older_type(rng, each["type"]) for each in kept})
    key = "elementType" if kind["type"] == "array" else "valueType"
    return kind | {key: older_type(rng, kind[key])}


def random_value(rng, kind, nulls):
    if rng.random() < nulls:
        return None
    if isinstance(kind, str):
        return PRIMITIVES[kind](rng)
    if kind["type"] == "struct":
        return {each["name"]: random_value(rng, each["type"], nulls) for each in kind["fields"]}
    size = rng.randint(0, 3)
    if kind["type"] == "array":
        return [random_value(rng, kind["elementType"], nulls) for _ in range(size)]
    return [(key, random_value(rng, kind["valueType"], nulls)) for key in range(size)]


def completed(value, kind):
    if value is None or isinstance(kind, str):
        return value
    if kind["type"] == "struct":
        return {it["name"]: completed(value.get(it["name"]), it["type"]) for it in kind["fields"]}
    if kind["type"] == "array":
        return [completed(each, kind["elementType"]) for each in value]
    return [(key, completed(each, kind["valueType"])) for key, each in value]


def by_id(rows):
    return sorted(rows, key=lambda row: row["id"])


@pytest.mark.parametrize("seed", range(12))
def test_files_of_any_older_shape_and_encoding_keep_their_visible_rows(new_table, seed):
    rng = random.Random(seed)
    columns = {name: random_type(rng) for name in "wxyz"}
    whole, has_vectors = schema(id="long", **columns), seed % 2
    table, expected, first = new_table(whole, **(VECTORS if has_vectors else {})), [], 0
    for size in (rng.choice([1, 40, 1500]), 0, 3, 1100):
        old, nulls = older_type(rng, struct(**columns)), rng.choice([0, 0.2])
        rows = [(random_value(rng, old, nulls) or {}) | {"id": first + i} for i in range(size)]
        first += size
        add = table.append(
            pa.Table.from_pylist(rows, pa.schema([("id", pa.int64()), *arrow_type(old)])),
            compression=rng.choice(["snappy", "brotli", "none"]),
            row_group_size=rng.choice([700, 5000]),
            data_page_version=rng.choice(["1.0", "2.0"]),
            data_page_size=rng.choice([500, 2**20]),
            use_dictionary=rng.random() < 0.5,
            use_compliant_nested_type=rng.random() < 0.5,
            use_deprecated_int96_timestamps=rng.random() < 0.5,
        )["add"]
        hidden = set(rng.sample(range(size), size // 3)) if has_vectors else ()
        if hidden:
            delete_rows(table, add, sorted(hidden))
        expected += [completed(row, whole) for at, row in enumerate(rows) if at not in hidden]

    assert counts(compact(table)) == (4, 1, 0)
    (add,) = table.live_files()
    assert "deletionVector" not in add and stats_of(add)["numRecords"] == len(expected)
    assert by_id(stored(table, add).to_pylist()) == expected
    assert by_id(duckdb_rows(table)) == expected
    if not has_vectors:
        assert by_id(deltars_rows(table)) == expected
        assert sorted(pl.read_delta(str(table))["id"]) == ids(expected)
    assert_healthy(table)


def test_one_commit_changes_no_data_and_a_second_run_does_nothing(new_table):
    table = new_table(schema(id="long", name="string", ratio="double"))
    add_all(table, [{"id": [i, None], "name": [f"n{i}", ""], "ratio": [i, 1]} for i in range(300)])
    rows, before = duckdb_rows(table), table.contents()
    assert counts(compact(table, "--dry-run")) == (300, 1, 0) and table.contents() == before

    assert counts(run("optimize", table, "--json").json) == (300, 1, 0)
    assert table.version == 2 and table.newest("commitInfo")["operation"] == "OPTIMIZE"
    (add,) = table.live_files()
    assert {each["dataChange"] for each in [add, *table.actions(2, "remove")]} == {False}
    assert stats_of(add) == {
        "numRecords": 600,
        "minValues": {"id": 0, "name": "", "ratio": 0},
        "maxValues": {"id": 299, "name": "n99", "ratio": 299},
        "nullCount": {"id": 300, "name": 0, "ratio": 0},
    }
    assert duckdb_rows(table) == deltars_rows(table) == deltars_rows(table, version=1) == rows
    before = table.contents()
    assert not compact(table)["committed"] and table.contents() == before


def test_row_groups_are_full_and_dictionaries_are_used_where_they_pay(new_table):
    table = new_table(schema(id="long", city="string", late="long"))
    size, files = 400_000, []
    for first in range(0, 3 * size, size):
        id = pl.int_range(first, first + size, eager=True)
        late = id * (id >= 300_000)  # outgrows its dictionary
        frame = pl.DataFrame({"id": id, "city": (id // 9 % 700).cast(pl.String), "late": late})
        files.append(frame.to_arrow())
    add_all(table, files)
    assert counts(compact(table)) == (3, 1, 0)
    (add,) = table.live_files()
    merged = pq.ParquetFile(table.path / add["path"])
    assert pl.from_arrow(merged.read()).sort("id").equals(pl.from_arrow(pa.concat_tables(files)))
    group = merged.metadata.row_group(0)
    assert (merged.num_row_groups, group.num_rows) == (2, 2**20)
    assert [group.column(i).has_dictionary_page for i in range(2)] == [False, True]
    assert ids(duckdb_rows(table, "id = 1100000 AND city = '422'")) == [1_100_000]


@pytest.mark.parametrize("seed", range(4))
def test_texts_that_differ_late_or_only_in_length_keep_their_order(new_table, seed):
    rng, names = random.Random(seed), [f"c{size}" for size in range(20)]
    table = new_table(schema(**dict.fromkeys(names, "binary")))

    def texts(size):
        stem = bytes(rng.choices(b"\0a\xff", k=size))
        tails = [bytes(rng.choices(b"\0a\xff", k=rng.randint(0, 2))) for _ in range(300)]
        return [stem[: size - rng.randint(0, 1)] + tail for tail in tails]

    parts = [pa.table({name: texts(size) for size, name in enumerate(names)}) for _ in range(2)]
    for part in parts:
        table.append(part)
    compact(table)
    (add,) = table.live_files()
    group = pq.read_metadata(table.path / add["path"]).row_group(0)
    for index, column in enumerate(pa.concat_tables(parts).columns):
        values, found = column.to_pylist(), group.column(index).statistics
        assert sorted(stored(table, add)[index].to_pylist()) == sorted(values)
        assert (found.min, found.max) == (min(values), max(values))


def test_nan_is_still_found(new_table):
    table = new_table(schema(id="long", x="double"))
    add_all(table, [{"id": [1], "x": [1.0]}, {"id": [2, 3], "x": [float("nan"), -0.0]}])
    compact(table)
    assert ids(duckdb_rows(table, "x > 5")) == [2]
    assert str(duckdb_rows(table, "id = 3")[0]["x"]) == "-0.0"


@pytest.mark.parametrize(
    ("type", "values"),
    [("double", [0.5, float("nan")]), ("date", pa.array([5, 2**31 - 1], pa.date32()))],
)
def test_a_column_that_cannot_have_a_maximum_hides_no_row_from_a_filter(new_table, type, values):
    table, data = new_table(schema(id="long", x=type)), pa.table({"id": [1, 2], "x": values})
    add_all(table, [data[:1], data[1:]])
    compact(table)
    assert ids(dataset_rows(table, pc.field("x") == data["x"][0])) == [1]


@pytest.mark.parametrize("asked", [True, False])
def test_files_fill_up_to_the_target_size(new_table, asked):
    rng, target = random.Random(1), 64 * 1024
    properties = {"delta.targetFileSize": "1g" if asked else "64kb"}
    table = new_table(schema(id="long"), configuration=properties)
    add_all(table, [{"id": [rng.getrandbits(60) for _ in range(300)]} for _ in range(100)])
    (large,) = add_all(table, [{"id": [rng.getrandbits(60) for _ in range(5000)]}])
    rows, options = duckdb_rows(table), ["--target-size", "64KiB"] * asked
    reply = compact(table, *options)
    sizes = sorted(add["size"] for add in table.live_files())
    assert counts(reply) == (100, len(sizes) - 1, 0) and large in table.live_files()
    assert target / 2 <= sizes[1] and sizes[-1] <= target
    assert duckdb_rows(table) == rows and not compact(table, *options)["committed"]


def test_partitions_stay_apart_whatever_their_spelling(new_table):
    table = new_table(schema(id="long", city="string", n="double"), partition_by=["city", "n"])
    cities = ["São/Paulo", None, "Oslo"]
    for id in range(9):
        values = {"city": cities[id % 3], "n": ["1", "1.0", "1.00"][id // 3]}
        table.append({"id": [id]}, f"p {id % 3}/{id}.parquet", partition=values)
    rows = duckdb_rows(table)
    assert counts(compact(table, "--partition", "CITY=Oslo", "--partition", "n=1e0")) == (3, 1, 0)
    assert counts(compact(table, "--partition", "city=")) == (3, 1, 0)
    assert counts(compact(table, "--partition", "n=2")) == (0, 0, 0)
    assert counts(compact(table)) == (3, 1, 0)
    assert duckdb_rows(table) == deltars_rows(table) == rows
    assert {add["path"][:6] for add in table.live_files()} == {"p%200/", "p%201/", "p%202/"}
    for wrong in (["--partition", "id=1"], ["--partition", "n=x"], ["--target-size", "big"]):
        assert run("compact", table, *wrong, "--json", code=2).json["code"] == "bad_argument"


def test_partition_columns_are_stored_where_the_table_wants_them(new_table):
    features = ["materializePartitionColumns"]
    table = new_table(
        schema(city="string", id="long", day="date"),
        partition_by=["city", "day"],
        protocol={"minReaderVersion": 1, "minWriterVersion": 7, "writerFeatures": features},
    )
    add_all(table, [{"id": [1]}, {"id": [1]}], partition={"city": "Oslo", "day": None})
    compact(table)
    (add,) = table.live_files()
    assert stored(table, add).to_pylist() == 2 * [{"id": 1, "city": "Oslo", "day": None}]


def test_it_finishes_a_widening(new_table):
    table = new_table(schema(id="integer", x="float", p="long"), partition_by=["p"], enable=True)
    for id in range(3):
        table.append({"id": [id], "x": [0.1]}, partition={"p": str(id // 2)})
    run("widen", table, "id", "decimal(12,2)", "x", "double")
    rows = duckdb_rows(table)
    assert counts(compact(table)) == (3, 2, 0)
    assert run("prune", table, "--json").json["pruned_columns"] == ["id", "x"]
    assert duckdb_rows(table) == rows
    assert_healthy(table)


@pytest.mark.parametrize("mode", ["name", "id"])
def test_mapped_columns_get_their_names_and_ids_and_dropped_ones_go(new_table, mode):
    def mapped(name, id):
        metadata = {"delta.columnMapping.id": id, "delta.columnMapping.physicalName": f"col-{id}"}
        return field(name, "long", metadata=metadata)

    def columns(*numbers):
        fields = [
            pa.field(f"col-{n}", "int64", metadata={"PARQUET:field_id": str(n)}) for n in numbers
        ]
        return pa.table([[n] for n in numbers], pa.schema(fields))

    table = new_table(
        schema(mapped("id", 1), mapped("new", 3)),
        protocol={"minReaderVersion": 2, "minWriterVersion": 5},
        configuration={"delta.columnMapping.mode": mode, "delta.columnMapping.maxColumnId": "3"},
    )
    add_all(table, [columns(2, 1), columns(3, 1)])
    unmapped = table.append(pa.table({"id": [7]}))["add"]
    assert counts(compact(table)) == (2, 1, 1)
    kept, merged = table.live_files()
    assert kept == unmapped
    assert stored(table, merged).schema.equals(columns(1, 3).schema, check_metadata=False)
    assert stored(table, merged).schema[1].metadata[b"PARQUET:field_id"] == b"3"
    assert sorted_rows(stored(table, merged).to_pylist()) == [
        {"col-1": 1, "col-3": None},
        {"col-1": 1, "col-3": 3},
    ]


def test_deleted_rows_go_even_from_a_file_that_is_alone(new_table):
    table = new_table(schema(id="long", p="long"), partition_by=["p"], **VECTORS)
    for p, hidden in enumerate([[1], [0, 1]]):
        delete_rows(table, table.append({"id": [5, 6]}, partition={"p": str(p)})["add"], hidden)
    assert counts(compact(table)) == (2, 1, 0)
    assert duckdb_rows(table) == [{"id": 5, "p": 0}]


def test_clustered_files_stay(new_table):
    table = new_table(schema(id="long"))
    marks = [{"clusteringProvider": "liquid"}, {"tags": {"ZCUBE_ID": "1"}}, {}, {}]
    adds = [table.write_file({"id": [1]})["add"] | mark for mark in marks]
    table.commit(*({"add": add} for add in adds))
    assert counts(compact(table)) == (2, 1, 0) and table.live_files()[:2] == adds[:2]


def test_a_file_in_doubt_stays_and_the_others_are_merged(new_table):
    columns = schema(field("id", "long", nullable=False), at="timestamp", day="date")
    table = new_table(columns, **VECTORS)
    add_all(table, [{"id": [1]}, {"id": [2]}])
    legacy = {"org.apache.spark.version": "2.4.0"}
    doubtful = {
        "nanoseconds": pa.table({"id": [3], "at": pa.array([1], pa.timestamp("ns", "UTC"))}),
        "allows none": {"id": [None]},
        "does not widen": pa.table({"id": ["3"]}),
        "stored twice": pa.table({"id": [3], "ID": [4]}),
        "legacy calendar": pa.table({"id": [3], "day": [date(1000, 1, 1)]}, metadata=legacy),
        "vector names rows": {"id": [3]},
        "damaged": {"id": range(100)},
        "missing": {"id": [3]},
    }
    adds = {why: table.append(data)["add"] for why, data in doubtful.items()}
    delete_rows(table, adds["vector names rows"], [4])
    (table.path / adds.pop("missing")["path"]).unlink()
    with open(table.path / adds.pop("damaged")["path"], "r+b") as file:
        file.write(b"PAR1" + b"\xff" * 30)

    reply = compact(table)
    assert counts(reply) == (2, 1, 8), reply
    for why, add in adds.items():
        assert [text for text in reasons(reply) if add["path"] in text and why in text], why
    assert sorted(stored(table, table.live_files()[-1])["id"].to_pylist()) == [1, 2]
    files = data_files(table)
    assert len(files) == 10 and not compact(table)["committed"] and data_files(table) == files


def test_a_merged_file_is_still_a_repeat_to_append(table):
    files = [table.path / table.write_file({"id": [id]})["add"]["path"] for id in range(3)]
    run("append", table, files[0])
    run("widen", table, "id", "long")
    run("append", table, *files[1:], "--upcast")
    assert counts(compact(table)) == (3, 1, 0)
    run("checkpoint", table)
    assert run("append", table, *files, "--upcast", "--json").json["duplicate"]
    assert ids(duckdb_rows(table)) == [0, 1, 2]


def test_row_ids_and_commit_versions_are_stored_and_carried_on(new_table):
    protocol = {"minReaderVersion": 3, "minWriterVersion": 7, "readerFeatures": ["deletionVectors"]}
    table = new_table(
        schema(id="long"),
        protocol=protocol
        | {"writerFeatures": ["deletionVectors", "rowTracking", "domainMetadata"]},
        configuration={
            "delta.enableRowTracking": "true",
            "delta.rowTracking.materializedRowIdColumnName": "row",
            "delta.rowTracking.materializedRowCommitVersionColumnName": "version",
        },
    )
    expected = []
    for first in (0, 10, 20):
        run("append", table, table.write_file({"id": range(first, first + 3)})["add"]["path"])
        add = table.live_files()[-1]
        expected += [
            {"id": first + i, "row": add["baseRowId"] + i, "version": table.version} for i in (0, 2)
        ]
        delete_rows(table, add, [1])
        compact(table)
        assert "delta.rowTracking.preserved" in json.dumps(table.newest("commitInfo"))
    (add,) = table.live_files()
    assert by_id(stored(table, add).to_pylist()) == expected
    assert_healthy(table)
