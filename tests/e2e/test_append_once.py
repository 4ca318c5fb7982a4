"""Exactly once: which appends are repeats, and which only have a repeat's name."""

import os
import time

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from harness import duckdb_rows, run, schema
from harness.appending import append, int32, put, types


def test_a_transaction_at_or_below_the_recorded_one_is_a_duplicate(table):
    assert not append(table, put(table, id=int32(1)), "--txn", "job:5")["duplicate"]
    for version in (5, 4):
        assert append(table, put(table, id=["junk"]), "--txn", f"job:{version}")["duplicate"]
    append(table, put(table, id=int32(2)), "--txn", "job:6")
    assert duckdb_rows(table) == [{"id": 1}, {"id": 2}]


def test_a_key_is_remembered_by_the_log_alone(table, tmp_path):
    outside = put(tmp_path, id=int32(1))
    append(table, outside, "--idempotency-key", "batch-1")
    table.append({"id": [2]})
    run("checkpoint", table)
    before = table.contents()
    again = append(table, outside, "--idempotency-key", "batch-1")
    assert (again["duplicate"], again["version"]) == (True, 1)
    assert table.contents() == before


def test_a_path_is_a_duplicate_in_any_spelling_and_after_its_removal(table, serve):
    put(table, "d/a b.parquet", id=int32(1))
    daemon, route = serve(table), f"/v1/tables/{table.name}/append"
    daemon.post(route, {"files": ["d/a b.parquet", "d//a b.parquet"]}, status=200)
    for spelling in ("./d/../d/a b.parquet", str(table.path / "d/a b.parquet")):
        assert daemon.post(route, {"files": [spelling]}, status=200).json["duplicate"]
    run("widen", table, "id", "long")
    run("rewrite", table, "--prune")
    (table.path / "d/a b.parquet").unlink()
    assert daemon.post(route, {"files": ["d/a b.parquet"]}, status=200).json["duplicate"]
    assert duckdb_rows(table) == [{"id": 1}]


def assert_name_is_refused(table, *args):
    """However the request goes on, and whether or not it claims to be new."""
    fresh = put(table, id=int32(99))
    before = table.contents()
    for more in ([], [fresh], ["--txn", "job:2"], ["--idempotency-key", "new"], ["--dry-run"]):
        assert append(table, *args, *more, code=1)["code"] == "file_name_reused"
    assert table.contents() == before
    assert append(table, *args, "--txn", "job:1")["duplicate"]


def test_a_file_that_replaced_a_live_one_is_no_duplicate(table):
    path = put(table, "a.parquet", id=int32(1))
    append(table, path, "--txn", "job:1")
    assert append(table, put(table, "a.parquet", id=int32(1)))["duplicate"]
    assert_name_is_refused(table, put(table, "a.parquet", id=int32(1, 2, 3)))
    assert "restore" in append(table, path, code=1)["hint"]


def test_a_file_under_the_name_of_a_removed_one_is_no_duplicate(table):
    path = put(table, "a.parquet", id=int32(1))
    append(table, path, "--txn", "job:1")
    run("widen", table, "id", "long")
    run("rewrite", table)
    assert append(table, path)["duplicate"]
    put(table, "a.parquet", id=int32(2))
    os.utime(path, (time.time() + 1,) * 2)  # a file's clock lags by up to a tick
    assert_name_is_refused(table, path)
    append(table, path.rename(table.path / "b.parquet"))
    assert duckdb_rows(table) == [{"id": 1}, {"id": 2}]


@pytest.mark.parametrize("from_checkpoint", [False, True])
def test_an_older_file_moved_to_a_removed_name_is_no_duplicate(table, from_checkpoint):
    older, path = put(table, id=int32(2, 3)), put(table, id=int32(1))
    append(table, path, "--txn", "job:1")
    run("widen", table, "id", "long")
    run("rewrite", table)
    if from_checkpoint:
        run("checkpoint", table)
    assert append(table, path)["duplicate"]
    assert_name_is_refused(table, older.rename(path))


def test_what_cannot_be_opened_under_a_known_name_is_no_duplicate(table, tmp_path):
    path = put(table, id=int32(1))
    append(table, path)
    path.unlink()
    path.symlink_to(put(tmp_path, id=int32(2)))
    assert append(table, path.name, code=2)["code"] == "path_outside_table"


def test_an_upcast_file_is_a_duplicate_without_the_flag_too(table, tmp_path):
    run("widen", table, "id", "long")
    path = put(table, id=int32(1))
    append(table, path, "--upcast")
    assert append(table, path)["duplicate"]
    assert append(table, path, put(tmp_path, id=[2]))["skipped_files"] == 1
    assert duckdb_rows(table) == [{"id": 1}, {"id": 2}]


def test_a_key_cannot_pose_as_the_record_of_a_copy(table):
    flags = ("--idempotency-key", "deltawarden.upcast:a.parquet")
    assert (
        append(table, put(table, id=int32(1)), *flags, code=2)["code"] == "invalid_idempotency_key"
    )


def test_the_audit_finds_a_live_file_replaced_by_one_of_its_size(table):
    append(table, put(table, "a.parquet", id=int32(1)))
    put(table, "a.parquet", id=int32(7))
    assert "statistics_wrong" in run("audit", table, "--deep", "--json", code=1).codes


@pytest.mark.parametrize("count", [4, 400_000])
def test_a_file_under_the_name_of_an_upcast_one_is_no_duplicate(new_table, count):
    """The two files have the same size, and the same footer."""
    table, values = new_table(schema(id="long")), list(range(count))

    def stage(ids):
        path = table.path / "stage.parquet"
        pq.write_table(
            pa.table({"id": int32(*ids)}), path, compression="none", use_dictionary=False
        )
        return path

    append(table, stage(values), "--upcast", "--txn", "job:1")
    assert append(table, stage(values), "--upcast")["duplicate"]
    values[-2] = values[-3]
    assert_name_is_refused(table, stage(values), "--upcast")
    stage(values).unlink()
    assert append(table, "stage.parquet", "--upcast")["duplicate"]
    assert duckdb_rows(table, columns="count(DISTINCT id) AS n") == [{"n": count}]


def test_a_reused_name_is_refused_by_the_daemon_too(table, serve):
    daemon, route = serve(table), f"/v1/tables/{table.name}/append"
    body = {"files": [put(table, "a.parquet", id=int32(1)).name]}
    daemon.post(route, body, status=200)
    put(table, "a.parquet", id=int32(1, 2, 3))
    assert daemon.post(route, body, status=422).json["code"] == "file_name_reused"


def test_the_new_files_of_a_partly_repeated_request_are_committed(table):
    first, second = put(table, id=int32(1)), put(table, id=int32(2))
    append(table, first)
    reply = append(table, first, second)
    assert (reply["duplicate"], reply["added_files"], reply["skipped_files"]) == (False, 1, 1)
    assert duckdb_rows(table) == [{"id": 1}, {"id": 2}]


def test_an_evolution_that_committed_a_copy_is_a_duplicate_when_sent_again(new_table):
    table = new_table(schema(price="decimal(10,2)"), enable=True)
    table.write_file(pa.table({"price": pa.array([1], pa.decimal128(9, 4))}), "a.parquet")
    command = ("append", table, table.path / "a.parquet", "--evolve", "--json")
    assert run(*command).json["upcast_files"] == 1
    assert run(*command).json["duplicate"]
    run("widen", table, "price", "decimal(20,4)")
    assert run(*command).json["duplicate"]


@pytest.mark.parametrize("flags", [[], ["--upcast"], ["--policy-evolve", "never"]], ids=str)
def test_a_file_that_was_committed_before_has_no_say_in_an_evolution(table, flags):
    old = put(table, id=int32(1))
    append(table, old)
    table.commit({"remove": {"path": old.name, "deletionTimestamp": 2**42, "dataChange": True}})
    put(table, old.name, id=[2**40], extra=["a"])
    reply = append(table, old, put(table, id=int32(2)), "--evolve", *flags)
    assert (reply["added_files"], reply["skipped_files"]) == (1, 1)
    assert types(table) == {"id": "integer"}
    assert duckdb_rows(table) == [{"id": 2}]
