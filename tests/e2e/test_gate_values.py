"""Rules that a footer cannot settle, on each path by which a file can reach a table."""

import datetime
import json
import random
import uuid
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import polars as pl
import pyarrow as pa
import pytest

from harness import (
    array,
    deltars_rows,
    duckdb_connection,
    duckdb_rows,
    field,
    map_of,
    removal,
    run,
    schema,
    struct,
    wait_until,
)
from harness.appending import append, put
from harness.gate import (
    VERBATIM,
    accept,
    audit,
    column,
    edited,
    protocol,
    refuse,
    refuse_everywhere,
    sized,
)
from harness.serving import ORDERS, await_version, findings
from harness.tables import arrow_type

NOON = datetime.datetime(2024, 3, 1, 12)
UUID = uuid.UUID("12345678-9abc-def0-1234-56789abcdef0")
NO_STATISTICS = {"write_statistics": False}
REQUIRED = field("a", "long", nullable=False)
CONFORMED = ["file_not_portable"]


@pytest.mark.parametrize("options", [{}, NO_STATISTICS, {"data_page_version": "2.0"}])
@pytest.mark.parametrize(
    ("declared", "sound", "faulty", "path"),
    [
        (array("long", False), [[1], [], None], [1, None], "x.element"),
        (array(array("long"), False), [[[None], []], []], [None], "x.element"),
        (array(array("long", False)), [[None, [], [1]]], [[None]], "x.element.element"),
        (map_of("string", "long", False), [[("k", 1)], []], [("k", None)], "x.value"),
        (array(struct(REQUIRED)), [[None, {"a": 1}]], [{"a": None}], "x.element.a"),
        (struct(REQUIRED, b="long"), [None, {"a": 1}], {"a": None, "b": None}, "x.a"),
    ],
)
def test_a_null_is_found_at_any_depth(new_table, declared, sound, faulty, path, options):
    table = new_table(schema(x=declared))
    options = options | {"row_group_size": 7000, "data_page_size": 1024}
    # A struct's member is stored as optional here, which delta-rs cannot read in a null struct.
    warnings = ["file_not_portable"] if path.endswith(".a") else []
    assert accept(table, table.write_file({"x": sound * 5000}, **options)) == warnings
    add = table.write_file({"x": [*sound * 5000, faulty]}, **options)
    assert refuse_everywhere(table, add, "null_in_required_column")["column"] == path


@pytest.mark.parametrize("writer", ["polars", "duckdb"])
@pytest.mark.parametrize(
    ("declared", "sound", "faulty", "notes"),
    [
        (array("long", False), [[1], [], None], [None], []),
        (array(struct(a="long"), False), [[{"a": None}], None], [None], []),
        (array(struct(REQUIRED)), [[None, None, {"a": 1}], [], None], [{"a": None}], CONFORMED),
        (struct(REQUIRED), [None, {"a": 1}], {"a": None}, CONFORMED),
    ],
)
def test_nulls_are_judged_alike_however_a_writer_counts_them(
    new_table, writer, declared, sound, faulty, notes
):
    for values, code in ((sound, 0), ([*sound, faulty], 1)):
        table = new_table(schema(x=declared))
        rows, path = column(values, arrow_type(declared)), table.path / "a.parquet"
        if writer == "polars":
            pl.DataFrame(rows).write_parquet(path)
        else:
            with duckdb_connection() as connection:
                connection.from_arrow(rows).write_parquet(str(path))
        codes = run("append", table, path, "--json", code=code).codes
        assert codes == (["null_in_required_column"] if code else notes)


def random_type(rng, depth):
    kind = rng.choice(["array", "map", "struct"]) if depth else "long"
    if kind == "long":
        return kind
    inner, nullable = random_type(rng, depth - 1), rng.random() < 0.6
    if kind == "struct":
        return struct(field("a", inner, nullable), b="long")
    return array(inner, nullable) if kind == "array" else map_of("long", inner, nullable)


def random_value(rng, type, nullable, faults):
    if rng.random() < (0.25 if nullable else 0.04):
        faults.append(not nullable)
        return None
    if type == "long":
        return 1
    if type["type"] == "struct":
        return {
            f["name"]: random_value(rng, f["type"], f["nullable"], faults) for f in type["fields"]
        }
    inner = type.get("elementType") or type["valueType"]
    allowed = type.get("containsNull", type.get("valueContainsNull"))
    values = [random_value(rng, inner, allowed, faults) for _ in range(rng.randrange(3))]
    return values if type["type"] == "array" else list(enumerate(values))


def test_exactly_the_files_with_a_forbidden_null_are_refused(new_table):
    rng, verdicts = random.Random(15), set()
    for _ in range(120):
        declared, faults = random_type(rng, rng.randint(1, 4)), []
        values = [random_value(rng, declared, True, faults) for _ in range(12)]
        table = new_table(schema(x=declared))
        path = put(table, x=pa.array(values, arrow_type(declared)))
        verdicts.add(any(faults))
        append(table, path, "--dry-run", code=int(any(faults)))
    assert verdicts == {True, False}


def test_a_required_field_that_the_file_lacks_is_null_wherever_its_struct_is_not(new_table):
    table = new_table(schema(x=struct(REQUIRED, b="long")))
    stored = pa.struct([("b", pa.int64())])
    assert accept(table, table.write_file(column([None], stored))) == []
    refuse_everywhere(
        table, table.write_file(column([{"b": None}], stored)), "null_in_required_column"
    )


@pytest.mark.parametrize(
    ("declared", "spelled", "wrap"),
    [
        ("string", "varchar(3)", lambda text: text),
        ("string", "char(3)", lambda text: text),
        (array("string"), "array<varchar(3)>", lambda text: ["a", None, text]),
        (map_of("string", "long"), "map<varchar(3),bigint>", lambda text: [(text, 1)]),
        (struct(s="string"), "struct<s:char(3)>", lambda text: {"s": text}),
    ],
)
@pytest.mark.parametrize("too_long", ["twelve chars", "ab  ", "é😀é😀"])
def test_strings_are_measured_in_characters(new_table, declared, spelled, wrap, too_long):
    table = new_table(schema(sized("x", declared, spelled)))
    sound = [wrap("😀é😀"), wrap(""), None] * 3000
    assert accept(table, table.write_file({"x": sound})) == []
    refuse_everywhere(table, table.write_file({"x": [*sound, wrap(too_long)]}), "string_too_long")


def test_a_partition_value_is_measured_too(new_table):
    table = new_table(schema(sized("p", "string", "varchar(3)"), x="long"), partition_by=["p"])
    append(table, put(table, "p=äöü/a.parquet", x=[1]))
    add = table.write_file({"x": [1]}, "p=abcd/a.parquet", partition={"p": "abcd"})
    refuse_everywhere(table, add, "string_too_long")


def test_the_hint_for_a_live_file_ends_the_finding(new_table):
    table = new_table(schema(sized("x", "string", "varchar(3)")))
    add = table.append({"x": ["abcd"]})
    (found,) = run("audit", table, "--deep", "--json", code=1).json["tables"][0]["findings"]
    assert "`deltawarden commit` a remove" in found["hint"]
    accept(table, removal(add), table.write_file({"x": ["abc"]}))
    assert audit(table, "--deep") == []


def test_a_column_that_cannot_be_decoded_is_not_waved_through(new_table):
    table = new_table(schema(sized("x", "string", "varchar(3)")))
    path = put(table, x=["abc"])
    path.write_bytes(b"PAR1" + b"\xff" * 12 + path.read_bytes()[16:])
    assert append(table, path, code=1)["code"] == "file_unreadable"


@pytest.mark.parametrize("options", [{}, NO_STATISTICS])
@pytest.mark.parametrize(
    ("declared", "text", "stored", "same", "other"),
    [
        ("integer", "2024", pa.int64(), 2024, 2023),
        ("integer", "2024", pa.int64(), 2024, 2**32 + 2024),
        ("integer", "2024", pa.float64(), 2024.0, float("nan")),
        ("integer", "2", pa.string(), "02", "2x"),
        ("long", "7", pa.uint8(), 7, None),
        ("string", "02", pa.int32(), 2, 3),
        ("string", "a" * 5000, pa.string(), "a" * 5000, "a" * 5001),
        ("string", str(UUID), pa.uuid(), UUID.bytes, bytes(16)),
        ("decimal(5,2)", "7.00", pa.int64(), 7, 8),
        ("decimal(5,2)", "1.50", pa.decimal128(9, 3), Decimal("1.5"), Decimal("1.501")),
        ("boolean", "true", pa.bool_(), True, False),
        ("date", "2024-03-01", pa.timestamp("ns"), NOON.replace(hour=0), NOON),
        ("date", "2024-03-01", pa.string(), "2024-03-01", "2024-03-02"),
        ("timestamp", "2024-03-01T12:00:00Z", pa.timestamp("ms"), NOON, NOON.replace(hour=1)),
    ],
    ids=lambda value: str(value)[:12],
)
def test_a_stored_partition_column_must_agree_in_any_type(
    new_table, declared, text, stored, same, other, options
):
    table = new_table(schema(x="long", p=declared), partition_by=["p"])

    def add(*values):
        data = pa.table({"x": range(len(values)), "p": pa.array(values, stored)})
        name = f"p={text}/{uuid.uuid4()}.parquet" if len(text) < 99 else None
        return table.write_file(data, name, partition={"p": text}, **options)

    assert accept(table, add(same, same)) == []
    assert len(duckdb_rows(table)) == len(deltars_rows(table)) == 2
    refuse_everywhere(table, add(same, other), "partition_value_invalid", f"--partition=p={text}")


@pytest.mark.parametrize(
    ("declared", "text"),
    [
        ("date", "202502"),
        ("date", "2025-02"),
        ("date", "2025-02-01 10%3A00%3A00"),
        ("date", "2025-02-01 backup"),
        ("timestamp", "20250201"),
        ("timestamp", "2025-02-01 10%3A00%3A00.1234567"),
        ("timestamp_ntz", "2025-02-01T10%3A00%3A00+02%3A00"),
        ("float", "16777217"),
        ("double", "9007199254740993"),
        ("double", "1d"),
        ("double", "1e-999"),
    ],
)
def test_a_folder_is_not_taken_if_part_of_it_would_be_lost_or_guessed(new_table, declared, text):
    table = new_table(schema(x="long", p=declared), partition_by=["p"], features=["timestampNtz"])
    refusal = append(table, put(table, f"p={text}/a.parquet", x=[1]), code=1)
    assert refusal["code"] == "partition_value_invalid"
    add = table.write_file({"x": [1]}, partition={"p": text.replace("%3A", ":")})
    assert list(refuse(table, add)) == ["partition_value_invalid"]


@pytest.mark.parametrize(
    ("declared", "text", "value"),
    [("string", "NULL", "NULL"), ("integer", "NULL", None), ("string", "", None)],
)
def test_a_folder_that_may_mean_null_gets_a_warning(new_table, declared, text, value):
    table = new_table(schema(x="long", p=declared), partition_by=["p"])
    (found,) = append(table, put(table, f"p={text}/a.parquet", x=[1]))["findings"]
    assert (found["code"], found["severity"]) == ("partition_value_doubtful", "warning")
    assert duckdb_rows(table) == [{"x": 1, "p": value}]


def test_new_rows_may_not_bring_the_row_ids_of_others(new_table):
    names = {
        "delta.enableRowTracking": "true",
        "delta.rowTracking.materializedRowIdColumnName": "ids",
        "delta.rowTracking.materializedRowCommitVersionColumnName": "versions",
    }
    table = new_table(
        schema(x="long"), protocol=protocol("rowTracking", "domainMetadata"), configuration=names
    )
    append(table, put(table, x=[1], ids=pa.array([None], pa.int64())))
    original = table.newest("add")
    for name in ("ids", "versions"):
        assert append(table, put(table, x=[1], **{name: [0]}), code=1)["code"] == "invalid_row_ids"
    copy = table.write_file(pa.table({"x": [2], "ids": [0]}))
    assert list(refuse(table, copy)) == ["invalid_row_ids"]
    assert accept(table, removal(original), copy) == []
    assert audit(table, "--deep") == []
    stray = edited(
        table.write_file(pa.table({"x": [3], "ids": [0]})), baseRowId=2, defaultRowCommitVersion=3
    )
    domain = {"domain": "delta.rowTracking", "configuration": '{"rowIdHighWaterMark":2}'}
    table.commit(stray, {"domainMetadata": domain | {"removed": False}})
    assert audit(table) == []
    assert audit(table, "--deep") == [("invalid_row_ids", "warning", 3)]


def identity_table(new_table, start, step, **options):
    settings = {"start": start, "step": step, "allowExplicitInsert": False}
    metadata = {f"delta.identity.{key}": value for key, value in settings.items()}
    columns = schema(field("s", struct(a="long")), field("id", "long", metadata=metadata))
    return new_table(columns, protocol=protocol("identityColumns"), **options)


def mark(table):
    return table.schema["fields"][1]["metadata"].get("delta.identity.highWaterMark")


@pytest.mark.parametrize("options", [{}, NO_STATISTICS])
@pytest.mark.parametrize(
    ("start", "step", "values", "expected"),
    [(1, 1, [1, 2], 2), (-1, -2, [-1, -5], -5), (10, 10, [25], 30), (10, 10, [3], None)],
)
def test_identity_values_move_the_mark(new_table, start, step, values, expected, options):
    appended, committed = (identity_table(new_table, start, step) for _ in range(2))
    path = appended.write_file({"id": values}, **options)["add"]["path"]
    append(appended, appended.path / path, "--constraints-enforced")
    accept(
        committed, committed.write_file({"id": values}, **options), flags=["--constraints-enforced"]
    )
    assert mark(appended) == mark(committed) == expected
    assert duckdb_rows(appended, columns="id") == [{"id": value} for value in sorted(values)]


def test_the_mark_never_goes_back_and_moves_with_an_evolution(new_table):
    table = identity_table(new_table, 1, 1)
    flags = ["--constraints-enforced", "--evolve"]
    append(table, put(table, id=[9], s=[{"a": 1, "b": 2}]), put(table, id=[7]), *flags)
    assert (mark(table), len(table.actions(kind="metaData"))) == (9, 1)
    append(table, put(table, id=[8]), *flags)
    assert table.actions(kind="metaData") == []


def test_appends_that_share_commits_leave_the_furthest_mark(new_table, serve):
    table = identity_table(new_table, 1, 1, name="orders")
    daemon = serve(table)

    def send(value):
        body = {"files": [put(table, id=[value]).name], "constraints_enforced": True}
        assert daemon.post(f"{ORDERS}/append", body).json["committed"]

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(send, random.Random(1).sample(range(1, 41), 40)))
    assert mark(table) == 40
    assert duckdb_rows(table, columns="id") == [{"id": value} for value in range(1, 41)]


def test_a_mark_that_was_left_behind_is_found_and_mended(new_table):
    table = identity_table(new_table, 1, 1)
    add = table.write_file({"id": [1, 2]})
    assert list(refuse(table, add, flags=VERBATIM)) == ["identity_mark_behind"]
    table.commit(add)
    assert audit(table, "--deep", code=1) == [("identity_mark_behind", "error", 1)]
    accept(table, edited(add, dataChange=False))
    assert (mark(table), audit(table, "--deep")) == (2, [])


def test_change_files_are_checked_like_data_files(new_table):
    table = new_table(
        schema(x="integer", p="integer"),
        partition_by=["p"],
        protocol=protocol("changeDataFeed"),
        configuration={"delta.enableChangeDataFeed": "true"},
    )
    old = table.append({"x": [1]}, partition={"p": "1"})
    sound = {"x": pa.array([1], pa.int32()), "_change_type": ["delete"]}

    def deletion(columns, partition="1"):
        name = f"_change_data/{uuid.uuid4()}.parquet"
        written = table.write_file(pa.table(columns), name, partition={"p": partition})["add"]
        cdc = {key: written[key] for key in ("path", "size", "partitionValues")}
        return removal(old), {"cdc": cdc | {"dataChange": False}}

    for actions, code in [
        (deletion(sound | {"x": ["a"]}), "file_type_mismatch"),
        (deletion(sound | {"y": [1]}), "file_column_unknown"),
        (deletion(sound | {"p": [2]}), "partition_value_invalid"),
        (deletion(sound, "one"), "partition_value_invalid"),
        (deletion({"x": sound["x"]}), "change_file_invalid"),
        (deletion(sound | {"_change_type": ["deleted"]}), "change_file_invalid"),
    ]:
        assert list(refuse(table, *actions)) == [code], json.dumps(actions)
    assert accept(table, *deletion(sound)) == []


def test_the_watcher_reads_the_columns_of_another_writers_file(new_table, serve):
    table = new_table(
        schema(sized("x", "string", "varchar(3)"), l=array("long", False)), name="orders"
    )
    daemon = serve(table)
    await_version(daemon, 0)
    table.append({"x": ["abcd"], "l": [[None]]})
    wait_until(
        lambda: (
            {"string_too_long", "null_in_required_column"}
            <= {found["code"] for found in findings(daemon)}
        )
    )
