"""Every add is held against its file."""

import datetime
import json
from decimal import Decimal

import pyarrow as pa
import pytest

from harness import array, duckdb_rows, field, map_of, removal, run, schema, struct
from harness.gate import (
    VERBATIM,
    accept,
    column,
    edited,
    history,
    mapped,
    operation,
    protocol,
    refuse,
    with_id,
)

NOON = datetime.datetime(2024, 3, 1, 12)


@pytest.mark.parametrize(
    ("declared", "values", "stored", "code", "advice"),
    [
        ("long", ["a"], pa.string(), "file_type_mismatch", "string"),
        ("byte", [200], pa.uint8(), "file_too_wide", "short"),
        ("long", [2**63], pa.uint64(), "file_too_wide", "decimal(20,0)"),
        ("integer", [6178466636], pa.int64(), "file_too_wide", "--evolve"),
        ("long", [1], pa.int32(), "file_too_narrow", "--upcast"),
        ("timestamp_ntz", [NOON], pa.timestamp("us", "UTC"), "file_type_mismatch", "timestamp."),
        ("timestamp", [NOON], pa.timestamp("us"), "file_type_mismatch", "timestamp_ntz"),
        ("timestamp", [NOON], pa.timestamp("ns", "UTC"), "file_type_mismatch", "microseconds"),
        ("string", [b"\xff"], pa.binary(), "file_type_mismatch", "binary"),
        ("string", [None], pa.null(), "file_type_mismatch", "string"),
        ("long", [datetime.time(1)], pa.time64("us"), "file_type_mismatch", "long"),
        ("decimal(9,2)", [Decimal(1)], pa.decimal128(9, 3), "file_type_mismatch", "decimal(9,3)"),
        ("long", [[1]], pa.list_(pa.int64()), "file_type_mismatch", "long"),
    ],
)
def test_a_file_of_another_type_is_refused_with_the_type_that_fits(
    new_table, declared, values, stored, code, advice
):
    table = new_table(schema(x=declared), enable=True, features=["timestampNtz"])
    for flags in ([], VERBATIM):
        found = refuse(table, table.write_file(column(values, stored)), flags=flags)
        assert list(found) == [code]
        assert found[code]["column"] == "x"
        assert advice in found[code]["hint"]


def test_the_type_that_a_hint_names_does_fit(new_table):
    table = new_table(schema(x="byte"), enable=True)
    add = table.write_file(column([200], pa.uint8()))
    assert "widen TABLE x short" in refuse(table, add)["file_too_wide"]["hint"]
    run("widen", table, "x", "short")
    assert accept(table, add) == []
    assert duckdb_rows(table) == [{"x": 200}]


@pytest.mark.parametrize(
    ("declared", "value", "stored", "options"),
    [
        ("timestamp", NOON, pa.timestamp("us", "UTC"), {"use_deprecated_int96_timestamps": True}),
        ("timestamp", NOON, pa.timestamp("ms", "UTC"), {}),
        ("decimal(5,2)", Decimal("1.5"), pa.decimal128(5, 2), {"store_decimal_as_integer": True}),
        ("decimal(15,2)", Decimal("1.5"), pa.decimal128(15, 2), {"store_decimal_as_integer": True}),
        ("decimal(5,2)", Decimal("1.5"), pa.decimal128(5, 2), {}),
        ("binary", b"ab", pa.binary(2), {}),
        ("string", "a", pa.dictionary(pa.int8(), pa.string()), {}),
        (array("long"), [1], pa.list_(pa.int64()), {"use_compliant_nested_type": False}),
    ],
)
def test_every_layout_of_a_type_is_accepted(new_table, declared, value, stored, options):
    table = new_table(schema(x=declared))
    assert accept(table, table.write_file(column([value], stored), **options)) == []


def test_a_decimal_in_variable_bytes_is_accepted_with_a_warning_about_spark(
    new_table, shared_tables
):
    table = new_table(schema(value="decimal(4,2)"))
    add = table.write_file({"value": []}, "a.parquet")
    stored = (shared_tables / "parquet" / "byte_array_decimal.parquet").read_bytes()
    (table.path / "a.parquet").write_bytes(stored)
    assert accept(table, edited(add, size=len(stored), stats=None)) == ["file_not_portable"]


def test_a_mismatch_at_depth_names_its_path(new_table):
    table = new_table(schema(x=map_of("string", array(struct(n="integer")))))
    stored = pa.map_(pa.string(), pa.list_(pa.struct([("n", pa.int64())])))
    found = refuse(table, table.write_file(column([[("k", [{"n": 1}])]], stored)))
    assert found["file_too_wide"]["column"] == "x.value.element.n"


def test_a_narrower_file_passes_only_in_a_type_that_history_records(new_table):
    table = new_table(schema(field("x", "long", metadata=history("integer", "long"))), enable=True)
    assert accept(table, table.write_file(column([1], pa.int32()))) == []
    assert list(refuse(table, table.write_file(column([1], pa.int16())))) == ["file_too_narrow"]


def test_the_file_must_be_there_whole_and_inside_the_table(new_table, tmp_path):
    table = new_table(schema(x="long"))
    add = table.write_file({"x": [1]}, "a b.parquet")
    stored = (table.path / "a b.parquet").read_bytes()
    (tmp_path / "out.parquet").write_bytes(stored)
    (table.path / "link.parquet").symlink_to(tmp_path / "out.parquet")
    (table.path / "cut.parquet").write_bytes(stored[:-9])
    for change, code in [
        ({"path": "absent.parquet"}, "file_missing"),
        ({"path": "a b.parquet"}, "file_path_invalid"),
        ({"size": len(stored) + 1}, "file_size_mismatch"),
        ({"path": "cut.parquet", "size": len(stored) - 9}, "file_unreadable"),
        ({"path": "../out.parquet"}, "file_outside_table"),
        ({"path": "%2e%2e/out.parquet"}, "file_outside_table"),
        ({"path": (tmp_path / "out.parquet").as_uri()}, "file_outside_table"),
        ({"path": "link.parquet"}, "file_outside_table"),
    ]:
        for flags in ([], VERBATIM):
            assert list(refuse(table, edited(add, **change), flags=flags)) == [code]
    assert accept(table, edited(add, path=(table.path / "a b.parquet").as_uri())) == []


def test_a_shallow_clone_is_accepted_unread_with_a_warning(new_table):
    table = new_table(schema(x="long"))
    add = edited(table.write_file({"x": [1]}), path="file:///elsewhere/a.parquet")
    assert accept(table, operation("CLONE"), add, flags=VERBATIM) == ["file_unchecked"]


@pytest.mark.parametrize(
    ("declared", "values", "stats"),
    [
        ("long", [1, 5], {"minValues": {"x": 2}}),
        ("long", [1, 2**53 + 1], {"maxValues": {"x": 2**53}}),
        ("long", [1, None], {"nullCount": {"x": 0}}),
        ("long", [1, None], {"nullCount": {"x": 2}}),
        ("double", [0.5, 1.5], {"maxValues": {"x": 1.25}}),
        ("decimal(5,2)", [Decimal("1.25")], {"maxValues": {"x": 1.24}}),
        ("date", [NOON.date()], {"minValues": {"x": "2024-03-02"}}),
        ("timestamp", [NOON], {"maxValues": {"x": "2024-03-01T11:59:59.999Z"}}),
        ("string", ["a", "m"], {"maxValues": {"x": "b"}}),
        ("string", ["abc"], {"maxValues": {"x": "ab"}}),
        ("boolean", [True], {"maxValues": {"x": False}}),
        ("long", [1], {"nullCount": {"x": 5}}),
        ("long", [1, None], {"nullCount": {"x": -1}}),
        (array("long"), [[1], []], {"nullCount": {"x": 2}}),
        (struct(y="long"), [{"y": 3}], {"minValues": {"x": {"y": 4}}}),
    ],
)
def test_statistics_that_would_hide_rows_are_refused(new_table, declared, values, stats):
    table = new_table(schema(x=declared))
    assert list(refuse(table, table.write_file({"x": values}, stats=stats))) == ["statistics_wrong"]


@pytest.mark.parametrize(
    ("declared", "values", "low", "high"),
    [
        ("long", [1, 5], 0, 9),
        ("float", [0.1, 0.7], 0.1, 0.7),
        ("double", [-0.0, float("nan")], 0.0, "NaN"),
        ("string", ["abc", "xyz"], "ab", "xz"),
        ("boolean", [False, True], False, True),
        ("timestamp", [NOON.replace(microsecond=999)], *["2024-03-01T12:00:00.000Z"] * 2),
    ],
)
def test_bounds_that_hide_nothing_are_accepted(new_table, declared, values, low, high):
    table = new_table(schema(x=declared))
    stats = {"minValues": {"x": low}, "maxValues": {"x": high}}
    hides_nan = any(value != value for value in values)  # from pyarrow's own bounds
    assert (
        accept(table, table.write_file({"x": values}, stats=stats))
        == ["file_not_portable"] * hides_nan
    )


def test_a_column_that_the_file_lacks_counts_as_null(new_table):
    table = new_table(schema(x="long", y="long", z=array("long")))

    def add(**counts):
        return table.write_file({"x": [1], "z": [None]}, stats={"nullCount": counts})

    assert refuse(table, add(y=0))["statistics_wrong"]["column"] == "y"
    assert accept(table, add(y=1, z=1)) == []


def test_unreadable_statistics_are_refused(new_table):
    table = new_table(schema(x="long"))
    add = table.write_file({"x": [1]})
    for stats in ("{", "[1]", '{"numRecords":-1}', '{"minValues":{"x":"one"}}'):
        assert list(refuse(table, edited(add, stats=stats))) == ["statistics_invalid"]


def test_float_bounds_on_a_widened_column(new_table):
    """A job must mend them. Spark cannot, as when OPTIMIZE lands after a widening."""
    table = new_table(
        schema(field("x", "double", metadata=history("float", "double"))), enable=True
    )
    add = table.write_file(column([0.1], pa.float32()), stats={"maxValues": {"x": 0.1}})
    assert list(refuse(table, add)) == ["statistics_wrong"]
    assert accept(table, add, flags=VERBATIM) == ["float_bounds_unsafe"]


def test_not_null_is_read_from_the_footer(new_table):
    table = new_table(schema(field("x", "long", nullable=False), y="long"))
    for data in ({"x": [1, None]}, {"y": [1]}):
        assert list(refuse(table, table.write_file(data))) == ["null_in_required_column"]
    uncounted = table.write_file({"x": [1]}, write_statistics=False)
    assert accept(table, uncounted) == []
    uncounted = table.write_file({"x": [1, None]}, write_statistics=False)
    for flags in ([], ["--constraints-enforced"]):
        assert list(refuse(table, uncounted, flags=flags)) == ["null_in_required_column"]
    assert accept(table, table.write_file({"x": [1]})) == []


def test_a_null_struct_is_not_a_null_in_its_required_field(new_table):
    table = new_table(schema(s=struct(field("a", "long", nullable=False), b="long")))
    sound = table.write_file({"s": [None, {"a": 1, "b": None}]})
    assert accept(table, sound) == ["file_not_portable"]  # as it stores `a` as optional
    found = refuse(table, table.write_file({"s": [None, {"a": None, "b": 1}]}))
    assert found["null_in_required_column"]["column"] == "s.a"


def test_columns_that_the_table_lacks_or_spells_otherwise(new_table):
    table = new_table(schema(x="long", y="long"))
    assert list(refuse(table, table.write_file(pa.table({"z": [1]})))) == ["file_column_unknown"]
    assert "file_column_clash" in refuse(table, table.write_file(pa.table({"x": [1], "X": [2]})))
    respelled = refuse(table, table.write_file(pa.table({"X": [1]})))
    assert list(respelled) == ["file_column_case", "file_not_portable"]
    updated = pa.table({"x": [1], "_change_type": ["insert"], "__is_cdc": [False]})
    assert accept(table, table.write_file(updated)) == []


@pytest.mark.parametrize("mode", ["name", "id"])
def test_a_file_that_ignores_column_mapping_is_refused(new_table, mode):
    table = new_table(
        schema(field("x", "long", metadata=mapped(2, "col-x"))),
        features=["columnMapping"],
        configuration={"delta.columnMapping.mode": mode, "delta.columnMapping.maxColumnId": "2"},
    )
    found = refuse(table, table.write_file({"x": [1]}))
    assert "col-x" in found["file_column_unmapped"]["message"]
    assert (
        accept(table, table.write_file(pa.table([[1]], schema=pa.schema([with_id("col-x", 2)]))))
        == []
    )
    assert (
        accept(
            table, table.write_file(pa.table([[1]], schema=pa.schema([with_id("col-dropped", 1)])))
        )
        == []
    )


@pytest.mark.parametrize(
    ("declared", "values"),
    [
        ("integer", {"p": "abc"}),
        ("byte", {"p": "128"}),
        ("date", {"p": "2024-02-30"}),
        ("decimal(3,1)", {"p": "100.0"}),
        ("integer", {}),
        ("integer", {"p": "1", "q": "1"}),
    ],
)
def test_partition_values_must_parse(new_table, declared, values):
    table = new_table(schema(x="long", p=declared), partition_by=["p"])
    found = refuse(table, table.write_file({"x": [1]}, partition=values))
    assert list(found) == ["partition_value_invalid"]
    assert accept(table, table.write_file({"x": [1]}, partition={"p": None})) == []


@pytest.mark.parametrize(
    ("metadata", "configuration"),
    [
        ({}, {"delta.constraints.positive": "x > 0"}),
        ({"delta.invariants": json.dumps({"expression": {"expression": "x > 0"}})}, {}),
        ({"delta.generationExpression": "1"}, {}),
        ({"delta.identity.start": 1, "delta.identity.step": 1}, {}),
    ],
)
def test_new_rows_need_someone_to_have_enforced_the_sql(new_table, metadata, configuration):
    table = new_table(
        schema(field("x", "long", metadata=metadata)),
        protocol=protocol("checkConstraints", "invariants", "generatedColumns", "identityColumns"),
        configuration=configuration,
    )
    add = table.write_file({"x": [1]})
    assert list(refuse(table, add)) == ["constraints_not_enforced"]
    assert accept(table, add, flags=["--constraints-enforced"]) == []
    assert accept(table, table.write_file({"x": [1]}), flags=VERBATIM) == []
    moved = edited(table.write_file({"x": [1]}), dataChange=False)
    assert accept(table, removal(add, data_change=False), moved) == []


def test_a_refusal_lists_every_kind_of_fault_and_counts_the_repeats(new_table):
    table = new_table(schema(x="long"))
    add = table.write_file({"x": [1]})
    absent = [edited(add, path=f"absent-{number}.parquet") for number in range(500)]
    found = refuse(table, *absent, edited(add, size=1))
    assert set(found) == {"file_missing", "file_size_mismatch"}
    assert found["file_missing"]["message"].startswith("450 more")


def test_a_partition_value_must_not_replace_what_the_file_holds(new_table):
    table = new_table(schema(x="long", p="string"), partition_by=["p"])

    def add(values, partition):
        return table.write_file({"x": [1, 2], "p": values}, partition={"p": partition})

    for values, partition in [(["a", "b"], "a"), (["a", None], "a"), (["a", "a"], None)]:
        assert list(refuse(table, add(values, partition))) == ["partition_value_invalid"]
    assert accept(table, add([" a", " a"], " a"), add([None, None], None)) == []
    assert accept(table, add([None, ""], None)) == ["partition_value_doubtful"]


def test_unsigned_numbers_never_end_up_under_a_decimal(new_table):
    table = new_table(schema(x="long"), enable=True)
    unsigned = table.append(column([1], pa.uint32()))
    assert run("widen", table, "x", "decimal(22,2)", "--json", code=1).codes == ["file_unsigned"]
    table.commit(removal(unsigned))
    run("widen", table, "x", "decimal(22,2)")
    assert list(refuse(table, unsigned)) == ["file_unsigned"]
    run(
        "append",
        table,
        table.path / table.write_file(column([1], pa.uint32()))["add"]["path"],
        "--upcast",
    )
    assert run("audit", table, "--deep", "--json").codes == []


def test_a_void_column_stays_out_of_files(new_table):
    table = new_table(schema(x="void", y="long"))
    stored = pa.table({"x": pa.nulls(1), "y": [1]})
    assert list(refuse(table, table.write_file(stored))) == ["file_type_mismatch"]
    assert accept(table, table.write_file(stored.select(["y"]))) == []
