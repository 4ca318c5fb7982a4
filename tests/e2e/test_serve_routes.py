"""The table routes, and what they say to a request that is wrong."""

import json
from concurrent.futures import ThreadPoolExecutor

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from harness import duckdb_rows, run, schema
from harness.serving import ORDERS, await_job, data_file, listed, narrowing, orders_table, widening


@pytest.fixture
def daemon(serve, orders):
    return serve(orders)


def test_a_table_argument_is_named_after_its_folder(serve, orders):
    table = listed(serve(f"{orders}/_delta_log/"))["orders"]
    assert (table["location"], table["version"], table["health"]) == (str(orders), 1, "ok")


def test_two_tables_cannot_share_a_name(orders, new_table):
    other = orders_table(new_table, "elsewhere/orders")
    result = run("serve", "--listen", "127.0.0.1:0", orders, other, code=2)
    assert 'two tables would be named "orders"' in result.err


def test_status_is_the_command_s(daemon, orders):
    assert daemon.get(ORDERS, status=200).json == run("status", orders, "--json").json
    assert daemon.get(f"{ORDERS}?version=0").json["num_files"] == 0
    daemon.get(f"{ORDERS}?version=9", status=404)


def test_the_life_of_a_column(daemon, orders):
    assert daemon.post(f"{ORDERS}/widen", widening(), status=200).json["version"] == 2
    daemon.post(f"{ORDERS}/append", {"files": [data_file(orders, 2**40)]}, status=200)
    daemon.post(f"{ORDERS}/prune", status=422)

    started = daemon.post(f"{ORDERS}/rewrite", status=202)
    assert started.headers["Location"] == f"/v1/jobs/{started.json['id']}"
    job = await_job(daemon, started.json)
    assert (job["state"], job["result"]["rewritten_files"]) == ("done", 1)
    assert job["progress"]["files_done"] == job["progress"]["files_total"] == 1

    assert daemon.post(f"{ORDERS}/prune", status=200).json["committed"]
    assert not daemon.post(f"{ORDERS}/repair", status=200).json["committed"]
    daemon.post(f"{ORDERS}/checkpoint", status=200)
    dropped = await_job(daemon, daemon.post(f"{ORDERS}/drop-feature", status=202).json)
    assert dropped["state"] == "done"
    assert "typeWidening" not in json.dumps(daemon.get(ORDERS).json["protocol"])
    assert len(duckdb_rows(orders)) == 3
    assert len(daemon.get("/v1/jobs").json["jobs"]) == 2


def test_a_rewrite_in_steps(daemon, orders):
    daemon.post(f"{ORDERS}/widen", widening(), status=200)
    units = daemon.get(f"{ORDERS}/rewrite/plan?units=2", status=200).json["units"]
    results = run("rewrite", orders, "--work", "-", stdin="\n".join(units)).out
    reply = daemon.post(f"{ORDERS}/rewrite/finish?prune=true", results, status=200).json
    assert (reply["rewritten_files"], reply["pruned_columns"]) == (1, ["id"])


def test_a_refusal_is_a_problem_with_findings_and_writes_nothing(daemon, orders):
    before = orders.contents()
    reply = daemon.post(f"{ORDERS}/widen", widening(type="short"), status=422)
    assert reply.headers["Content-Type"] == "application/problem+json"
    assert reply.json["retryable"] is False
    assert reply.json["findings"][0]["column"] == "id"
    assert reply.json == run("widen", orders, "id", "short", "--json", code=1).json
    assert orders.contents() == before


def test_commits_pick_the_version(daemon, orders):
    add = orders.write_file({"id": [3], "note": ["c"]})
    orders.append({"id": [4], "note": ["d"]})
    assert daemon.post(f"{ORDERS}/commits?read_version=1", [add], status=200).json["version"] == 3


def test_a_verbatim_commit_is_those_bytes_at_that_version(daemon, orders):
    body = json.dumps(orders.write_file({"id": [3], "note": ["c"]}), separators=(" , ", " : "))
    daemon.put(f"{ORDERS}/log/1", body, status=409)
    daemon.put(f"{ORDERS}/log/2", [narrowing(orders)], status=422)
    daemon.put(f"{ORDERS}/log/3", body, status=409)
    assert orders.version == 1
    daemon.put(f"{ORDERS}/log/{2:020}", body, status=200)
    assert orders.commit_path(2).read_text() == body


def test_a_configured_table_can_be_created(serve, new_table, orders, tmp_path):
    verbatim, by_schema, like = (new_table(name=name) for name in "abc")
    daemon = serve(verbatim, by_schema, like)
    daemon.get("/v1/tables/a", status=404)
    daemon.put("/v1/tables/a/log/0", orders.commit_path(0).read_bytes(), status=200)
    assert verbatim.actions(0) == orders.actions(0)

    columns = schema(id="long", day="date", city="string")
    daemon.post("/v1/tables/b/create?partition_by=day&partition_by=city", columns, status=200)
    assert by_schema.newest("metaData")["partitionColumns"] == ["day", "city"]

    sample = tmp_path / "sample.parquet"
    pq.write_table(pa.table({"n": pa.array(range(50_000), pa.int32())}), sample)
    whole = sample.read_bytes()
    daemon.post(f"/v1/tables/c/create?file_size={len(whole)}", whole[-4000:], status=200)
    assert like.schema == schema(n="integer")


def test_partition_values_for_all_files_or_for_one(serve, new_table):
    table = new_table(schema(id="integer", city="string"), name="orders", partition_by=["city"])
    first, second = (table.write_file({"id": [n]})["add"]["path"] for n in (1, 2))
    files = [first, {"path": second, "partition_values": {"city": "Lima"}}]
    body = {"files": files, "partition_values": {"city": "Oslo"}}
    serve(table).post(f"{ORDERS}/append", body, status=200)
    cities = {add["path"]: add["partitionValues"]["city"] for add in table.live_files()}
    assert cities == {first: "Oslo", second: "Lima"}


def test_a_job_states_that_it_enforced_constraints(serve, new_table):
    rules = {"delta.constraints.positive": "id > 0"}
    protocol = {"minReaderVersion": 1, "minWriterVersion": 3}
    columns = schema(id="integer", note="string")
    table = new_table(columns, name="orders", configuration=rules, protocol=protocol)
    daemon = serve(table)
    body = {"files": [data_file(table, 1)]}
    daemon.post(f"{ORDERS}/append", body, status=422)
    daemon.post(f"{ORDERS}/append", body | {"constraints_enforced": True}, status=200)
    add = table.write_file({"id": [2], "note": ["b"]})
    daemon.post(f"{ORDERS}/commits", [add], status=422)
    daemon.post(f"{ORDERS}/commits?constraints_enforced=true", [add], status=200)


def test_an_idempotency_key_holds_across_a_restart(serve, daemon, orders):
    key = {"Idempotency-Key": "batch-7"}
    daemon.post(f"{ORDERS}/append", {"files": [data_file(orders, 3)]}, headers=key, status=200)
    daemon.stop()
    again = serve(orders).post(f"{ORDERS}/append", {"files": [data_file(orders, 3)]}, headers=key)
    assert (again.status, again.json["duplicate"], orders.version) == (200, True, 2)


def test_concurrent_appends_each_land_once(daemon, orders):
    paths = [data_file(orders, n) for n in range(200)]
    with ThreadPoolExecutor(16) as writers:
        replies = writers.map(
            lambda path: daemon.post(f"{ORDERS}/append", {"files": [path]}), paths
        )
        assert {reply.status for reply in replies} == {200}
    added = [add["path"] for n in orders.versions[2:] for add in orders.actions(n, "add")]
    assert sorted(added) == sorted(paths)


def every_write(table):
    add = table.write_file({"id": [3], "note": ["c"]})
    yield from [
        ("POST", "widen", widening(type="decimal(25,0)")),
        ("POST", "commits", [add]),
        ("POST", "append", {"files": [add["add"]["path"]]}),
    ]
    for name in ("enable", "repair", "checkpoint", "rewrite", "drop-feature"):
        yield "POST", name, None


def test_dry_run_works_on_every_write(daemon, orders):
    writes = list(every_write(orders))
    writes.append(("PUT", "log/2", writes[1][2]))
    before = orders.contents()
    for method, route, body in writes:
        reply = daemon.request(method, f"{ORDERS}/{route}?dry_run=true", body, status=200)
        assert (reply.json["dry_run"], reply.json["committed"]) == (True, False), route
    assert orders.contents() == before


def test_a_dry_run_daemon_creates_no_file(serve, orders, new_table):
    absent = new_table(name="absent")
    writes = list(every_write(orders))
    before = orders.contents()
    daemon = serve("--dry-run", orders, absent, config={"policy": {"prune": "rewrite"}})
    for method, route, body in writes:
        reply = daemon.request(method, f"{ORDERS}/{route}?dry_run=false", body, status=200)
        assert (reply.json["dry_run"], reply.headers["Deltawarden-Dry-Run"]) == (True, "true")
    verbatim = daemon.put(f"{ORDERS}/log/2", writes[1][2], status=202)
    assert verbatim.json["committed"] is False
    daemon.put(f"{ORDERS}/log/2", [narrowing(orders)], status=422)
    daemon.post("/v1/tables/absent/create", schema(id="long"), status=200)
    daemon.stop()
    assert orders.contents() == before
    assert not absent.path.exists()


WRONG = [
    ("GET", "/v1/tables/ordres", None, 404, 'did you mean "orders"'),
    ("GET", "/v1/table", None, 404, "/v1/tables"),
    ("POST", f"{ORDERS}/apend", {}, 404, "/append"),
    ("GET", f"{ORDERS}/append", None, 405, "POST"),
    ("GET", "/v1/tables/orders%00x", None, 400, "percent-encode"),
    ("GET", "/v1/tables/..%2Forders", None, 404, 'did you mean "orders"'),
    ("GET", "/v1/jobs/1", None, 404, "restart"),
    ("DELETE", "/v1/jobs/1?dry_run=true", None, 400, "no parameters"),
    ("PUT", f"{ORDERS}/log/-1", "{}", 400, "whole number"),
    ("PUT", f"{ORDERS}/log/{2**70}", "{}", 400, "whole number"),
    ("PUT", f"{ORDERS}/log/2?read_version=0", "{}", 400, "leave out"),
    ("POST", f"{ORDERS}/widen?dryrun=true", widening(), 400, 'did you mean "dry_run"'),
    ("POST", f"{ORDERS}/widen?dry_run=maybe", widening(), 400, "true or false"),
    ("POST", f"{ORDERS}/widen?dry_run=true", widening() | {"dry_run": False}, 400, "once"),
    ("POST", f"{ORDERS}/widen", {"changes": [{"colum": "id"}]}, 400, 'did you mean "column"'),
    ("POST", f"{ORDERS}/widen", {"changes": ["id"]}, 400, '"column"'),
    ("POST", f"{ORDERS}/widen", {}, 400, "for example"),
    ("POST", f"{ORDERS}/widen", "{'changes': []}", 400, "double quotes"),
    ("POST", f"{ORDERS}/widen", "[" * 100_000, 400, "check the brackets"),
    ("POST", f"{ORDERS}/append", {"file": ["a"]}, 400, 'did you mean "files"'),
    ("POST", f"{ORDERS}/append", {"files": "a"}, 400, "a list"),
    ("POST", f"{ORDERS}/append", {"files": ["a"], "txn": {"appId": "a"}}, 400, "version"),
    ("POST", f"{ORDERS}/commits?read_version=1.5", "{}", 400, "whole number"),
    ("POST", f"{ORDERS}/commits?read_version=-1", "{}", 400, "0 or more"),
    ("POST", f"{ORDERS}/rewrite", {"prun": True}, 400, 'did you mean "prune"'),
]


def test_a_wrong_request_gets_a_remedy(daemon, orders):
    for method, path, body, status, hint in WRONG:
        reply = daemon.request(method, path, body, status=status)
        assert hint in reply.json["hint"], (path, reply.json)
        assert reply.json["status"] == status
    assert orders.version == 1


def test_a_body_as_an_editor_saved_it(daemon):
    body = json.dumps(widening(), indent=2).replace("\n", "\r\n").encode("utf-16")
    assert daemon.post(f"{ORDERS}/widen", body, status=200).json["committed"]


def test_paths_stay_inside_the_table(daemon, orders, new_table):
    other = orders_table(new_table, "other")
    outside = other.path / data_file(other, 9)
    (orders.path / "link.parquet").symlink_to(outside)
    for path in (str(outside), f"../other/{outside.name}", "link.parquet", f"file://{outside}"):
        assert daemon.post(f"{ORDERS}/append", {"files": [path]}).status == 422, path
    assert orders.version == 1
