"""What is portable, against the readers; and ordinary files, through `append`."""

import json
import random

import duckdb
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from deltalake import write_deltalake

from harness import Table, array, deltars_rows, duckdb_rows, map_of, run, schema
from harness.appending import append
from harness.everyday import (
    BEYOND_PYTHON,
    COLUMNS,
    CORPUS_REFUSALS,
    END_OF_TIME,
    NAN,
    ODDITIES,
    READERS,
    SCHEMA,
    assert_matrix,
    canonical,
    dataset_rows,
    equal_to_last,
    matches,
    polars_rows,
    reads_right,
    write_matrix,
)
from harness.gate import propose
from harness.tables import arrow_type

BY_SQL = {"DuckDB": duckdb_rows, "delta-rs": deltars_rows}
FLAWED = [name for name, oddity in ODDITIES.items() if oddity.reader]


def misreaders(table, oddity):
    readers = dict(BY_SQL)
    if oddity.where == "true":
        readers["Polars"] = lambda table, _: polars_rows(table)
    return {name for name, read in readers.items() if not reads_right(read, table, oddity)}


def table_with(new_table, oddity):
    """A table, and the add action of the oddity's file in it, uncommitted."""
    table = new_table(oddity.table_schema())
    oddity.write(table.path / "odd.parquet")
    add = {"path": "odd.parquet", "partitionValues": {}, "modificationTime": 1, "dataChange": True}
    return table, {"add": add | {"size": (table.path / "odd.parquet").stat().st_size}}


def about_portability(findings):
    return [found for found in findings if found["code"] == "file_not_portable"]


def audited(table):
    return run("audit", table, "--deep", "--json").json["tables"][0]["findings"]


@pytest.mark.parametrize("name", ODDITIES)
def test_append_copies_exactly_the_files_that_a_reader_cannot_take(new_table, name):
    oddity = ODDITIES[name]
    table, _ = table_with(new_table, oddity)
    rehearsed = append(table, "odd.parquet", "--dry-run")
    reply = append(table, "odd.parquet")
    assert reply.get("conformed_files") == rehearsed.get("conformed_files")
    assert reply.get("conformed_files", 0) == (oddity.reader is not None)
    assert (table.live_files()[0]["path"] == "odd.parquet") == (oddity.reader is None)
    notes = [(found["severity"], oddity.reader in found["message"]) for found in reply["findings"]]
    assert set(notes) == ({("note", True)} if oddity.reader else set())
    assert misreaders(table, oddity) == set()
    assert audited(table) == []
    assert append(table, "odd.parquet")["duplicate"]
    assert len(list(table.path.glob("*.parquet"))) == 1 + (oddity.reader is not None)


@pytest.mark.parametrize("name", FLAWED)
def test_a_jobs_own_file_is_kept_and_reported_until_a_rewrite_mends_it(new_table, name):
    oddity = ODDITIES[name]
    table, add = table_with(new_table, oddity)
    loses_values = name in ("spelling", "row_count")
    found = about_portability(propose(table, [add], [], int(loses_values)).json["findings"])
    assert {each["severity"] for each in found} == {"error" if loses_values else "warning"}
    assert all(oddity.reader in each["message"] for each in found)
    if loses_values:
        table.commit(add)
    assert oddity.reader == "Spark" or oddity.reader in misreaders(table, oddity)
    assert all("--conform" in each["hint"] for each in about_portability(audited(table)))
    assert about_portability(audited(table))

    assert run("rewrite", table, "--json").json["rewritten_files"] == 0
    assert run("rewrite", table, "--conform", "--json").json["rewritten_files"] == 1
    assert misreaders(table, oddity) == set()
    assert about_portability(audited(table)) == []
    assert run("rewrite", table, "--conform", "--json").json["rewritten_files"] == 0


def nested_type(rng, depth, integer, repeats=False):
    """(a Delta type with some NOT NULL members, the same for Arrow with none)"""
    shape = rng.choice(["struct", "struct", "array", "map"]) if depth else "long"
    if shape == "long":
        return "long", integer
    inner = [
        nested_type(rng, rng.randrange(depth), integer, repeats or shape != "struct") for _ in "ab"
    ]
    kind, stored = inner[0]
    if shape == "array":
        return array(kind), pa.list_(stored)
    if shape == "map":
        return map_of("string", kind), pa.map_(pa.string(), stored)
    members = schema(a=inner[0][0], b=inner[1][0])
    for member in members["fields"]:
        # One engine of delta-rs fails on this shape, however it is stored.
        is_unreadable = repeats and "fields" in member["type"]
        member["nullable"] = rng.random() < 0.3 or is_unreadable
    return members, pa.struct({"a": inner[0][1], "b": inner[1][1]})


def nested_value(rng, kind, nulls, nullable=True):
    if nullable and rng.random() < nulls:
        return None
    if kind == "long":
        return rng.randrange(100)
    if kind["type"] == "struct":
        fields = kind["fields"]
        return {it["name"]: nested_value(rng, it["type"], nulls, it["nullable"]) for it in fields}
    inner = kind.get("elementType") or kind["valueType"]
    values = [nested_value(rng, inner, nulls) for _ in range(rng.randrange(3))]
    return values if kind["type"] == "array" else list(zip("xy", values, strict=False))


@pytest.mark.parametrize("seed", range(20))
def test_not_null_members_become_required_exactly_where_delta_rs_needs_it(new_table, seed):
    rng = random.Random(seed)
    kind, stored = nested_type(random.Random(seed), 4, pa.int64())
    _, narrower = nested_type(rng, 4, pa.int32())
    nulls = rng.choice([0, 0.2, 0.2, 0.2])
    data = [{"id": id, "v": nested_value(rng, kind, nulls)} for id in range(1500)]
    wide, narrow = (
        pa.Table.from_pylist(data, pa.schema({"id": pa.int64(), "v": each}))
        for each in (stored, narrower)
    )
    as_it_came, mended, cast = (new_table(schema(id="long", v=kind), name=name) for name in "abc")
    as_it_came.append(wide)
    try:
        is_portable = dataset_rows(as_it_came) == data
    except pa.ArrowInvalid:
        is_portable = False
    assert bool(about_portability(audited(as_it_came))) != is_portable
    run("rewrite", as_it_came, "--conform")
    for table, file, flags in (mended, wide, []), (cast, narrow, ["--cast"]):
        pq.write_table(file, table.path / "a.parquet", data_page_size=500, row_group_size=900)
        reply = append(table, "a.parquet", *flags)
        assert bool(about_portability(reply["findings"])) != is_portable
    for table in as_it_came, mended, cast:
        assert dataset_rows(table) == duckdb_rows(table) == deltars_rows(table) == data
        assert polars_rows(table) == pl.from_arrow(wide).to_arrow().to_pylist()
        assert audited(table) == []


@pytest.fixture(scope="module")
def matrix(tmp_path_factory):
    table = Table(tmp_path_factory.mktemp("matrix")).create(SCHEMA)
    paths, expected = write_matrix(table.path)
    assert append(table, *paths, "--cast")["added_files"] == len(paths)
    return table, expected


@pytest.mark.parametrize("reader", READERS)
def test_everyday_data_from_every_writer_is_read_as_it_was(matrix, reader):
    table, expected = matrix
    assert_matrix(READERS[reader](table), expected)


def test_everyday_data_is_found_under_filters(matrix):
    table, expected = matrix

    def keys(rows):
        return {(row["source"], row["n"]) for row in rows}

    for name, column in COLUMNS.items():
        if not isinstance(column.type, str) or column.values[-1] is None:
            continue
        wanted = matches(expected, name)
        assert wanted
        assert keys(dataset_rows(table, equal_to_last(name))) == wanted, name
        found = pl.scan_delta(str(table)).filter(pl.col(name) == column.values[-1])
        assert keys(found.select("source", "n").collect().to_dicts()) == wanted, name
        for read in BY_SQL.values() if column.literal else ():
            assert keys(read(table, f'"{name}" = {column.literal}', "source, n")) == wanted, name
    not_numbers = {key for key, value in expected.items() if value != value}
    for read in BY_SQL.values():
        assert keys(read(table, "reading > 100", "source, n")) == not_numbers


def test_what_was_appended_is_portable(matrix):
    assert audited(matrix[0]) == []


def test_only_the_chunks_that_need_it_are_decoded(new_table):
    table = new_table(schema(text="string", doc="string", split="double", numbers="long"))
    count = 20_000
    data = {
        "TEXT": list(map(str, range(count))),
        "doc": pa.array(map(str, range(count)), pa.json_()),
        "split": [n / 3 for n in range(count)],
        "numbers": range(count),
    }
    source = table.path / "a.parquet"
    options = {"use_dictionary": False, "column_encoding": {"split": "BYTE_STREAM_SPLIT"}}
    pq.write_table(pa.table(data), source, row_group_size=7000, **options)
    append(table, source)
    copy = table.path / table.live_files()[0]["path"]

    def pages(path):
        data, footer = path.read_bytes(), pq.read_metadata(path)
        groups = [footer.row_group(n) for n in range(footer.num_row_groups)]
        columns = [group.column(n) for group in groups for n in range(group.num_columns)]
        return [data[it.data_page_offset :][: it.total_compressed_size] for it in columns]

    kept = [old == new for old, new in zip(pages(source), pages(copy), strict=True)]
    assert kept == [True, True, False, True] * 3
    assert pq.read_table(copy)["split"].to_pylist() == data["split"]


def test_a_colon_in_the_name_costs_a_copy(table):
    table.write_file({"id": [1]}, "12:30.parquet")
    assert "colon" in append(table, table.path / "12:30.parquet")["findings"][0]["message"]
    assert "%3A" not in table.live_files()[0]["path"].replace(":", "%3A")


@pytest.mark.parametrize(
    "options", [{"write_statistics": False}, {"use_deprecated_int96_timestamps": True}]
)
def test_bounds_that_the_footer_lacks_are_read_from_the_column(new_table, options):
    table = new_table(schema(s="string", b="boolean", t="timestamp", d="double"))
    noon = COLUMNS["until"].values[0]
    data = {"s": ["b", None, "a"], "b": [True] * 3, "t": [noon, None, noon], "d": [2.0, -1.0, 0.5]}
    table.write_file(data, "a.parquet", row_group_size=2, **options)
    assert "conformed_files" not in append(table, "a.parquet")
    instant = "2026-03-01T12:00:00.250Z"
    assert json.loads(table.live_files()[0]["stats"]) == {
        "numRecords": 3,
        "minValues": {"s": "a", "b": True, "t": instant, "d": -1.0},
        "maxValues": {"s": "b", "b": True, "t": instant, "d": 2.0},
        "nullCount": {"s": 1, "b": 0, "t": 1, "d": 0},
    }


def test_a_rewrite_keeps_a_file_with_nan_without_maxima(new_table):
    table = new_table(schema(id="integer", d="double", t="timestamp"), enable=True)
    table.write_file({"id": [1, 2], "d": [NAN, 1.0], "t": [END_OF_TIME] * 2}, "a.parquet")
    append(table, "a.parquet")
    run("widen", table, "id", "long")
    run("rewrite", table, "--prune")
    assert "maxValues" not in json.loads(table.live_files()[0]["stats"])


@pytest.mark.parametrize("command", [["rewrite", "--conform"], ["retype", "d", "double"]])
@pytest.mark.parametrize("has_statistics", [True, False])
def test_a_copy_of_another_writers_nan_hides_no_row(new_table, command, has_statistics):
    table = new_table(schema(id="long", d="float"))
    data = {"id": [1, 2], "d": [NAN, 1.0]}
    if has_statistics:
        write_deltalake(
            table.path, pa.table(data).cast(pa.schema({"id": "i8", "d": "f4"})), mode="append"
        )
    else:
        table.append(data)
    run(command[0], table, *command[1:])
    for read in BY_SQL.values():
        assert read(table, "d > 5", "id") == [{"id": 1}]
    assert dataset_rows(table, pc.field("d") == 1) == [{"id": 2, "d": 1}]


def source_rows(path, table):
    """As pyarrow reads the file, or DuckDB where it has optional keys, in the table's types."""
    if path.stem == "incorrect_map_schema":
        data = duckdb.read_parquet(str(path)).to_arrow_table()
    else:
        data = pq.read_table(path)
    types = [(each["name"], arrow_type(each["type"])) for each in table.schema["fields"][1:]]
    return canonical(data.cast(pa.schema(types)).to_pylist())


def test_the_parquet_corpus_lands_or_is_refused_for_a_listed_reason(shared_tables, new_table):
    paths = sorted((shared_tables / "parquet").rglob("*.parquet*"))
    assert len(paths) > 70
    for path in paths:
        table = new_table(schema(_unused="long"))
        reasons = [
            why
            for part, why in CORPUS_REFUSALS.items()
            if part in str(path.relative_to(shared_tables))
        ]
        result = run("append", table, path, "--evolve", "--cast", "--json", code=len(reasons[:1]))
        if reasons:
            assert any(reasons[0] in it["message"] for it in result.json["findings"]), path.name
            continue
        assert audited(table) == [], path.name
        if path.stem in BEYOND_PYTHON or path.stem == "null_list":
            continue
        source = source_rows(path, table)
        for reader, read in READERS.items():
            assert canonical(read(table)) == source, (path.name, reader)
