"""--server gives the same output and exit codes as a local run."""

import json
import os
import re

import pytest

from harness import duckdb_rows, free_port, run, schema, write_ids
from harness.environment import BINARY
from harness.program import run_program
from harness.scripted import HANG_UP, Response, Scripted
from harness.terminal import run_on_terminal
from harness.tls import self_signed, trusting

TOKEN = "a-token-that-is-long-enough"


@pytest.fixture
def outside(tmp_path):
    return write_ids(tmp_path / "in/city=Oslo/a.parquet", [1, 2])


@pytest.mark.parametrize("form", [[], ["--json"]], ids=["text", "json"])
def test_the_life_of_a_column_reads_the_same(new_table, serve, outside, tmp_path, form):
    local, served = new_table(name="a/orders"), new_table(name="b/orders")
    local.path.parent.mkdir()
    url = serve(served).url
    (tmp_path / "schema").write_text(json.dumps(schema(id="integer", city="string")), "utf-16")
    (tmp_path / "txn").write_text('{"txn":{"appId":"a","version":1}}\n')
    create = ["create", "--schema", tmp_path / "schema", "--partition-by", "city"]
    steps = [
        (4, ["status"]),
        (0, ["create", "--like", outside, "--dry-run"]),
        (0, create),
        (0, ["append", outside, "--txn", "job:1"]),
        (0, ["append", outside, "--txn", "job:1"]),
        (0, ["append", outside, "--partition", "city=Bern", "--idempotency-key", "k 1"]),
        (1, ["append", "absent.parquet", "--partition", "city=Bern"]),
        (1, ["widen", "id", "long"]),
        (0, ["enable", "--dry-run"]),
        (0, ["enable"]),
        (0, ["widen", "id", "long", "--dry-run"]),
        (0, ["widen", "id", "long"]),
        (1, ["widen", "id", "double"]),
        (0, ["commit", tmp_path / "txn", "--read-version", 4]),
        (3, ["commit", tmp_path / "txn", "--read-version", 4, "--verbatim"]),
        (0, ["status"]),
        (0, ["status", "--version", 1]),
        (4, ["status", "--version", 99]),
        (0, ["audit", "--deep", "--since", 1]),
        (1, ["prune"]),
        (0, ["repair"]),
        (0, ["rewrite", "--dry-run"]),
        (0, ["rewrite", "--prune"]),
        (0, ["checkpoint"]),
        (0, ["drop-feature", "--truncate-history", "--retain", 1.5, "--dry-run"]),
        (0, ["drop-feature"]),
    ]

    def comparable(result, table):
        """Without what differs between two tables: names, times and the size of the log."""
        text = (result.out + result.err).replace(str(table), "TABLE")
        text = re.sub(r"[0-9a-f-]{36}|\d{4}-\d\d-\d\d[T ][\d:.]+", "_", text)
        return re.sub(r"((checkpoint|log)[_ ]bytes\W+)[\d.]+", r"\1", text)

    for code, (command, *rest) in steps:
        here = run(command, "orders", *rest, *form, code=code, cwd=local.path.parent)
        there = run(command, "orders", *rest, *form, "--server", url, code=code)
        assert comparable(there, served) == comparable(here, local), command
    assert duckdb_rows(served) == duckdb_rows(local)
    assert [row["city"] for row in duckdb_rows(served)] == ["Bern", "Oslo"] * 2


def test_a_rewrite_is_planned_and_finished_through_the_daemon(table, serve):
    table.append({"id": [1]})
    remote = ("orders", "--server", serve(table).url)
    run("widen", *remote, "id", "long")
    units = run("rewrite", *remote, "--plan").out
    assert units == run("rewrite", table, "--plan").out
    results = run("rewrite", table, "--work", "-", stdin=units).out
    done = run("rewrite", *remote, "--finish", "-", "--prune", "--json", stdin=results).json
    assert done["pruned_columns"] == ["id"]


def test_copies_are_removed_after_a_refusal(new_table, serve, outside):
    table = new_table(schema(id="string"))
    remote = (table.name, outside, "--server", serve(table).url)
    run("append", *remote, code=1)
    assert "a dry run copies nothing" in run("append", *remote, "--dry-run", code=2).err
    assert list(table.path.rglob("*.parquet")) == []


def test_a_recursive_audit_covers_the_daemons_tables(new_table, serve):
    names = ["eu-a", "eu-b", "us-a"]
    url = serve(*(new_table(schema(id="integer"), name=name) for name in names)).url
    for prefixes, expected in (([], names), (["eu-"], names[:2])):
        report = run("audit", *prefixes, "--recursive", "--server", url, "--json").json
        assert [entry["table"] for entry in report["tables"]] == expected
    run("audit", "asia-", "--recursive", "--server", url, code=4)


def test_the_token_comes_from_the_environment_or_a_file(table, serve, tmp_path):
    url = serve(table, config={"tokens": [{"name": "ann", "token": TOKEN, "role": "admin"}]}).url
    (tmp_path / "token").write_text(TOKEN + "\r\n", "utf-8-sig")
    for token in (None, "another"):
        refusal = run("status", "orders", "--server", url, env={"DELTAWARDEN_TOKEN": token}, code=2)
        assert "--token-file" in refusal.err and "Bearer" not in refusal.err
    run("status", "orders", "--server", url, env={"DELTAWARDEN_TOKEN": TOKEN})
    run("widen", "orders", "id", "long", "--server", url, "--token-file", tmp_path / "token")
    assert "ann" in table.newest("commitInfo").values()


def test_secrets_are_not_repeated_and_cannot_add_headers():
    address = f"127.0.0.1:{free_port()}"
    assert (
        "hunter2" not in run("status", "t", "--server", f"http://a:hunter2@{address}", code=2).err
    )
    two_lines = {"DELTAWARDEN_TOKEN": "hunter2\r\nX: y"}
    assert "hunter2" not in run("status", "t", "--server", address, env=two_lines, code=2).err
    run("append", "t", "f", "--server", address, "--idempotency-key", "k\r\nX: y", code=2)


def test_a_unix_socket(table, serve, tmp_path):
    url = serve(table, unix=tmp_path / "s").url
    assert run("widen", "orders", "id", "long", "--server", url, "--json").json["version"] == 1


def test_a_socket_that_cannot_be_opened_says_why(table, serve, tmp_path):
    absent = run("status", "orders", "--server", f"unix:{tmp_path}/absent", code=4).err
    assert "No such file" in absent and "localhost" not in absent
    command = [BINARY, "status", "orders", "--server", serve(table, unix=tmp_path / "s").url]
    (tmp_path / "s").chmod(0)
    if os.geteuid() == 0:  # root opens any socket, unless it gives that right up
        command = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-all", *command]
    closed = run_program(*command, code=4).err
    assert "Permission denied" in closed and "may write to the socket" in closed


def test_a_loopback_daemon_is_reached_without_the_proxy(table, serve):
    proxy = {"http_proxy": f"http://127.0.0.1:{free_port()}", "no_proxy": None, "NO_PROXY": None}
    run("status", "orders", "--server", serve(table).url + "/", env=proxy)


@pytest.mark.parametrize(
    ("address", "is_direct"),
    [
        ("LOCALHOST:{port}", True),
        ("127.1:{port}", True),
        ("localhost:{port}/behind/a/prefix", True),
        ("127.lake.invalid:{port}", False),
    ],
)
def test_only_a_loopback_host_is_spared_the_proxy(address, is_direct):
    with Scripted() as server, Scripted() as proxy:
        env = {"http_proxy": proxy.url, "no_proxy": None, "NO_PROXY": None}
        run("status", "t", "--server", address.format(port=server.server_port), env=env, code=4)
    assert (len(server.requests), len(proxy.requests)) == ((1, 0) if is_direct else (0, 1))


def test_tls_is_verified(table, serve, tmp_path):
    tls = self_signed(tmp_path, "test")
    url = serve(table, config={"tls": tls}, tls=trusting(tls)).url
    assert "--ca-file" in run("enable", "orders", "--server", url, code=4).err
    run("status", "orders", "--server", url, "--ca-file", tls["certificate"])
    other_name = url.replace("127.0.0.1", "localhost")
    mismatch = run("status", "t", "--server", other_name, "--ca-file", tls["certificate"], code=4)
    assert "certificate lists" in mismatch.err and "--ca-file" not in mismatch.err


def test_the_wrong_scheme_is_named_and_leaves_no_doubt(table, serve, tmp_path):
    tls = self_signed(tmp_path, "test")
    secure = serve(table, config={"tls": tls}, tls=trusting(tls)).url
    for address in (secure.replace("https", "http"), secure.removeprefix("https://")):
        problem = run("widen", "orders", "id", "long", "--server", address, "--json", code=4).json
        assert problem["code"] == "server_unreachable" and secure in problem["hint"]
    plain = serve(table).url
    assert "use http://" in run("enable", "t", "--server", plain.replace(":", "s:", 1), code=4).err


@pytest.fixture
def answering(scripted):
    """answering(*replies) serves each (status, body) once; None hangs up. Returns the URL.

    Its `requests` are those so far.
    """
    left = []
    server = scripted(lambda _: left.pop(0))

    def start(*replies):
        left.extend(Response(each[0], json.dumps(each[1])) if each else HANG_UP for each in replies)
        return server.url

    start.requests = server.requests
    yield start
    assert left == []


def test_a_daemon_that_is_down_got_nothing():
    problem = run("enable", "t", "--server", f"127.0.0.1:{free_port()}", "--json", code=4).json
    assert (problem["code"], problem["retryable"]) == ("server_unreachable", True)


@pytest.mark.parametrize(
    "reply", [None, (502, "Bad Gateway"), (200, "not ours"), (503, {"kind": "new", "code": "new"})]
)
def test_a_write_without_an_answer_has_an_unknown_outcome(answering, reply):
    run("enable", "t", "--server", answering(reply), code=5)
    run("enable", "t", "--dry-run", "--server", answering(reply), code=4)
    run("status", "t", "--server", answering(reply), code=4)


def test_copies_stay_after_an_unknown_outcome(table, answering, outside):
    url = answering((200, {"location": str(table)}), None)
    run("append", "orders", outside, "--server", url, code=5)
    assert len(list(table.path.rglob("*.parquet"))) == 1


def test_a_full_queue_is_tried_again(answering):
    busy = (429, {"kind": "busy", "code": "queue_full"})
    url = answering(busy, busy, (200, {"version": 7, "committed": True}))
    assert run("append", "t", "a.parquet", "--server", url).out == "Committed version 7.\n"


def test_a_job_survives_a_lost_poll_but_not_a_restart(answering):
    running = (202, {"id": "1", "state": "running"})
    done = (200, {"id": "1", "state": "done", "result": {"version": 3}})
    survived = run("rewrite", "t", "--json", "--server", answering(running, None, done))
    assert survived.json["version"] == 3
    forgotten = (404, {"kind": "not_found", "code": "no_such_job"})
    run("rewrite", "t", "--server", answering(running, forgotten), code=5)


def test_a_jobs_progress_is_shown(answering):
    figures = {"files_done": 1, "files_total": 4, "bytes_done": 1 << 20, "bytes_total": 4 << 20}
    running = (200, {"id": "1", "state": "running", "progress": {"step": "rewriting", **figures}})
    url = answering(*[running] * 10, (200, {"state": "done", "result": {"version": 3}}))
    shown = run_on_terminal("rewrite", "t", "--server", url).out
    assert re.search(r"rewriting: 1/4 files, 1.0 MiB/4.0 MiB, .+/s, 0:\d\d:\d\d left", shown)


def test_ctrl_c_cancels_the_job_and_waits_for_its_end(answering):
    running = (200, {"id": "1", "state": "running"})
    cancelled = (200, {"state": "cancelled", "error": {"kind": "cancelled", "detail": "stopped"}})
    url = answering(running, running, running, cancelled)
    stopped = run_on_terminal("rewrite", "t", "--server", url, interrupt=True)
    methods = [request.method for request in answering.requests]
    assert (stopped.code, methods) == (4, ["POST", "GET", "DELETE", "DELETE"])
    assert "stopped" in stopped.out
