"""Mixed load on a table of steady size, for DW_SOAK_SECONDS."""

import os
import re
import statistics
import time
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pytest

from harness import duckdb_rows, removal, schema
from harness.meter import METERED, Meter
from harness.sanitizers import measures_cost
from harness.serving import ORDERS, await_job, narrowing, widening
from harness.upkeep import ids

SECONDS = int(os.environ.get("DW_SOAK_SECONDS", "0"))
LIVE_FILES = 40
# Idempotency keys pile up, and the old ones are dropped once in this many commits. The table's
# other caches are full before the first drop, so only 3 KiB for each finished job is added later.
CYCLE = 10_000
SETTLING = 2_000  # commits after a drop, in which the heap's floor is sought
COMMITS = max(2, SECONDS // 200) * CYCLE + SETTLING
LEAK_BYTES_A_COMMIT = 8  # the smallest block that malloc() gives has 24


class Usage(NamedTuple):
    heap_bytes: int
    resident_kib: int
    descriptors: int


def usage(daemon, meter):
    process = Path(f"/proc/{daemon.process.pid}")
    resident = re.search(r"RssAnon:\s*(\d+)", (process / "status").read_text())
    return Usage(meter.bytes_held, int(resident[1]), len(list((process / "fd").iterdir())))


def level(samples, first):
    """The heap's floor, and the usual value of the rest, in the commits from `first` on."""
    chosen = [sample for at, sample in samples.items() if first <= at < first + SETTLING]
    heap, resident, descriptors = zip(*chosen, strict=True)
    return Usage(min(heap), statistics.median_low(resident), statistics.median_low(descriptors))


def add_row(daemon, table, id, version):
    """Commits `version`, in one of three ways."""
    add = table.write_file(pa.table({"id": pa.array([id], pa.int64())}))
    if id % 3 == 0:
        body, headers = {"files": [add["add"]["path"]]}, {"Idempotency-Key": str(id)}
        daemon.post(f"{ORDERS}/append", body, headers=headers, status=200)
    elif id % 3 == 1:
        daemon.post(f"{ORDERS}/commits", [add], status=200)
    else:
        table.commit(add, version=version)
    return add["add"]


def widen_and_finish(daemon, table, precision):
    """The life of a column, on a second table."""
    routes = f"/v1/tables/{table.name}"
    daemon.post(f"{routes}/widen", widening(type=f"decimal({precision},0)"), status=200)
    job = daemon.post(f"{routes}/rewrite", {"prune": True}).json
    assert await_job(daemon, job)["state"] == "done"


@measures_cost
@pytest.mark.skipif(not SECONDS, reason="set DW_SOAK_SECONDS to run the soak")
def test_memory_and_descriptors_stay_level(new_table, serve, tmp_path):
    brief = {"delta.deletedFileRetentionDuration": "interval 1 second"}
    table = new_table(schema(id="long"), name="orders", configuration=brief)
    other = new_table(schema(id="integer"), name="other", enable=True)
    other.append({"id": [1, 2]})
    meter, refused = Meter.at(tmp_path / "meter"), narrowing(table)
    daemon = serve(table, other, program=METERED, env=meter.env)
    live, samples, precision, version, id, started = {}, {}, 10, 0, 0, time.monotonic()
    while version < COMMITS:
        version += 1
        live[id] = add_row(daemon, table, id, version)
        if gone := live.pop(id - LIVE_FILES, None):
            version = daemon.post(f"{ORDERS}/commits", [removal(gone)], status=200).json["version"]
        if id % 10 == 0:
            daemon.post(f"{ORDERS}/commits", [refused], status=422)
            for route in (ORDERS, f"{ORDERS}/findings", "/metrics", "/"):
                daemon.get(route, status=200)
            samples[version] = usage(daemon, meter)
        if precision < min(38, 10 + 28 * version / COMMITS):
            precision += 1
            widen_and_finish(daemon, other, precision)
        id += 1
        time.sleep(max(0, started + SECONDS * version / COMMITS - time.monotonic()))

    assert ids(duckdb_rows(table)) == sorted(live)
    print(f"{version} commits in {time.monotonic() - started:.0f} s")
    for first in range(0, COMMITS, SETTLING):
        print(f"from commit {first}: {level(samples, first)}")
    last_drop = COMMITS - SETTLING
    early, late = level(samples, CYCLE), level(samples, last_drop)
    assert late.heap_bytes - early.heap_bytes < LEAK_BYTES_A_COMMIT * (last_drop - CYCLE)
    assert late.resident_kib <= early.resident_kib + 2048  # what malloc() keeps of freed blocks
    assert late.descriptors <= early.descriptors + 2
