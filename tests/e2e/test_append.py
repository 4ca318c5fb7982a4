"""append: add actions from footers, evolution and upcasts."""

import datetime
import json
import os
import re
import subprocess
from decimal import Decimal

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable

from harness import BINARY, array, deltars_rows, duckdb_rows, field, run, schema, struct
from harness.appending import append, int32, put, types
from harness.gate import mapped


def test_an_add_has_the_size_the_encoded_path_and_statistics(new_table):
    table = new_table(schema(id="integer", city="string"), partition_by=["city"])
    path = put(table, "city=New York%2F1/a b.parquet", id=int32(3, None, 9))
    append(table, path)
    (add,) = table.actions(kind="add")
    assert add["path"] == "city=New%20York%252F1/a%20b.parquet"
    assert (add["size"], add["partitionValues"]) == (path.stat().st_size, {"city": "New York/1"})
    stats = json.loads(add["stats"])
    assert (stats["numRecords"], stats["minValues"], stats["maxValues"], stats["nullCount"]) == (
        3,
        {"id": 3},
        {"id": 9},
        {"id": 1},
    )
    assert deltars_rows(table, "id = 9") == [{"id": 9, "city": "New York/1"}]


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_floating_column_is_found_by_filters_whether_or_not_it_holds_nan(new_table):
    table = new_table(schema(plain="double", odd="float"))
    odd = pa.array([1.0] * 5000 + [float("nan")], pa.float32())
    path = table.path / "a.parquet"
    pq.write_table(pa.table({"plain": [0.5] * 5000 + [2.5], "odd": odd}), path, row_group_size=3000)
    append(table, path)
    assert "maxValues" not in json.loads(table.actions(kind="add")[0]["stats"])
    append(table, put(table, plain=[0.25], odd=pa.array([2.0], pa.float32())))
    assert json.loads(table.actions(kind="add")[0]["stats"])["maxValues"] == {
        "plain": 0.25,
        "odd": 2,
    }
    read = DeltaTable(table.path).to_pyarrow_table
    assert read(columns=["plain"], filters=[("plain", ">", 1.0)]).to_pylist() == [{"plain": 2.5}]
    assert read(filters=[("odd", "=", 1.0)]).num_rows == 5000


def test_partition_values_are_written_in_their_canonical_spelling(new_table):
    columns = schema(id="integer", price="decimal(10,2)", at="timestamp_ntz", n="long")
    table = new_table(columns, features=["timestampNtz"], partition_by=["price", "at", "n"])
    path = put(table, "price=1.5/N=__HIVE_DEFAULT_PARTITION__/a.parquet", id=int32(1))
    refusal = append(table, path, code=1)
    assert refusal["code"] == "partition_value_invalid"
    assert refusal["detail"].endswith("no value is given for the partition column at")
    assert "--partition COLUMN=VALUE" in refusal["hint"]
    assert "Did you mean price?" in str(append(table, path, "--partition", "prise=1", code=1))
    append(table, path, "--partition", "at=2024-03-01")
    assert table.actions(kind="add")[0]["partitionValues"] == {
        "price": "1.50",
        "at": "2024-03-01 00:00:00",
        "n": None,
    }
    assert duckdb_rows(table) == [
        {"id": 1, "price": Decimal("1.50"), "at": datetime.datetime(2024, 3, 1), "n": None}
    ]


def test_a_file_from_outside_is_copied_in_unless_it_is_refused(new_table, tmp_path):
    table = new_table(schema(id="integer", day="date"), partition_by=["day"])
    good = put(tmp_path, "out/day=2024-03-01/a.parquet", id=int32(1))
    bad = put(tmp_path, "out/day=2024-03-01/b.parquet", id=["text"])
    before = table.contents()
    append(table, good, bad, code=1)
    append(table, good, "--dry-run")
    assert table.contents() == before
    append(table, good)
    (copy,) = table.path.glob("day=2024-03-01/*.parquet")
    assert copy.read_bytes() == good.read_bytes()
    assert deltars_rows(table) == [{"id": 1, "day": datetime.date(2024, 3, 1)}]


@pytest.mark.parametrize("flags", [[], ["--upcast"]], ids=str)
@pytest.mark.parametrize("name", ["My Data/a b", "100%/#1?[x]", "é/a:b", os.fsdecode(b"\xff")])
def test_a_file_from_outside_may_have_any_name(new_table, tmp_path, name, flags):
    table = new_table(
        schema(id="long" if flags else "integer", at="timestamp"), partition_by=["at"]
    )
    folder = tmp_path / "out/at=2024-01-01 10%3A00%3A00"
    (source := folder / f"{name}.parquet").parent.mkdir(parents=True)
    put(folder, id=int32(1)).rename(source)
    assert append(table, source, *flags)["findings"] == []
    at = datetime.datetime(2024, 1, 1, 10, tzinfo=datetime.UTC)
    assert deltars_rows(table) == duckdb_rows(table) == [{"id": 1, "at": at}]


def test_bytes_of_an_outside_path_that_are_not_utf8_are_never_replaced(new_table, tmp_path):
    table = new_table(schema(id="integer", city="string"), partition_by=["city"])

    def outside(path, id):
        (source := tmp_path / os.fsdecode(path)).parent.mkdir(exist_ok=True)
        return put(tmp_path, id=int32(id)).rename(source)

    assert append(table, outside(b"city=\xe9/a", 0), code=1)["code"] == "partition_value_invalid"
    append(table, outside(b"city=\xc3\xa9/\xfe", 1), outside(b"city=\xc3\xa9/\xff", 2))
    assert duckdb_rows(table) == [{"id": 1, "city": "é"}, {"id": 2, "city": "é"}]


def test_an_overflowing_file_is_refused_with_a_remedy_that_works(table):
    table.append({"id": [1]})
    path = put(table, id=[6178466636])
    assert "--evolve" in append(table, path, code=1)["hint"]
    assert append(table, path, "--evolve")["version"] == 2
    assert table.schema["fields"][0]["metadata"] == {
        "delta.typeChanges": [{"fromType": "integer", "toType": "long"}]
    }
    assert duckdb_rows(table) == [{"id": 1}, {"id": 6178466636}]


def test_evolve_adds_nullable_columns_at_any_depth_whatever_the_case(new_table):
    table = new_table(schema(id="long", items=array(struct(sku="string"))))
    append(table, put(table, ID=[1], items=[[{"sku": "a", "qty": 2}]], note=["n"]), "--evolve")
    assert table.schema == schema(
        id="long", items=array(struct(sku="string", qty="long")), note="string"
    )
    assert duckdb_rows(table, columns="items, note") == [
        {"items": [{"sku": "a", "qty": 2}], "note": "n"}
    ]


def test_columns_that_differ_only_in_case_are_named_in_the_refusal(table):
    problem = append(table, put(table, id=int32(1), note=["a"], NOTE=["b"]), "--evolve", code=1)
    assert "NOTE" in problem["detail"] and "note" in problem["detail"]


@pytest.mark.parametrize(
    ("policy", "values", "expected"),
    [
        ([], [1.5], "evolution_not_allowed"),
        (["--policy-evolve", "never"], [1], "evolution_not_allowed"),
        (["--policy-evolve", "always", "--rules", "iceberg"], [1.5], "type_change_against_policy"),
        (["--policy-evolve", "always"], ["text"], "file_type_mismatch"),
    ],
)
def test_evolve_stays_within_the_policy_and_deltas_table(table, policy, values, expected):
    assert append(table, put(table, id=values), "--evolve", *policy, code=1)["code"] == expected
    assert table.version == 0


def test_evolve_crosses_families_when_the_policy_says_always(table):
    append(table, put(table, id=[1.5]), "--evolve", "--policy-evolve", "always")
    assert types(table) == {"id": "double"}


def test_evolve_never_enables_the_feature(new_table):
    table = new_table(schema(id="integer"))
    assert append(table, put(table, id=[1]), "--evolve", code=1)["code"] == "widening_not_enabled"


def test_evolve_takes_the_least_type_that_holds_the_table_and_every_file(new_table):
    table = new_table(schema(price="decimal(10,0)", n="byte"), enable=True)
    table.append({"price": [Decimal(9999999999)], "n": [1]})
    cents = pa.array([Decimal("0.25")], pa.decimal128(4, 2))
    files = [put(table, price=cents, n=int32(2)), put(table, n=[3])]
    assert append(table, *files, "--evolve")["version"] == 2
    assert types(table) == {"price": "decimal(12,2)", "n": "long"}
    assert duckdb_rows(table, columns="n, price") == [
        {"n": 1, "price": Decimal("9999999999.00")},
        {"n": 2, "price": Decimal("0.25")},
        {"n": 3, "price": None},
    ]
    assert set(run("audit", table, "--deep", "--json").codes) == {
        "files_await_rewrite",
        "filters_unsafe",
    }


def mapped_table(new_table, max_id):
    return new_table(
        schema(field("id", "long", metadata=mapped(1, "col-1"))),
        protocol={"minReaderVersion": 2, "minWriterVersion": 5},
        configuration={
            "delta.columnMapping.mode": "name",
            "delta.columnMapping.maxColumnId": str(max_id),
        },
    )


def test_evolve_under_column_mapping_adopts_the_files_name(new_table):
    table = mapped_table(new_table, max_id=1)
    append(table, put(table, **{"col-1": [1], "note": ["n"]}), "--evolve")
    assert table.newest("metaData")["configuration"]["delta.columnMapping.maxColumnId"] == "2"
    assert duckdb_rows(table) == [{"id": 1, "note": "n"}]


def test_evolve_cannot_bring_back_the_values_of_a_dropped_column(new_table):
    table = mapped_table(new_table, max_id=2)
    table.append(pa.table({"col-1": [1], "note": ["dropped"]}))
    append(table, put(table, **{"col-1": [2], "note": ["new"]}), "--evolve")
    assert duckdb_rows(table, columns="note") == [{"note": None}, {"note": "new"}]


def test_upcast_commits_a_widened_copy_once_and_needs_no_feature(new_table):
    table = new_table(schema(id="long", x="double"))
    path = put(table, id=int32(7), x=pa.array([0.1], pa.float32()))
    assert "--upcast" in append(table, path, code=1)["hint"]
    before = table.contents()
    assert append(table, path, "--upcast", "--dry-run")["upcast_files"] == 1
    assert table.contents() == before
    append(table, path, "--upcast")
    assert append(table, path, "--upcast")["duplicate"]
    assert len(list(table.path.glob("*.parquet"))) == 2
    assert deltars_rows(table) == [{"id": 7, "x": 0.10000000149011612}]


@pytest.mark.parametrize(
    ("column", "values"),
    [("double", pa.array([2**53 + 1])), ("timestamp", pa.array([1], pa.timestamp("ns", "UTC")))],
)
def test_upcast_casts_nothing_lossy_and_leaves_no_copy(new_table, column, values):
    table = new_table(schema(id="long", x=column))
    path = put(table, id=int32(1), x=values)
    before = table.contents()
    append(table, path, "--upcast", code=1)
    assert table.contents() == before


@pytest.mark.parametrize("name", ["price", "it's $HOME"])
def test_the_widen_command_in_a_hint_works_in_a_shell(new_table, name):
    table = new_table(schema(**{name: "decimal(4,1)"}), enable=True)
    path = put(table, **{name: [Decimal("12345.67")]})
    command = re.search("`deltawarden widen TABLE (.*)` first", append(table, path, code=1)["hint"])
    subprocess.run(["sh", "-c", f'"$0" widen "$1" {command[1]}', BINARY, table.path], check=True)
    assert append(table, path)["added_files"] == 1


@pytest.mark.parametrize("write", [pq.write_table, lambda t, p: pl.from_arrow(t).write_parquet(p)])
def test_upcast_gives_a_type_to_columns_that_hold_only_nulls(new_table, write):
    kinds = ["string", "binary", "boolean", "byte", "long", "float", "double", "date", "timestamp"]
    columns = {f"c{i}": kind for i, kind in enumerate([*kinds, "decimal(30,2)"])}
    table = new_table(schema(id="long", tags=array("string"), **columns))
    nulls = dict.fromkeys(columns)
    rows = [{"id": 1, "tags": [], **nulls}, {"id": 2, "tags": [None], **nulls}]
    path = table.path / "nulls.parquet"
    write(pa.Table.from_pylist(rows), path)
    assert "--upcast" in append(table, path, code=1)["hint"]
    assert append(table, path, "--upcast")["upcast_files"] == 1
    assert duckdb_rows(table, "c0 IS NULL") == deltars_rows(table, "c0 IS NULL") == rows
