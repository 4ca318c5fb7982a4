"""The daemon in front of a store whose requests can be counted, held and failed."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import run, wait_until
from harness.scripted import Proxy, Response
from harness.serving import (
    ORDERS,
    await_job,
    await_version,
    entry,
    findings,
    listed,
    narrowing,
    orders_table,
    widening,
)


class Remote:
    """An orders table in S3, which the daemon reaches through a proxy."""

    def __init__(self, s3, proxy, local):
        self.url, self.direct, self.proxy, self.local = s3.new_url(), s3.settings(), proxy, local
        self.entry = {"name": "orders", "uri": self.url, "storage": s3.settings(proxy.url)}
        self.holding, self.released = threading.Event(), threading.Event()
        self.sample = local.path / local.live_files()[0]["path"]
        run("create", self.url, "--like", self.sample, "--enable", env=self.direct)
        run("append", self.url, self.sample, env=self.direct)

    def hold(self, matches):
        """Makes matching requests wait until `released` is set."""

        def script(request):
            if matches(request):
                self.holding.set()
                self.released.wait(60)
            return self.proxy.forward(request)

        self.proxy.script = script


@pytest.fixture
def remote(s3, new_table, serve):
    """It names `serve` so that held requests are released before the daemons stop."""
    with Proxy(s3.port) as proxy:
        table = Remote(s3, proxy, orders_table(new_table, "local"))
        yield table
        table.released.set()


def test_an_idle_poll_is_one_request_and_polls_slow_down(serve, remote):
    watch = {"remote_poll_seconds": 0.05, "remote_max_poll_seconds": 0.4}
    daemon = serve(config={"tables": [remote.entry], "watch": watch})
    run("widen", remote.url, "id", "long", env=remote.direct)
    await_version(daemon, 2)
    time.sleep(1.5)
    remote.proxy.take()
    started = time.monotonic()
    time.sleep(1.3)
    polls, elapsed = remote.proxy.take(), time.monotonic() - started
    assert {(poll.method, poll.path[-25:]) for poll in polls} == {("GET", f"{3:020}.json")}
    assert len(polls) <= elapsed / 0.4 + 2


def test_hung_tables_stall_no_other(serve, remote):
    remote.hold(lambda request: "/hung" in request.target or "%2Fhung" in request.target)
    hung = [remote.entry | {"name": f"hung{n}", "uri": f"s3://lake/hung{n}"} for n in range(40)]
    tables = [*hung, remote.entry, entry(remote.local)]
    daemon = serve(config={"tables": tables, "watch": {"remote_max_poll_seconds": 1}})
    remote.local.commit(narrowing(remote.local))
    run("widen", remote.url, "id", "long", env=remote.direct)
    wait_until(lambda: findings(daemon, "local"), timeout=10)
    await_version(daemon, 2)
    assert listed(daemon)["hung0"]["health"] == "starting"
    for path in ("/", "/metrics", "/healthz"):
        daemon.get(path, status=200)


def test_a_table_recovers_when_its_store_does(serve, remote):
    watch = {"remote_poll_seconds": 0.05, "remote_max_poll_seconds": 0.1}
    daemon = serve(config={"tables": [remote.entry], "watch": watch})
    remote.proxy.play(Response(403, "<Error><Code>AccessDenied</Code></Error>"))
    wait_until(lambda: listed(daemon)["orders"]["health"] == "unreadable")
    assert "testsecret" not in daemon.log + daemon.get("/").text
    remote.proxy.script = remote.proxy.forward
    wait_until(lambda: listed(daemon)["orders"]["health"] == "ok")


def test_a_stop_waits_for_a_commit_in_flight(serve, remote):
    daemon = serve(config={"tables": [remote.entry]})
    latecomer = daemon.connect()
    latecomer.request("GET", "/healthz")
    latecomer.getresponse().read()
    remote.hold(lambda request: request.is_commit)
    with ThreadPoolExecutor() as client:
        reply = client.submit(daemon.post, f"{ORDERS}/widen", widening())
        assert remote.holding.wait(30)
        daemon.process.terminate()
        wait_until(lambda: "stopping" in daemon.log)
        latecomer.request("POST", f"{ORDERS}/checkpoint")
        assert latecomer.getresponse().status == 503
        remote.released.set()
        assert (reply.result().status, reply.result().json["version"]) == (200, 2)
    latecomer.close()
    assert daemon.process.wait(30) == 0


def test_a_job_shows_progress_and_can_be_cancelled_and_resumed(serve, remote):
    daemon = serve(config={"tables": [remote.entry]})
    daemon.post(f"{ORDERS}/widen", widening(), status=200)
    remote.hold(lambda request: request.is_write and request.path.endswith(".parquet"))
    key = {"Idempotency-Key": "tonight"}
    job = daemon.post(f"{ORDERS}/rewrite", {"prune": True}, headers=key, status=202).json
    assert remote.holding.wait(30)
    now = daemon.get(f"/v1/jobs/{job['id']}").json
    assert (now["state"], now["progress"]["files_total"]) == ("running", 1)
    assert "<progress value=" in daemon.get("/").text
    assert daemon.post(f"{ORDERS}/rewrite", headers=key, status=202).json["id"] == job["id"]
    assert job["id"] in daemon.post(f"{ORDERS}/drop-feature", status=409).json["hint"]

    assert daemon.delete(f"/v1/jobs/{job['id']}", status=200).json["cancel_requested"]
    remote.released.set()
    assert await_job(daemon, job)["state"] == "cancelled"
    assert daemon.get(ORDERS).json["type_changes"]
    again = daemon.post(f"{ORDERS}/rewrite", {"prune": True}, status=202).json
    assert await_job(daemon, again)["state"] == "done"
    assert daemon.get(ORDERS).json["type_changes"] == []


def test_a_dry_run_daemon_sends_only_reads(serve, remote):
    daemon = serve("--dry-run", config={"tables": [remote.entry]})
    daemon.post(f"{ORDERS}/widen", widening(), status=200)
    daemon.post(f"{ORDERS}/checkpoint", status=200)
    assert {request.is_write for request in remote.proxy.take()} == {False}


def test_tables_are_found_under_a_prefix(serve, cloud, new_table):
    local = orders_table(new_table)
    root = cloud.new_url()
    sample = local.path / local.live_files()[0]["path"]
    run("create", f"{root}/a b/50% é", "--like", sample, env=cloud.settings())
    daemon = serve(config={"roots": [{"uri": root, "storage": cloud.settings()}]})
    await_version(daemon, 0, "a b/50% é")
