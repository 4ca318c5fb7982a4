"""A table's health follows its damage: across a restart, and through a deep audit."""

import json

import pytest

from harness import run, schema, wait_until
from harness.memory_cloud import MemoryCloud
from harness.serving import (
    ORDERS,
    await_job,
    await_version,
    data_file,
    findings,
    listed,
    metrics,
    problems,
    reload,
    widening,
)
from harness.tables import json_lines, write_ids


def health(daemon):
    return listed(daemon)["orders"]["health"]


def settled_health(daemon):
    wait_until(lambda: health(daemon) != "starting", "the first spot check")
    return health(daemon)


def make_id_a_string(orders):
    orders.commit(orders.metadata_action(schema(id="string", note="string")))


def drop_a_column(orders):
    orders.commit(orders.metadata_action(schema(id="integer")))


def lose_a_file(orders):
    (orders.path / orders.append({"id": [3], "note": ["c"]})["add"]["path"]).unlink()


@pytest.mark.parametrize(
    ("damage", "code", "remedy"),
    [
        (make_id_a_string, "unsupported_type_change", ["restore", "--version", 1]),
        (drop_a_column, "column_dropped", ["restore", "--version", 1]),
        (lose_a_file, "file_missing", ["repair", "--missing-files"]),
    ],
)
@pytest.mark.parametrize("through_the_daemon", [True, False])
def test_damage_outlasts_a_restart_and_ends_with_its_remedy(
    serve, orders, damage, code, remedy, through_the_daemon
):
    damage(orders)
    daemon = serve(orders)
    assert settled_health(daemon) == "error"
    assert code in [each["code"] for each in findings(daemon)]
    assert list(problems(daemon)) == ["table_damaged"]
    assert metrics(daemon)['findings{table="orders",severity="error"}'] > 0
    assert daemon.delete(f"{ORDERS}/findings").json["health"] == "error"

    run(*remedy, *(["orders", "--server", daemon.url] if through_the_daemon else [orders]))
    wait_until(lambda: health(daemon) == "ok", "health to follow the remedy")
    daemon.stop()
    assert settled_health(daemon.start()) == "ok"
    run("audit", orders, "--deep")


def test_a_violation_that_was_watched_ends_with_a_restore_and_not_with_a_dismissal(serve, orders):
    daemon = serve(orders)
    make_id_a_string(orders)
    wait_until(lambda: health(daemon) == "error")
    daemon.delete(f"{ORDERS}/findings", status=200)
    wait_until(lambda: health(daemon) == "error", "the damage to be found again")
    daemon.post(f"{ORDERS}/restore", {"version": 1}, status=200)
    wait_until(lambda: health(daemon) == "ok")


def test_a_deep_audit_through_the_daemon_sets_health_both_ways(serve, orders):
    daemon = serve(orders, config={"spot_check": False})
    assert (settled_health(daemon), listed(daemon)["orders"]["last_audit"]) == ("ok", None)
    file = orders.path / orders.live_files()[0]["path"]
    backup = file.rename(orders.path.parent / "backup")
    run("audit", "orders", "--deep", "--server", daemon.url, code=1)
    (lost,) = findings(daemon)
    assert health(daemon) == "error" and "repair --missing-files" in lost["hint"]
    assert listed(daemon)["orders"]["last_audit"]["errors"] == 1
    daemon.get(f"{ORDERS}/audit", status=200)
    assert health(daemon) == "error"  # an audit that opens no file cannot say otherwise
    backup.rename(file)
    run("audit", "orders", "--deep", "--server", daemon.url)
    assert health(daemon) == "ok"


def test_no_request_tells_the_caller_to_write_a_live_file_that_was_lost(serve, orders):
    (live,) = orders.live_files()
    run("widen", orders, "id", "long")
    (orders.path / live["path"]).unlink()
    daemon = serve(orders)
    again = [{"add": live | {"dataChange": False}}]
    replies = [daemon.post(f"{ORDERS}/commits", again).json, daemon.post(f"{ORDERS}/prune").json]
    for route, body in (("rewrite", None), ("retype", widening(type="string"))):
        replies.append(await_job(daemon, daemon.post(f"{ORDERS}/{route}", body).json)["error"])
    for reply in replies:
        assert "repair --missing-files" in json.dumps(reply), reply
        assert "before committing" not in json.dumps(reply)


def test_a_deep_audit_cannot_clear_an_overwritten_commit(serve, orders):
    daemon = serve(orders)
    orders.append({"id": [3], "note": ["c"]})
    await_version(daemon, 2)
    (orders.log / ".draft").write_text(json_lines([orders.write_file({"id": [4], "note": ["d"]})]))
    (orders.log / ".draft").replace(orders.commit_path(2))
    wait_until(lambda: health(daemon) == "error")
    assert daemon.get(f"{ORDERS}/audit?deep=true", status=200).json["findings"] == []
    assert [each["code"] for each in findings(daemon)] == ["commit_overwritten"]


def add_many_files(orders, count):
    add = orders.write_file({"id": [3], "note": ["c"]})["add"]
    names = [f"{number}.parquet" for number in range(count)]
    for name in names:
        (orders.path / name).hardlink_to(orders.path / add["path"])
    orders.commit(*({"add": add | {"path": name}} for name in names))
    return names


def test_on_a_disk_damage_that_the_sample_misses_is_found_soon_after(serve, orders):
    """Of two neighbours, the sample takes only one. Each keeps its size."""
    for name in add_many_files(orders, 1100)[500:502]:
        file = orders.path / name
        sound = file.read_bytes()
        file.unlink()
        file.write_bytes(bytes(len(sound)))
        daemon = serve(orders)
        wait_until(lambda daemon=daemon: health(daemon) == "error", f"{name} to be opened")
        assert [each["code"] for each in findings(daemon)] == ["file_unreadable"]
        daemon.stop()
        file.write_bytes(sound)


def test_spot_checks_begin_when_a_reload_turns_them_on(serve, orders):
    lose_a_file(orders)
    daemon = serve(orders, config={"spot_check": False})
    assert settled_health(daemon) == "ok"
    assert reload(daemon, {"spot_check": True})
    wait_until(lambda: health(daemon) == "error", "a spot check")


def test_one_lost_file_among_thousands_is_found_at_the_start(serve, orders):
    names = add_many_files(orders, 2500)
    (orders.path / names[1234]).unlink()
    daemon = serve(orders)
    assert settled_health(daemon) == "error"
    assert [each["message"] for each in findings(daemon)] == ["1234.parquet does not exist"]
    assert listed(daemon)["orders"]["last_audit"]["complete"] is False
    daemon.post(f"{ORDERS}/repair", {"missing_files": True}, status=200)
    wait_until(lambda: health(daemon) == "ok")
    assert listed(daemon)["orders"]["last_audit"]["complete"] is True


@pytest.mark.parametrize("damage", [None, "file_missing", "file_type_mismatch"])
def test_in_a_cloud_old_damage_is_found_with_few_requests(serve, tmp_path, damage):
    """The commit at fault is far older than those that are read again."""
    bodies = [
        write_ids(tmp_path / type, values, type).read_bytes()
        for values, type in (([1], "int32"), (["1"], "string"))
    ]
    with MemoryCloud("s3") as cloud:
        cloud.create_table(tmp_path)
        for version in range(1, 41):
            adds = []
            for number in range(version * 10, version * 10 + 10):
                is_oldest = number == 17
                body = bodies[is_oldest and damage == "file_type_mismatch"]
                cloud.objects[f"t/{number}.parquet"] = body
                add = {"path": f"{number}.parquet", "partitionValues": {}, "size": len(body)}
                adds.append({"add": add | {"modificationTime": 2 - is_oldest, "dataChange": True}})
            cloud.objects[f"t/_delta_log/{version:020}.json"] = json_lines(adds).encode()
            if version in (20, 40):
                cloud.run("checkpoint")
        if damage == "file_missing":
            del cloud.objects["t/33.parquet"]
        cloud.take()
        tables = [{"name": "orders", "uri": cloud.table}]
        daemon = serve(config={"tables": tables}, env=cloud.settings)
        assert settled_health(daemon) == ("error" if damage else "ok")
        assert [each["code"] for each in findings(daemon)] == ([damage] if damage else [])
        seen = cloud.take()
        assert len([each for each in seen if "_delta_log" not in each.key]) < 30
        assert len(seen) < 120, json.dumps([each.key for each in seen])
        daemon.stop()


def test_small_files_and_reclaimable_bytes_follow_the_jobs(serve, new_table):
    retention = {"delta.deletedFileRetentionDuration": "interval 0 seconds"}
    orders = new_table(schema(id="integer", note="string"), name="orders", configuration=retention)
    run("append", orders, *(orders.path / data_file(orders, number) for number in range(3)))
    size = sum(add["size"] for add in orders.live_files())
    daemon = serve(orders)

    def figures():
        table = listed(daemon)["orders"]
        return table["small_files"], table["reclaimable_bytes"]

    wait_until(lambda: figures() == (3, 0))
    for job, expected in (("compact", (1, size)), ("vacuum", (1, 0))):
        await_job(daemon, daemon.post(f"{ORDERS}/{job}", status=202).json)
        wait_until(lambda expected=expected: figures() == expected, f"the figures after {job}")
