"""rewrite replaces narrow files with widened copies, and changes no row."""

import json
import math
import subprocess
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, date, datetime
from decimal import Decimal

import pyarrow as pa
import pytest

from harness import BINARY, array, duckdb_rows, map_of, run, schema, struct, wait_until
from harness.gate import protocol
from harness.maintenance import (
    assert_healthy,
    data_files,
    delete_rows,
    ids,
    stats_of,
    stored,
    type_history,
)

BIG = 999999999999999999


def rewrite(table, *flags):
    return run("rewrite", table, "--json", *flags).json


def stored_types(table, column="id"):
    return {stored(table, add)[column].type for add in table.live_files()}


def test_only_narrow_files_are_replaced_and_the_old_ones_stay_on_disk(new_table):
    table = new_table(schema(id="integer", name="string"), enable=True)
    old = table.append({"id": [1, None], "name": ["a", "b"]})["add"]
    run("widen", table, "id", "long")
    wide = table.append({"id": [BIG], "name": ["c"]})["add"]
    rows, before = duckdb_rows(table), table.contents()

    planned = rewrite(table, "--prune", "--dry-run")
    assert table.contents() == before
    reply = rewrite(table, "--prune")
    for answer in (planned, reply):
        assert (answer["rewritten_files"], answer["rewritten_bytes"]) == (1, old["size"])
        assert answer["columns"] == answer["pruned_columns"] == ["id"]
    assert (reply["version"], reply["committed"], reply["commits"]) == (table.version, True, 1)

    (remove,), (add,) = (table.actions(table.version - 1, kind) for kind in ("remove", "add"))
    assert (remove["path"], remove["dataChange"], add["dataChange"]) == (old["path"], False, False)
    assert reply["written_bytes"] == add["size"]
    assert table.live_files() == [wide, add]
    assert stored_types(table) == {pa.int64()}
    assert duckdb_rows(table) == rows
    assert len(data_files(table)) == 3
    assert_healthy(table)

    before = table.contents()
    assert not rewrite(table, "--prune")["committed"]
    assert table.contents() == before


def test_nested_columns_are_widened_at_any_depth(new_table):
    columns = schema(s=struct(a=array(struct(x="short"))), m=map_of("integer", array("date")))
    table = new_table(columns, enable=True, features=["timestampNtz"])
    days = [(1, [date(2024, 3, 1), None]), (2, [])]
    table.append({"s": [{"a": [{"x": -7}, None]}, {"a": []}, None], "m": [days, None, []]})
    changes = ("s.a.element.x", "decimal(12,2)", "m.key", "double", "m.value.element")
    run("widen", table, *changes, "timestamp_ntz")
    rewrite(table, "--prune")

    midnights = [(1.0, [datetime(2024, 3, 1), None]), (2.0, [])]
    assert stored(table, *table.live_files()).to_pydict() == {
        "s": [{"a": [{"x": Decimal("-7.00")}, None]}, {"a": []}, None],
        "m": [midnights, None, []],
    }
    assert type_history(table.schema) == {}


def test_bounds_are_exact(new_table):
    table = new_table(schema(id="long", n="long", x="float", s=struct(y="float")), enable=True)
    with_nan = [{"y": 1.0}, {"y": math.nan}]  # at the top, it would cost every column its bounds
    table.append({"id": [BIG, -BIG], "n": [BIG, None], "x": [0.1, 0.7], "s": with_nan})
    run("widen", table, "id", "decimal(22,2)", "x", "double", "s.y", "double")
    rewrite(table)

    (add,) = table.live_files()
    stats = json.loads(add["stats"], parse_float=Decimal)
    assert stats["numRecords"] == 2
    assert stats["nullCount"] == {"id": 0, "n": 1, "x": 0, "s": {"y": 0}}
    assert (stats["minValues"]["id"], stats["minValues"]["n"]) == (-BIG, BIG)
    assert (stats["maxValues"]["id"], stats["maxValues"]["n"]) == (BIG, BIG)
    assert float(stats["minValues"]["x"]) == 0.10000000149011612
    assert float(stats["maxValues"]["x"]) == 0.699999988079071
    assert stats["maxValues"].get("s", {}).get("y", "NaN") == "NaN"
    assert len(duckdb_rows(table, f"id = {BIG}")) == 1


def test_bounds_that_only_the_log_had_are_kept(new_table):
    table = new_table(schema(id="integer", s=struct(at="timestamp", x="double")), enable=True)
    bounds = {"s": {"at": "2024-03-01T00:00:00.000Z", "x": 1.5}}
    table.append(
        {"id": [1], "s": [{"at": datetime(2024, 3, 1, tzinfo=UTC), "x": 1.5}]},
        stats={"minValues": bounds, "maxValues": bounds},
        use_deprecated_int96_timestamps=True,
    )
    run("widen", table, "id", "long")
    rewrite(table)
    stats = stats_of(*table.live_files())
    assert stats["minValues"] == stats["maxValues"] == {"id": 1, **bounds}


def test_false_statistics_are_replaced(new_table):
    table = new_table(schema(id="integer", x="double"), enable=True)
    table.append({"id": [1], "x": [9.0]}, stats={"maxValues": {"id": 0, "x": 1.0}})
    run("widen", table, "id", "long")
    rewrite(table)
    assert ids(duckdb_rows(table, "id = 1 AND x > 5")) == [1]


@pytest.mark.parametrize("enabled", ["true", "false"])
def test_deleted_rows_stay_deleted(new_table, enabled):
    table = new_table(
        schema(id="integer"),
        enable=True,
        features=["deletionVectors"],
        configuration={"delta.enableDeletionVectors": enabled},
    )
    marked = delete_rows(table, table.append({"id": [10, 11, 12, 13]})["add"], [0, 2])
    run("widen", table, "id", "long")
    rewrite(table)

    (remove,), (add,) = table.actions(kind="remove"), table.actions(kind="add")
    assert remove["deletionVector"] == add["deletionVector"] == marked["deletionVector"]
    assert (stats_of(add)["numRecords"], stats_of(add)["tightBounds"]) == (4, False)
    assert ids(duckdb_rows(table)) == [11, 13]


@pytest.mark.parametrize("city", ["New York", "New%20York", "São+Paulo#1"])
def test_a_path_is_decoded_once_and_removed_as_written(new_table, city):
    table = new_table(schema(id="integer", city="string"), enable=True, partition_by=["city"])
    old = table.append({"id": [1]}, f"city={city}/f.parquet", partition={"city": city})["add"]
    run("widen", table, "id", "long")
    rewrite(table)

    assert [remove["path"] for remove in table.actions(kind="remove")] == [old["path"]]
    assert {path.parent.name for path in data_files(table)} == {f"city={city}"}
    assert duckdb_rows(table) == [{"id": 1, "city": city}]


def test_tags_and_unknown_members_pass_to_the_new_file(new_table):
    table = new_table(schema(id="integer"), enable=True)
    extras = {"tags": {"ZCUBE_ID": "7"}, "clusteringProvider": "liquid", "novel": [1]}
    table.commit({"add": table.write_file({"id": [1]})["add"] | extras})
    run("widen", table, "id", "long")
    rewrite(table)
    (add,) = table.actions(kind="add")
    assert {key: add[key] for key in extras} == extras


def test_an_append_only_table_with_constraints_and_a_dropped_column_is_rewritten(new_table):
    table = new_table(
        schema(id="integer", n="integer"),
        enable=True,
        protocol=protocol("appendOnly", "checkConstraints", readers=["typeWidening"]),
        configuration={"delta.appendOnly": "true", "delta.constraints.positive": "n > 0"},
    )
    table.append(pa.table({name: pa.array([1], pa.int32()) for name in ("id", "n", "dropped")}))
    run("widen", table, "id", "long")
    assert rewrite(table)["rewritten_files"] == 1
    assert duckdb_rows(table) == [{"id": 1, "n": 1}]


def test_refused_files_are_named_and_do_not_stop_the_others(new_table):
    table = new_table(schema(id="integer", day="date"), enable=True, features=["timestampNtz"])
    for name in ("good", "missing", "encrypted"):
        table.append({"id": [1], "day": [date(2024, 3, 1)]}, f"{name}.parquet")
    table.append({"id": [2], "day": [2**31 - 1]}, "far.parquet")
    run("widen", table, "day", "timestamp_ntz")
    (table.path / "missing.parquet").unlink()
    encrypted = table.path / "encrypted.parquet"
    encrypted.write_bytes(b"PARE" + encrypted.read_bytes()[4:-4] + b"PARE")
    files = data_files(table)

    problem = run("rewrite", table, "--prune", "--json", code=1).json
    assert problem["code"] == "files_not_rewritten"
    reasons = dict(finding["message"].split(": ", 1) for finding in problem["findings"])
    assert set(reasons) == {"missing.parquet", "encrypted.parquet", "far.parquet"}
    assert "is encrypted" in reasons["encrypted.parquet"]
    assert "2147483647" in reasons["far.parquet"]
    assert [remove["path"] for remove in table.actions(kind="remove")] == ["good.parquet"]
    assert len(data_files(table) - files) == 1
    assert list(type_history(table.schema)) == ["day"]


def many_narrow_files(new_table, count):
    """Links to one file, so that thousands cost little."""
    table = new_table(schema(id="integer"), enable=True)
    add = table.write_file({"id": [1]}, "0.parquet")["add"]
    for n in range(1, count):
        (table.path / f"{n}.parquet").hardlink_to(table.path / "0.parquet")
    table.commit(*({"add": add | {"path": f"{n}.parquet"}} for n in range(count)))
    run("widen", table, "id", "long")
    return table


def test_a_killed_run_is_resumed_from_the_log(new_table):
    table = many_narrow_files(new_table, 1500)
    first_batch = table.commit_path(table.version + 1)
    with subprocess.Popen([BINARY, "rewrite", table], stdout=subprocess.DEVNULL) as process:
        wait_until(first_batch.exists, "the first batch")
        process.kill()
    narrow = sum(not add["path"].startswith("part-") for add in table.live_files())
    assert narrow <= 500

    assert rewrite(table, "--prune")["rewritten_files"] == narrow
    assert len(table.live_files()) == 1500
    assert type_history(table.schema) == {}


def test_two_rewrites_beside_ingestion_lose_and_double_nothing(new_table):
    table = many_narrow_files(new_table, 100)
    for n in range(10):
        table.write_file({"id": [BIG]}, f"new{n}.parquet")
    with ThreadPoolExecutor() as pool:
        rewrites = [pool.submit(rewrite, table) for _ in range(2)]
        for n in range(10):
            run("append", table, table.path / f"new{n}.parquet")
    assert sum(each.result()["rewritten_files"] for each in rewrites) == 100
    assert ids(duckdb_rows(table)) == [1] * 100 + [BIG] * 10
    assert len(data_files(table)) == 100 + 100 + 10
    assert stored_types(table) == {pa.int64()}
