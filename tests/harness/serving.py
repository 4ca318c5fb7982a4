"""Shorthand for the daemon's tests."""

import re
import signal

from harness.environment import wait_until
from harness.tables import schema

ORDERS = "/v1/tables/orders"


def orders_table(new_table, name="orders", **options):
    """A table that may be widened, with one narrow file, at version 1."""
    table = new_table(schema(id="integer", note="string"), name=name, enable=True, **options)
    table.append({"id": [1, 2], "note": ["a", "b"]})
    return table


def data_file(table, *ids):
    """Writes a file into an orders table and returns its relative path."""
    return table.write_file({"id": list(ids), "note": ["x"] * len(ids)})["add"]["path"]


def widening(column="id", type="long"):
    return {"changes": [{"column": column, "type": type}]}


def narrowing(table):
    """A metaData action that the gate refuses."""
    return table.metadata_action(schema(id="short", note="string"))


def entry(table, **more):
    return {"name": table.name, "uri": str(table), **more}


def listed(daemon, **options):
    return {table["name"]: table for table in daemon.get("/v1/tables", **options).json["tables"]}


def findings(daemon, name="orders", severities=("error", "warning")):
    found = daemon.get(f"/v1/tables/{name}/findings", status=200).json["findings"]
    return [finding for finding in found if finding["severity"] in severities]


def await_version(daemon, version, name="orders"):
    """Waits for the watcher: listing tables reads no log."""
    wait_until(
        lambda: listed(daemon).get(name, {}).get("version") == version,
        f"version {version} to be seen",
    )


def await_job(daemon, job, **options):
    def ended():
        now = daemon.get(f"/v1/jobs/{job['id']}", status=200, **options).json
        return now if now["state"] not in ("queued", "running") else None

    return wait_until(ended, "the job to end")


def reload(daemon, config=None):
    """Sends SIGHUP, and returns whether the configuration was taken."""

    def verdicts():
        return re.findall("reloaded the configuration|keeping the old configuration", daemon.log)

    if config is not None:
        daemon.write_config(config)
    before = len(verdicts())
    daemon.process.send_signal(signal.SIGHUP)
    return wait_until(lambda: verdicts()[before:], "the reload")[0].startswith("reloaded")


def metrics(daemon, **options):
    """{series: value}, without the common prefix."""
    lines = daemon.get("/metrics", status=200, **options).text.splitlines()
    pairs = (line.rpartition(" ") for line in lines if not line.startswith("#"))
    return {series.removeprefix("deltawarden_"): float(value) for series, _, value in pairs}


def problems(daemon, **options):
    """{kind: the first problem of that kind}."""
    found = daemon.get("/v1/health", status=200, **options).json["problems"]
    return {problem["kind"]: problem for problem in reversed(found)}
