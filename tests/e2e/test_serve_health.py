"""Each way in which the daemon fails at its job shows everywhere, and clears with its cause."""

import html
import json
import os
import pwd
import re
import socket

import pytest

from harness import BINARY, ROOT, run, wait_until
from harness.daemon import Daemon
from harness.environment import installed
from harness.memory_cloud import MemoryCloud
from harness.program import run_installed
from harness.scripted import Response
from harness.serving import (
    ORDERS,
    await_job,
    data_file,
    entry,
    findings,
    listed,
    metrics,
    orders_table,
    problems,
    reload,
    widening,
)
from harness.tables import write_ids

QUICK = {"watch": {"poll_seconds": 0.05, "discovery_seconds": 0.05}}
TOKENS = [
    {"name": "viewer", "role": "read", "token": "viewer-secret"},
    {"name": "loader", "role": "append", "token": "loader-secret", "tables": ["orders"]},
    {"name": "boss", "role": "admin", "token": "boss-secret"},
]


class Operator:
    """Looks at a daemon in every way that an operator can."""

    def __init__(self, daemon, manager, folder):
        self.daemon, self.manager, self.folder = daemon, manager, folder
        self.status, self.token, self.scrapes = None, None, []

    def status_line(self):
        try:
            while True:
                for line in self.manager.recv(4096, socket.MSG_DONTWAIT).decode().splitlines():
                    if line.startswith("STATUS="):
                        self.status = line.removeprefix("STATUS=")
        except BlockingIOError:
            return self.status

    def sees(self, health, kinds, status):
        """Waits until the probes, /v1/health, systemd and the page agree. Scrapes the metrics."""
        probe = {"status": "ok", "health": health, "problems": kinds}
        wait_until(lambda: self.daemon.get("/healthz", status=200).json == probe, str(probe))
        assert self.daemon.get("/readyz", status=200).json == probe
        wait_until(lambda: self.status_line() == status, f"the status {status!r}")
        self.scrapes.append(metrics(self.daemon, token=self.token))
        found = problems(self.daemon, token=self.token)
        assert list(found) == kinds
        page = html.unescape(self.daemon.get("/", token=self.token, status=200).text)
        assert [
            each for each in found.values() if each["message"].lower() not in page.lower()
        ] == []
        return found[kinds[0]] if kinds else None

    def sees_all_well(self):
        self.sees("ok", [], "Serving")

    def expect_alerts(self, *expected):
        """Prometheus gets each scrape for 20 minutes. `expected` fires 10 minutes into each."""
        names = {name for scrape in self.scrapes for name in scrape}
        series = [
            {
                "series": f"deltawarden_{name}",
                "values": " ".join(
                    f"{scrape[name]:f}x19" if name in scrape else "stale _x19"
                    for scrape in self.scrapes
                ),
            }
            for name in names
        ]
        assert len(expected) == len(self.scrapes)
        checks = [
            {
                "expr": 'group by (alertname) (ALERTS{alertstate="firing"})',
                "eval_time": f"{20 * index + 10}m",
                "exp_samples": [
                    {"labels": f'{{alertname="Deltawarden{name}"}}', "value": 1} for name in alerts
                ],
            }
            for index, alerts in enumerate(expected)
        ]
        test = {"interval": "1m", "input_series": series, "promql_expr_test": checks}
        rules = {"rule_files": [str(ROOT / "config/alerts.yaml")], "tests": [test]}
        (self.folder / "alerts.json").write_text(json.dumps(rules))
        run_installed("promtool", "test", "rules", self.folder / "alerts.json")


def bound_by_permissions():
    """What goes before a command, so that permissions bind it even as root."""
    without = "--bounding-set=-dac_override,-dac_read_search"
    return [installed("setpriv"), without] if os.geteuid() == 0 else []


@pytest.fixture
def watch(tmp_path, tmp_path_factory):
    """Starts a daemon that permissions bind even as root, and that reports to a service manager."""
    path = str(tmp_path_factory.mktemp("run") / "notify")
    daemons = []
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(path)

        def start(config, *args):
            env = {"NOTIFY_SOCKET": path, "WATCHDOG_USEC": 300_000}
            daemon = Daemon(tmp_path / "daemon", *args, config=QUICK | config, env=env)
            daemon.command[:0] = bound_by_permissions()
            daemons.append(daemon)
            return Operator(daemon.start(), manager, tmp_path)

        yield start
    for daemon in daemons:
        daemon.stop()


def test_a_missing_or_unreadable_root(watch, tmp_path):
    lake = tmp_path / "lake"
    operator = watch({"roots": [{"uri": lake}]})
    status = "Serving; a root is missing or unreadable"
    problem = operator.sees("error", ["root_unreadable"], status)
    assert (problem["code"], problem["root"]) == ("root_not_found", str(lake))
    (lake / "lost+found").mkdir(0, parents=True)
    operator.sees_all_well()

    (lake / "sales").mkdir(0)
    assert "sales" in operator.sees("warning", ["root_unreadable"], status)["message"]
    lake.chmod(0)
    wait_until(lambda: problems(operator.daemon)["root_unreadable"]["severity"] == "error")
    user = pwd.getpwuid(os.geteuid()).pw_name
    assert f"give the user {user} access" in problems(operator.daemon)["root_unreadable"]["hint"]
    for folder in (lake, lake / "sales", lake / "lost+found"):
        folder.chmod(0o755)
    operator.sees_all_well()
    operator.expect_alerts(["RootUnreadable"], [], ["RootUnreadable"], [])
    assert operator.daemon.log.count("code=root_not_found") == 1


def test_a_lake_whose_disk_is_not_mounted(watch, tmp_path):
    lake, disk = tmp_path / "lake", tmp_path / "disk"
    run("create", lake / "orders", "--like", write_ids(tmp_path / "a.parquet", [1]))
    (lake / "lost+found").mkdir(0)
    operator = watch({"roots": [{"uri": lake}]})
    operator.sees_all_well()
    run_installed(
        *bound_by_permissions(), BINARY, "audit", "--deep", "--config", operator.daemon.config_path
    )

    lake.rename(disk)
    lake.mkdir()
    status = "Serving; a root is missing or unreadable"
    assert "mount its disk" in operator.sees("warning", ["root_unreadable"], status)["hint"]
    disk.rename(lake)
    operator.sees_all_well()
    (lake / "lost+found").chmod(0o755)


def test_an_empty_root_is_a_new_lake_only_if_it_can_be_written(watch, tmp_path):
    (lake := tmp_path / "lake").mkdir(0o555)
    operator = watch({"roots": [{"uri": lake}]})
    operator.sees("warning", ["root_unreadable"], "Serving; a root is missing or unreadable")
    lake.chmod(0o755)
    operator.sees_all_well()


def test_a_write_that_fails_for_the_tables_own_protocol(watch, orders):
    operator = watch({"tables": [entry(orders)]})
    known = orders.newest("protocol")
    unknown = known | {"writerFeatures": [*known["writerFeatures"], "fromTheFuture"]}
    body = {"files": [data_file(orders, 3)]}
    assert operator.daemon.post(f"{ORDERS}/commits", [{"protocol": unknown}]).status >= 400
    operator.sees_all_well()

    orders.commit({"protocol": unknown})
    assert operator.daemon.post(f"{ORDERS}/append", body).json["code"] == "unsupported_feature"
    problem = operator.sees("error", ["table_not_writable"], "Serving; a table takes no writes")
    assert "fromTheFuture" in problem["message"]


def test_a_table_that_takes_no_writes(watch, orders):
    file = data_file(orders, 3)
    orders.log.chmod(0o555)
    operator = watch({"tables": [entry(orders)]})
    daemon = operator.daemon
    problem = operator.sees("error", ["table_not_writable"], "Serving; a table takes no writes")
    assert problem["table"] == "orders" and "Permission denied" in problem["message"]
    daemon.post(f"{ORDERS}/append", {"files": [file]}, status=503)
    daemon.post(f"{ORDERS}/append?dry_run=true", {"files": [file]}, status=200)
    assert daemon.delete(f"{ORDERS}/findings").json["health"] == "error"
    assert listed(daemon)["orders"]["writable"] is False
    orders.log.chmod(0o755)
    operator.sees_all_well()
    assert listed(daemon)["orders"]["health"] == "ok"
    operator.expect_alerts(["TableNotWritable", "TableHasErrors"], [])


def test_a_caller_s_bad_path_leaves_the_table_healthy(serve, orders):
    (orders.path / "cycle").symlink_to("cycle")
    daemon = serve(orders)
    for path in ("cycle", "cycle/a.parquet", "x" * 300, "a/" * 3000 + "b"):
        daemon.post(f"{ORDERS}/append", {"files": [path]}, status=422)
        assert problems(daemon) == {}


def test_a_table_whose_files_cannot_be_checked(watch, orders):
    orders.append({"id": [3], "note": ["c"]}, "private/a.parquet")
    (orders.path / "private").chmod(0)
    operator = watch({"tables": [entry(orders)]})
    daemon = operator.daemon
    operator.sees("warning", ["table_unchecked"], "Serving; a table's files could not be checked")
    assert [each["code"] for each in wait_until(lambda: findings(daemon))] == ["spot_check_failed"]
    assert listed(daemon)["orders"]["health"] == "warning"
    (orders.path / "private").chmod(0o755)
    daemon.get(f"{ORDERS}/audit?deep=true", status=200)
    assert listed(daemon)["orders"]["health"] == "ok"
    operator.sees_all_well()
    operator.expect_alerts(["TableUnchecked"], [])


def test_a_dry_run_daemon_needs_no_write_access(watch, orders):
    orders.log.chmod(0o555)
    watch({"tables": [entry(orders)]}, "--dry-run").sees_all_well()
    orders.log.chmod(0o755)


def test_a_cloud_that_denies_writes_and_a_prefix_that_holds_nothing(serve, tmp_path):
    with MemoryCloud("s3") as cloud:
        cloud.create_table(tmp_path)
        cloud.objects["t/a.parquet"] = write_ids(tmp_path / "a.parquet", [1]).read_bytes()
        config = {"tables": [{"name": "orders", "uri": cloud.table}]}
        daemon = serve(
            config=config | {"roots": [{"uri": f"{cloud.table}ypo"}]}, env=cloud.settings
        )
        root = wait_until(lambda: problems(daemon))["root_unreadable"]
        assert (root["code"], root["severity"]) == ("root_not_found", "warning")
        assert reload(daemon, config)

        denied = Response(403, "<Error><Code>AccessDenied</Code></Error>")
        cloud.script = lambda seen: denied if seen.method == "PUT" else cloud.answer(seen)
        daemon.post(f"{ORDERS}/append", {"files": ["a.parquet"]}, status=503)
        assert list(problems(daemon)) == ["table_not_writable"]
        cloud.script = cloud.answer
        daemon.post(f"{ORDERS}/append", {"files": ["a.parquet"]}, status=200)
        assert problems(daemon) == {}


def test_a_refused_reload(watch, orders):
    config = QUICK | {"tables": [entry(orders)]}
    operator = watch(config)
    assert not reload(operator.daemon, config | {"dry_rum": True})
    problem = operator.sees("error", ["reload_refused"], "Serving; the last reload was refused")
    assert "dry_rum" in problem["message"]
    assert reload(operator.daemon, config)
    operator.sees_all_well()
    operator.expect_alerts(["ReloadRefused"], [])


def test_a_failed_job(watch, orders):
    operator = watch({"tables": [entry(orders)]})
    daemon = operator.daemon

    def job(route, body=None):
        return await_job(daemon, daemon.post(f"{ORDERS}/{route}", body, status=202).json)

    daemon.post(f"{ORDERS}/widen", widening(), status=200)
    orders.path.chmod(0o555)
    failed = job("rewrite")
    assert job("vacuum")["state"] == "done"  # which says nothing about the rewrite
    assert "rewrite" in operator.sees("warning", ["job_failed"], "Serving; a job failed")["message"]
    table = listed(daemon)["orders"]
    assert table["health"] == "warning"
    assert [each["id"] for each in table["failed_jobs"]] == [failed["id"]]
    orders.path.chmod(0o755)
    assert job("rewrite")["state"] == "done"
    operator.sees_all_well()
    operator.expect_alerts(["JobFailed"], [])

    assert job("retype", widening("note", "long"))["state"] == "failed"
    assert [each["code"] for each in findings(daemon)] == ["job_failed"]
    assert daemon.get("/v1/health").json["refusals"][0]["code"] == "value_not_convertible"
    assert daemon.delete(f"{ORDERS}/findings").json["health"] == "ok"


def test_requests_that_are_denied_access(watch, orders):
    operator = watch({"tables": [entry(orders)], "tokens": TOKENS})
    operator.token = "viewer-secret"
    daemon = operator.daemon
    for routine in ("/", "/favicon.ico"):
        daemon.get(routine, status=401)
    operator.sees_all_well()

    for _ in range(2):
        daemon.post(f"{ORDERS}/append?x=query-secret", token="stale-secret", status=401)
    daemon.post(f"{ORDERS}/vacuum", token="loader-secret", status=403)
    removal = [{"remove": {"path": orders.live_files()[0]["path"], "dataChange": True}}]
    daemon.post(f"{ORDERS}/commits", removal, token="loader-secret", status=403)
    daemon.post(f"{ORDERS}/widen", widening(type="short"), token="boss-secret", status=422)
    operator.sees("warning", ["access_refused"], "Serving; requests were denied access")
    reply = daemon.get("/v1/health", token="viewer-secret")
    keys = ("route", "caller", "code", "count", "peer", "table")
    assert [tuple(each[key] for key in keys) for each in reply.json["refusals"]] == [
        (f"POST {ORDERS}/widen", "boss", "unsupported_type_change", 1, "127.0.0.1", "orders"),
        (f"POST {ORDERS}/commits", "loader", "forbidden", 1, "127.0.0.1", "orders"),
        (f"POST {ORDERS}/vacuum", "loader", "forbidden", 1, "127.0.0.1", "orders"),
        (f"POST {ORDERS}/append", None, "unauthorized", 2, "127.0.0.1", "orders"),
    ]
    for code, route in (("unauthorized", "append"), ("forbidden", "commits")):
        assert f'code={code} peer=127.0.0.1 route="POST {ORDERS}/{route}"' in daemon.log
        assert operator.scrapes[-1][f'access_refusals_total{{code="{code}"}}'] == 2
    assert "-secret" not in daemon.log + reply.text

    assert reload(daemon)
    operator.sees_all_well()
    operator.expect_alerts([], ["AccessRefused"], [])


def test_a_unix_socket_s_peer_is_a_user_and_a_process(serve, orders, tmp_path_factory):
    daemon = serve(orders, config={"tokens": TOKENS}, unix=tmp_path_factory.mktemp("run") / "s")
    daemon.get(ORDERS, status=401)
    assert f'peer="uid {os.geteuid()} pid {os.getpid()}" route="GET {ORDERS}"' in daemon.log


def test_a_caller_learns_nothing_of_other_tables(serve, orders, new_table, tmp_path):
    hidden = orders_table(new_table, "hidden")
    hidden.commit_path(1).write_text("{")
    roots = [{"uri": tmp_path / "hidden-lake", "prefix": "hidden."}]
    config = {"tables": [entry(orders), entry(hidden)], "roots": roots, "tokens": TOKENS}
    daemon = serve(config=config)
    assert not reload(daemon, config | {"hidden": 1})
    daemon.get("/v1/tables/hidden", status=401)
    daemon.get("/hidden", status=401)
    assert len(problems(daemon, token="viewer-secret")) == 4
    assert list(problems(daemon, token="loader-secret")) == ["reload_refused"]
    for path in ("/v1/health", "/v1/tables", "/metrics", "/", "/healthz", "/readyz"):
        assert not re.search(r'hidden["\\.-]', daemon.get(path, token="loader-secret").text), path
    daemon.get("/v1/health", status=401)


def test_strangers_cannot_push_other_refusals_out_or_grow_the_metrics(serve, orders):
    daemon = serve(orders, config={"tokens": TOKENS})
    daemon.post(f"{ORDERS}/widen", widening(type="short"), token="boss-secret", status=422)
    daemon.get(ORDERS, status=401)
    metrics(daemon, token="boss-secret")
    series = set(metrics(daemon, token="boss-secret"))
    for number in range(120):
        daemon.get(f"/v1/tables/{number}%0A{'x' * 2000}", status=401)
    reply = daemon.get("/v1/health", token="boss-secret").json
    assert [each["caller"] for each in reply["refusals"]] == [None] * 50 + ["boss"]
    assert reply["health"] == "warning"
    assert set(metrics(daemon, token="boss-secret")) == series
