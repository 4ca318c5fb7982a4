"""Mixed load on a table of steady size, for DW_SOAK_SECONDS."""

import itertools
import os
import re
import statistics
import time
from pathlib import Path

import pyarrow as pa
import pytest

from harness import duckdb_rows, schema
from harness.serving import ORDERS, await_job, narrowing, widening
from harness.upkeep import ids, removal

SECONDS = int(os.environ.get("DW_SOAK_SECONDS", "0"))
LIVE_FILES = 40
PAUSE_SECONDS = 0.1


def usage(daemon):
    """Resident KiB of its own, and open descriptors."""
    process = Path(f"/proc/{daemon.process.pid}")
    resident = re.search(r"RssAnon:\s*(\d+)", (process / "status").read_text())
    return int(resident[1]), len(list((process / "fd").iterdir()))


def churn(daemon, table, id):
    """Adds a row, in one of three ways."""
    add = table.write_file(pa.table({"id": pa.array([id], pa.int64())}))
    if id % 3 == 0:
        body, headers = {"files": [add["add"]["path"]]}, {"Idempotency-Key": str(id)}
        daemon.post(f"{ORDERS}/append", body, headers=headers, status=200)
    elif id % 3 == 1:
        daemon.post(f"{ORDERS}/commits", [add], status=200)
    else:
        table.commit(add)
    return add["add"]


def widen_and_finish(daemon, table, precision):
    """The life of a column, on a second table."""
    routes = f"/v1/tables/{table.name}"
    daemon.post(f"{routes}/widen", widening(type=f"decimal({precision},0)"), status=200)
    job = daemon.post(f"{routes}/rewrite", {"prune": True}).json
    assert await_job(daemon, job)["state"] == "done"


@pytest.mark.skipif(not SECONDS, reason="set DW_SOAK_SECONDS to run the soak")
def test_memory_and_descriptors_stay_level(new_table, serve):
    brief = {"delta.deletedFileRetentionDuration": "interval 10 seconds"}
    table = new_table(schema(id="long"), name="orders", configuration=brief)
    other = new_table(schema(id="integer"), name="other", enable=True)
    other.append({"id": [1, 2]})
    daemon, refused = serve(table, other), narrowing(table)
    live, samples, precision, started = {}, [], 10, time.monotonic()
    for id in itertools.count():
        progress = (time.monotonic() - started) / SECONDS
        if progress >= 1:
            break
        live[id] = churn(daemon, table, id)
        if gone := live.pop(id - LIVE_FILES, None):
            daemon.post(f"{ORDERS}/commits", [removal(gone)], status=200)
        if id % 10 == 0:
            daemon.post(f"{ORDERS}/commits", [refused], status=422)
            for route in (ORDERS, f"{ORDERS}/findings", "/metrics", "/"):
                daemon.get(route, status=200)
            samples.append(usage(daemon))
        if precision < 10 + 27 * progress:
            precision += 1
            widen_and_finish(daemon, other, precision)
        time.sleep(PAUSE_SECONDS)

    assert ids(duckdb_rows(table)) == sorted(live)
    fifth = len(samples) // 5
    early, late = (
        [statistics.median(column) for column in zip(*part, strict=True)]
        for part in (samples[fifth : 2 * fifth], samples[-fifth:])
    )
    print(f"{table.version} commits; KiB and descriptors went from {early} to {late}")
    assert late[0] <= early[0] + 4096
    assert late[1] <= early[1] + 2
