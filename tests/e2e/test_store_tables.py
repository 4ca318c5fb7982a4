"""The program on tables in object stores, with delta-rs as referee and rival."""

import json
import uuid
from concurrent.futures import ThreadPoolExecutor

import pyarrow as pa
import pytest
from deltalake import CommitProperties, DeltaTable, write_deltalake

from harness import deltars_rows, run, schema, wait_until, write_ids
from harness.scripted import Response
from harness.serving import ORDERS, await_job, await_version, findings, metrics, widening

WIDE = 6178466636
QUICK_POLLS = {"remote_poll_seconds": 0.05, "remote_max_poll_seconds": 0.1}
NO_POLLS = {"remote_poll_seconds": 3600, "remote_max_poll_seconds": 3600}


class CloudTable:
    """A table named orders. The program reaches it through the proxy, and delta-rs directly."""

    def __init__(self, cloud, proxy, folder, open_store):
        self.cloud, self.folder, self.url = cloud, folder, cloud.new_url()
        self.settings = cloud.settings(proxy.url) | {"DELTAWARDEN_STORE_RETRIES": "1"}
        self.store = open_store(self.url, cloud.settings())

    def run(self, command, *args, **options):
        return run(command, self.url, *args, "--json", env=self.settings, **options)

    def create(self, *flags):
        (self.folder / "schema.json").write_text(json.dumps(schema(id="integer")))
        self.run("create", "--schema", self.folder / "schema.json", *flags)
        return self

    def local_file(self, ids, type="int32"):
        return write_ids(self.folder / f"{uuid.uuid4()}.parquet", ids, type)

    def upload(self, ids, type="int32"):
        """Puts a data file into the table, uncommitted, and returns its key."""
        path = self.local_file(ids, type)
        assert self.store.stream(key=path.name, source=path) == {}
        return path.name

    def config(self, **more):
        return {"tables": [{"name": "orders", "uri": self.url, "storage": self.settings}], **more}

    def actions(self, version):
        text = self.store.get(key=f"_delta_log/{version:020}.json")["body"]
        return [json.loads(line) for line in text.splitlines()]

    def ids(self):
        rows = deltars_rows(self.url, storage_options=self.cloud.deltars_options())
        return [row["id"] for row in rows]


@pytest.fixture
def table(cloud, proxy, tmp_path, open_store):
    return CloudTable(cloud, proxy, tmp_path, open_store)


def test_the_life_of_a_column(table):
    table.create()
    table.run("append", table.local_file([1, 2]))
    table.run("append", table.local_file([WIDE], "int64"), code=1)
    table.run("widen", "id", "long", "--enable")
    table.run("append", table.upload([WIDE], "int64"))
    assert table.run("status").json["type_changes"]
    table.run("prune", code=1)
    assert table.run("rewrite").json["rewritten_files"] == 1
    assert table.run("prune").json["pruned_columns"] == ["id"]
    assert table.run("drop-feature").json["dropped_features"] == ["typeWidening"]

    assert table.ids() == [1, 2, WIDE]
    assert table.run("audit", "--deep").codes == []
    lake = table.url.removesuffix("/orders")
    found = run("audit", "--recursive", lake, "--json", env=table.settings).json["tables"]
    assert [entry["table"] for entry in found] == [table.url]


def test_a_repeat_is_told_from_a_reused_name(table):
    table.create()
    live, staged = table.upload([1]), table.upload([2], "int16")
    table.run("append", live, staged, "--upcast")
    for key in (live, staged):
        assert table.run("append", key, "--upcast").json["duplicate"]
    assert table.ids() == [1, 2]
    for key in (live, staged):
        table.store.remove(key=key)
        assert table.store.stream(key=key, source=table.local_file([3, 4, 5], "int16")) == {}
        assert table.run("append", key, "--upcast", code=1).json["code"] == "file_name_reused"


def test_the_daemon_commits_rewrites_and_watches(table, serve):
    table.create("--enable")
    daemon = serve(config=table.config(watch=QUICK_POLLS))
    daemon.post(f"{ORDERS}/append", {"files": [table.upload([1, 2])]}, status=200)
    daemon.post(f"{ORDERS}/widen", widening(), status=200)
    job = daemon.post(f"{ORDERS}/rewrite", {"prune": True}, status=202).json
    assert await_job(daemon, job)["state"] == "done"
    status = daemon.get(ORDERS).json
    assert not status["type_changes"]
    assert findings(daemon) == []

    metadata = next(action["metaData"] for action in table.actions(0) if "metaData" in action)
    narrowed = {"metaData": metadata | {"schemaString": json.dumps(schema(id="short"))}}
    version = status["version"] + 1
    table.store.put(key=f"_delta_log/{version:020}.json", body=json.dumps(narrowed) + "\n")
    await_version(daemon, version)
    assert {finding["version"] for finding in findings(daemon)} == {version}
    assert any(name.startswith("store_requests_total") for name in metrics(daemon))
    table.run("audit", code=1)


@pytest.mark.parametrize("cloud", ["s3", "azure"], indirect=True)
def test_delta_rs_races_the_daemon_and_nothing_is_lost(table, cloud, serve):
    table.create()
    daemon = serve(config=table.config())
    files = [table.upload([number]) for number in range(24)]
    patient = CommitProperties(max_commit_retries=200)

    def ours(first):
        for key in files[first::2]:
            daemon.post(f"{ORDERS}/append", {"files": [key]}, status=200)

    def theirs(first):
        delta = DeltaTable(table.url, storage_options=cloud.deltars_options())
        for number in range(first, first + 6):
            rows = pa.table({"id": pa.array([number], "int32")})
            write_deltalake(delta, rows, mode="append", commit_properties=patient)

    with ThreadPoolExecutor(4) as pool:
        writers = [pool.submit(theirs, 24), pool.submit(theirs, 30)]
        wait_until(lambda: daemon.get(ORDERS).json["version"] > 0, "delta-rs to be under way")
        for writer in [*writers, pool.submit(ours, 0), pool.submit(ours, 1)]:
            writer.result()
    assert table.ids() == list(range(36))
    assert table.run("audit", "--deep").codes == []


def test_a_commit_whose_reply_is_lost_lands_once(table, proxy):
    table.create()
    proxy.lose_reply(lambda request: request.is_commit)
    assert table.run("append", table.local_file([1])).json["version"] == 1
    assert proxy.script == proxy.forward
    assert table.run("status").json["version"] == 1
    assert table.ids() == [1]


def test_a_commit_that_did_not_land_is_sent_again_to_the_same_version(table, proxy):
    table.create()
    proxy.take()

    def fail_first_commit(request):
        is_first = [seen for seen in proxy.requests if seen.is_commit] == [request]
        return Response(500) if is_first else proxy.forward(request)

    proxy.script = fail_first_commit
    assert table.run("append", table.local_file([1])).json["version"] == 1
    first, second = (request for request in proxy.take() if request.is_commit)
    assert (first.key, first.body) == (second.key, second.body)
    assert table.ids() == [1]


@pytest.mark.parametrize("cloud", ["s3"], indirect=True)
def test_a_commit_that_cannot_be_settled_exits_5_and_deletes_nothing(table, proxy):
    table.create()
    proxy.lose_reply(lambda request: request.is_commit, afterwards=lambda _: Response(500))
    problem = table.run("append", table.local_file([1]), code=5).json
    assert f"{1:020}.json" in problem["detail"] + problem["hint"]
    assert not any(seen.method == "DELETE" and "probe" not in seen.key for seen in proxy.take())
    assert table.ids() == [1]


def test_an_uncontended_append_is_one_footer_and_one_write(table, proxy, serve):
    table.create()
    daemon = serve(config=table.config(watch=NO_POLLS))
    daemon.post(f"{ORDERS}/append", {"files": [table.upload([1])]}, status=200)
    key = table.upload([2])
    proxy.take()
    daemon.post(f"{ORDERS}/append", {"files": [key]}, status=200)
    sent = [(request.is_write, request.key.split("/")[-1]) for request in proxy.take()]
    assert sent == [(False, key), (True, f"{2:020}.json")]


def test_an_idle_poll_is_one_read_of_the_next_version(table, proxy, serve):
    table.create()
    await_version(serve(config=table.config(watch=QUICK_POLLS)), 0)
    proxy.take()
    wait_until(lambda: len(proxy.requests) >= 3, "the start-up to be over")
    proxy.take()
    wait_until(lambda: len(proxy.requests) >= 4, "four polls")
    polls = {(request.method, request.key.split("/")[-1]) for request in proxy.take()}
    assert polls == {("GET", f"{1:020}.json")}


def test_audits_and_dry_runs_send_only_reads(table, proxy, serve):
    table.create("--enable")
    table.run("append", table.local_file([1]))
    table.run("widen", "id", "long")
    proxy.take()
    table.run("status")
    table.run("audit", "--deep")
    table.run("append", table.local_file([2], "int64"), "--dry-run")
    table.run("widen", "id", "decimal(20,0)", "--dry-run")
    for command in ("rewrite", "repair", "checkpoint", "drop-feature"):
        table.run(command, "--dry-run")
    daemon = serve("--dry-run", config=table.config())
    daemon.post(f"{ORDERS}/append", {"files": [table.upload([3], "int64")]}, status=200)
    daemon.stop()
    assert {request.method for request in proxy.take()} == {"GET"}


@pytest.mark.parametrize("cloud", ["s3"], indirect=True)
def test_a_failure_exits_4_and_shows_no_secret(table, serve):
    table.settings |= {"AWS_SECRET_ACCESS_KEY": "wrong-secret"}
    result = table.run("status", code=4)
    assert result.json["code"] == "bad_credentials"
    daemon = serve(config=table.config())
    reply = daemon.get(ORDERS)
    assert reply.json["code"] == "bad_credentials"
    pages = [daemon.get(path).text for path in ("/", "/v1/tables", f"{ORDERS}/findings")]
    assert "wrong-secret" not in "".join([result.out, result.err, reply.text, daemon.log, *pages])


def test_a_secret_in_a_url_is_not_echoed():
    for command in ("status", "audit"):
        for flags in ([], ["--json"]):
            result = run(command, "az://lake/t?sv=1&sig=hidden", *flags, code=2)
            assert "hidden" not in result.out + result.err
