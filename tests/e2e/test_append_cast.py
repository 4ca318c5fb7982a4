"""`append --cast`, logical names, files without rows, and repeats of a file that was copied."""

import datetime as dt
import json
import math
import uuid
import zlib
from decimal import Decimal

import fastparquet
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable

from harness import array, deltars_rows, duckdb_rows, field, removal, run, schema, struct
from harness.appending import append, put, types
from harness.everyday import READERS, plain
from harness.gate import mapped, protocol, sized
from harness.tables import now_ms

NOON = dt.datetime(2026, 3, 1, 12)
MINUTE = dt.timedelta(minutes=1)


def values_of(table, name="v"):
    found = [plain([row[name] for row in read(table)]) for read in READERS.values()]
    assert all(sorted(map(repr, each)) == sorted(map(repr, found[0])) for each in found)
    return found[0]


def refusal(table, *arguments):
    before = table.contents()
    rehearsed = append(table, *arguments, "--dry-run", code=1)
    [found] = append(table, *arguments, code=1)["findings"]
    assert rehearsed["findings"] == [found]
    assert table.contents() == before
    return found


@pytest.mark.parametrize(
    ("declared", "values", "shown"),
    [
        ("integer", [1] * 30_000 + [2**31], "2147483648"),
        ("long", [7.0, 7.5], "7.5"),
        ("long", [math.nan], "NaN"),
        ("long", pa.array([2**63], pa.uint64()), str(2**63)),
        ("double", [2**53 + 1], str(2**53 + 1)),
        ("decimal(10,2)", [Decimal("1.505")], "1.505"),
        ("integer", pa.array([1.5], pa.float16()), "1.5"),
        ("timestamp", pa.array([1001], pa.timestamp("ns")), "nanoseconds"),
        ("string", [b"\xff"], "X'FF'"),
    ],
)
def test_a_value_that_does_not_convert_back_is_named(new_table, declared, values, shown):
    table = new_table(schema(v=declared))
    found = refusal(table, put(table, v=values), "--cast")
    assert (found["code"], found["column"]) == ("value_not_convertible", "v")
    assert shown in found["message"]


def test_every_half_precision_number_keeps_its_value(new_table):
    table = new_table(schema(v="float"))
    halves = pa.array(range(2**16), pa.uint16()).view(pa.float16())
    append(table, put(table, v=halves), "--cast")
    stored = pq.read_table(table.path / table.live_files()[0]["path"])["v"]
    assert list(map(repr, stored.to_pylist())) == list(map(repr, halves.cast("f4").to_pylist()))


def test_a_uuid_becomes_its_bytes(new_table):
    table, token = new_table(schema(v="binary")), uuid.uuid4()
    source = put(table, v=pa.array([token.bytes], pa.uuid()))
    assert "--cast" in refusal(table, source)["hint"]
    append(table, source, "--cast")
    assert values_of(table) == [token.bytes]


@pytest.mark.parametrize("flags", [[], ["--upcast", "--evolve"], ["--cast"]], ids=str)
@pytest.mark.parametrize(
    ("declared", "values", "name"),
    [
        ("long", pa.array([MINUTE], pa.duration("ms")), "duration"),
        ("decimal(30,0)", pa.array([MINUTE], pa.duration("us")), "duration"),
        ("long", pa.array([dt.time(12)]), "time"),
    ],
)
def test_durations_and_times_are_never_taken_for_numbers(new_table, declared, values, name, flags):
    table = new_table(schema(v=declared))
    assert name in refusal(table, put(table, v=values), *flags)["message"].lower()
    new = append(table, put(table, w=values), "--evolve", *flags[-1:], code=1)
    assert name in new["detail"].lower()


def test_128_bit_integers_convert_only_as_numbers(new_table):
    def write(table, *values):
        path = table.path / f"{uuid.uuid4()}.parquet"
        pl.DataFrame({"v": pl.Series(values, dtype=pl.Int128)}).write_parquet(path)
        return path

    raw, small, large = (new_table(schema(v=kind)) for kind in ("binary", "long", "decimal(38,0)"))
    for flags in ([], ["--cast"]):
        assert "128-bit" in refusal(raw, write(raw, 1), *flags)["message"]
    assert str(2**63) in refusal(small, write(small, 2**63), "--cast")["message"]
    assert refusal(large, write(large, 10**38), "--cast")["code"] == "value_not_convertible"
    append(small, write(small, -2, None), "--cast")
    append(large, write(large, -(10**37)), "--cast")
    assert (values_of(small), values_of(large)) == ([None, -2], [-(10**37)])


@pytest.mark.parametrize("stored", [pa.float64(), pa.list_(pa.int32()), pa.duration("s")], ids=str)
@pytest.mark.parametrize("declared", ["date", "long", array("string"), struct(a="long")], ids=str)
def test_a_column_of_nulls_goes_into_any_column(new_table, stored, declared):
    table = new_table(schema(id="long", v=declared))
    append(table, put(table, id=[1, 2], v=pa.nulls(2, stored)), "--cast")
    assert values_of(table) == [None, None]


def test_a_cast_keeps_the_rules_on_values(new_table):
    table = new_table(
        schema(field("v", array("long"), nullable=False), sized("s", "string", "varchar(2)"))
    )
    nulls = append(table, put(table, v=pa.nulls(1), s=["a"]), "--cast", code=1)
    assert nulls["code"] == "null_in_required_column"
    assert "123" in refusal(table, put(table, v=[[1]], s=[123]), "--cast")["message"]
    assert refusal(table, put(table, v=[[1]], s=["abc"]), "--cast")["code"] == "string_too_long"


def test_a_cast_identity_column_moves_its_mark(new_table):
    identity = {"delta.identity.start": 1, "delta.identity.step": 1}
    columns = schema(
        field("v", "long", metadata=identity | {"delta.identity.allowExplicitInsert": False})
    )
    table = new_table(columns, protocol=protocol("identityColumns"))
    append(table, put(table, v=[7.0]), "--cast", "--constraints-enforced")
    assert table.schema["fields"][0]["metadata"]["delta.identity.highWaterMark"] == 7


def test_with_evolve_a_column_widens_only_for_a_value_that_needs_it(new_table):
    table = new_table(schema(a="integer", b="integer"), enable=True)
    files = [put(table, a=[1], b=[2]), put(table, a=[3], b=[2**40])]
    reply = append(table, *files, "--cast", "--evolve")
    assert (types(table), reply["conformed_files"]) == ({"a": "integer", "b": "long"}, 2)
    assert duckdb_rows(table) == [{"a": 1, "b": 2}, {"a": 3, "b": 2**40}]


def test_a_file_in_the_tables_types_is_not_copied_by_a_cast(table):
    table.write_file({"id": [1]}, "a.parquet")
    assert append(table, "a.parquet", "--cast")["conformed_files"] == 0
    assert table.live_files()[0]["path"] == "a.parquet"


def test_a_new_column_of_naive_timestamps_brings_its_feature_and_no_other(new_table):
    table = new_table(schema(id="long"))
    append(table, put(table, id=[1], v=pa.array([NOON], pa.timestamp("ns"))), "--evolve")
    assert table.newest("protocol")["readerFeatures"] == ["timestampNtz"]
    assert values_of(table) == [NOON]


def test_a_new_column_without_a_type_waits_for_one(new_table):
    table = new_table(schema(id="long"))
    untyped = put(table, id=[1], v=[None], items=[[]], point=[{"gap": None, "x": 1}])
    found = append(table, untyped, "--evolve")["findings"]
    waiting = {each["column"]: each["severity"] for each in found}
    assert waiting == {"v": "note", "items": "warning", "point.gap": "note"}
    assert types(table) == {"id": "long", "point": struct(x="long")}
    append(table, put(table, id=[2], v=["typed"]), "--evolve")
    assert values_of(table) == [None, "typed"]
    assert values_of(table, "point") == [{"x": 1}, None]


@pytest.mark.parametrize("member", ["long", "string", array("date"), struct(y="long")])
@pytest.mark.parametrize("point", [{"gap": None}, {"gap": None, "hole": None}])
def test_a_struct_whose_members_all_lack_a_type_keeps_its_nulls(new_table, member, point):
    table = new_table(schema(v=struct(x=member), items=array(struct(x=member))))
    path = put(table, v=[point, None] * 1500, items=[[None, point], []] * 1500)
    found = append(table, path, "--evolve")["findings"]
    assert {"v.gap", "items.element.gap"} <= {each["column"] for each in found}
    for read in READERS.values():
        rows = [(row["v"], row["items"]) for row in read(table)]
        assert rows.count(({"x": None}, [None, {"x": None}])) == rows.count((None, [])) == 1500


def test_a_file_without_rows_adds_nothing_but_its_transaction(table):
    empty = table.path / "empty.parquet"
    fastparquet.write(str(empty), pa.table({"id": pa.array([], "i8")}).to_pandas())
    assert append(table, empty).items() >= {"committed": False, "added_files": 0}.items()
    assert append(table, empty, "--txn", "job:1")["committed"]
    assert append(table, put(table, id=pa.array([1], "i4")), "--txn", "job:1")["duplicate"]
    assert append(table, empty, put(table, id=pa.array([2], "i4")))["added_files"] == 1
    assert len(table.live_files()) == 1


def mapped_table(new_table, mode, *columns):
    settings = {"delta.columnMapping.mode": mode, "delta.columnMapping.maxColumnId": "4"}
    versions = {"minReaderVersion": 2, "minWriterVersion": 5}
    return new_table(schema(*columns), protocol=versions, configuration=settings)


@pytest.mark.parametrize("mode", ["name", "id"])
def test_a_file_with_logical_names_gets_the_physical_ones(new_table, mode):
    inner = struct(field("x", "long", False, mapped(3, "col-x")))
    table = mapped_table(
        new_table,
        mode,
        field("id", "integer", metadata=mapped(1, "col-id")),
        field("items", array(inner), metadata=mapped(2, "col-items")),
    )
    null = put(table, id=pa.array([1], "i4"), items=[[{"x": None}, {"x": 1}]])
    assert refusal(table, null)["code"] == "null_in_required_column"
    assert append(table, put(table, ID=pa.array([1], "i4"), items=[[{"x": 5}]]))["conformed_files"]
    append(table, put(table, id=[2], note=["new"]), "--evolve", "--cast")
    rows = [{"id": 1, "items": [{"x": 5}], "note": None}, {"id": 2, "items": None, "note": "new"}]
    assert duckdb_rows(table) == deltars_rows(table) == rows
    assert run("audit", table, "--deep", "--json").codes == []


def test_a_name_that_could_mean_two_columns_is_not_guessed(new_table):
    renamed = field("b", "long", metadata=mapped(1, "a"))
    table = mapped_table(
        new_table, "name", renamed, field("a", "long", metadata=mapped(2, "col-2"))
    )
    assert refusal(table, put(table, a=[1]))["code"] == "file_column_unmapped"
    append(table, put(table, a=[1], b=[2]), put(table, **{"col-2": [3], "a": [4]}))
    assert duckdb_rows(table) == [{"b": 2, "a": 1}, {"b": 4, "a": 3}]


def test_a_copied_file_is_a_repeat_for_as_long_as_its_copy_is_remembered(table):
    source = put(table, "a.parquet", id=[1])
    append(table, source, "--cast")
    [copy] = table.live_files()
    assert copy["tags"] == {"deltawarden.source": "a.parquet"}
    run("widen", table, "id", "long")  # so the file would now pass as it is
    DeltaTable(table.path).create_checkpoint()
    table.commit_path(1).unlink()
    assert append(table, source)["duplicate"]

    original = source.read_bytes()
    put(table, "a.parquet", id=[2])
    assert append(table, source, code=1)["code"] == "file_name_reused"
    source.write_bytes(original)

    day = 24 * 3600 * 1000
    table.commit({"remove": removal(copy)["remove"] | {"deletionTimestamp": now_ms() - 6 * day}})
    run("checkpoint", table)
    assert append(table, source)["duplicate"]
    settings = table.newest("metaData")["configuration"]
    shorter = settings | {"delta.deletedFileRetentionDuration": "interval 5 days"}
    table.commit(table.metadata_action(configuration=shorter))
    assert append(table, source)["added_files"] == 1


@pytest.mark.parametrize("flag", ["--upcast", "--cast"])
def test_the_keys_of_the_first_release_still_make_a_repeat(table, flag):
    source = put(table, "a.parquet", id=pa.array([1], "i2"))
    stamp = f"{source.stat().st_size}:{zlib.crc32(source.read_bytes()):08x}"
    keys = ["deltawarden.upcast:a.parquet", f"deltawarden.source:{stamp}:a.parquet"]
    info = {"timestamp": now_ms(), "deltawarden": {"idempotencyKeys": keys}}
    table.commit({"commitInfo": info}, table.write_file({"id": [1]}))
    assert append(table, source, flag)["duplicate"]


def test_a_rewrite_conforms_nanoseconds_and_unsigned_numbers(new_table):
    table = new_table(schema(t="timestamp", u="long"), enable=True)
    instant = NOON.replace(tzinfo=dt.UTC)
    stored = {"t": pa.array([instant], pa.timestamp("ns", "UTC")), "u": pa.array([2**32 - 1], "u4")}
    table.append(pa.table(stored))
    [found] = run("audit", table, "--deep", "--json", code=1).json["tables"][0]["findings"]
    assert "rewrite TABLE --conform" in found["hint"]
    assert (
        "rewrite TABLE --conform"
        in run("widen", table, "u", "decimal(21,0)", "--json", code=1).json["hint"]
    )
    assert run("rewrite", table, "--conform", "--dry-run", "--json").json["rewritten_files"] == 1
    run("rewrite", table, "--conform")
    assert run("audit", table, "--deep", "--json").codes == []
    run("widen", table, "u", "decimal(21,0)")
    assert duckdb_rows(table) == [{"t": instant, "u": 2**32 - 1}]
    assert json.loads(table.live_files()[0]["stats"])["numRecords"] == 1


def test_a_rewrite_marks_the_zone_of_old_timestamps(new_table):
    table = new_table(schema(v="timestamp"))
    table.append(pa.table({"v": pa.array([NOON], pa.timestamp("us"))}))
    assert run("rewrite", table, "--conform", "--json").json["rewritten_files"] == 1
    assert run("audit", table, "--deep", "--json").codes == []
    assert values_of(table) == [NOON.replace(tzinfo=dt.UTC)]


@pytest.mark.parametrize("members", ["a INT NOT NULL, b INT", "b INT, a INT NOT NULL"])
def test_nulls_go_into_a_struct_with_a_required_member(tmp_path, members):
    table, source = tmp_path / "table", tmp_path / "nulls.parquet"
    run("create", table, "--schema", f"id INT, v STRUCT<{members}>")
    pq.write_table(pa.table({"id": [1], "v": [None]}), source)
    run("append", table, source, "--cast")
    assert DeltaTable(table).to_pyarrow_table().to_pylist() == [{"id": 1, "v": None}]
    assert pl.read_delta(str(table)).rows() == [(1, None)]
