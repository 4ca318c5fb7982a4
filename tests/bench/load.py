"""A daemon under appends from tests/tools/append_load.c."""

import os
import time
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from bench.data import small_names
from harness import Daemon, run_tool


@dataclass
class Load:
    sent: np.ndarray  # seconds, on time.monotonic()'s clock
    took: np.ndarray
    daemon_cpu: float

    @property
    def rate(self):
        return len(self.sent) / ((self.sent + self.took).max() - self.sent.min())

    @property
    def cpu_us_each(self):
        return self.daemon_cpu / len(self.sent) * 1e6

    def latency_ms(self, percentile):
        return float(np.percentile(self.took, percentile)) * 1000


@contextmanager
def serving(scratch, *tables, **options):
    """A daemon that has loaded the table named "events"."""
    daemon = Daemon(scratch / "daemon", *tables, **options).start()
    try:
        daemon.get("/v1/tables/events", status=200)
        _wait_until_idle(daemon)
        yield daemon
    finally:
        daemon.stop()


def cpu_seconds(daemon):
    with open(f"/proc/{daemon.process.pid}/stat") as stat:
        user, system = stat.read().split()[13:15]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def _wait_until_idle(daemon):
    """A daemon audits each table when it starts."""
    used = None
    while used != (used := cpu_seconds(daemon)):
        time.sleep(0.2)


def send_appends(daemon, connections, count, first=0):
    before = cpu_seconds(daemon)
    arguments = (daemon.port, "events", connections, first, count)
    lines = run_tool("append_load", *arguments, timeout=600).out
    sent, took, statuses = np.loadtxt(lines.splitlines(), ndmin=2).T
    assert set(statuses) == {200}, f"some appends failed: {set(statuses)}"
    return Load(sent / 1e6, took / 1e6, cpu_seconds(daemon) - before)


def check_committed(table, count, after=0):
    """Each of the first `count` small files is in the log exactly once."""
    versions = [version for version in table.versions if version > after]
    paths = [add["path"] for version in versions for add in table.actions(version, "add")]
    assert sorted(paths) == sorted(small_names(count))
