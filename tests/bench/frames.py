"""Frames written from Python through deltawarden.open, beside write_deltalake."""

import statistics

import pyarrow.compute as pc
from deltalake import DeltaTable

from bench import data, measure
from bench.figures import RATE, Figure
from harness import Table
from harness.environment import BINARY

SMALL_ROWS, SMALL_WRITES, LARGE_ROWS = 100, 300, 5_000_000
# write_deltalake takes a table's path, or a DeltaTable that it keeps up to date.
WAYS = ("deltawarden", "path", "handle")


def _checked_run(way, folder, library, rows, writes):
    run = measure.peer("write_frames", way, folder, library, rows, writes, BINARY)
    ids = DeltaTable(folder).to_pyarrow_dataset().to_table(columns=["id"])["id"]
    assert (len(ids), pc.sum(ids).as_py()) == (rows * writes, writes * rows * (rows - 1) // 2)
    return run


def _compare(scratch, library, rows, writes, rounds):
    """(our run, the run of the peer's faster way, that way). The sides take turns."""
    runs = {way: [] for way in WAYS}
    for turn in range(rounds):
        for way in WAYS:
            table = Table(scratch / f"{library}-{rows}-{way}-{turn}").create(data.EVENTS)
            runs[way].append(_checked_run(way, table.path, library, rows, writes))
    ours, *theirs = (measure.typical(runs[way]) for way in WAYS)
    return ours, *min(zip(theirs, WAYS[1:], strict=True), key=lambda each: each[0].seconds)


def small(scratch):
    ours, theirs, way = _compare(scratch, "pyarrow", SMALL_ROWS, SMALL_WRITES, rounds=3)
    yield Figure(
        f"Python, {SMALL_WRITES} writes of {SMALL_ROWS} rows",
        RATE,
        SMALL_WRITES / ours.seconds,
        "write_deltalake",
        SMALL_WRITES / theirs.seconds,
        10,
        note=f"the peer is fastest with a table's {way}",
    )


def large(scratch):
    for library in ("pyarrow", "polars"):
        ours, theirs, _ = _compare(scratch, library, LARGE_ROWS, 1, rounds=5)
        what = f"Python, one {library} frame of {LARGE_ROWS:,} rows"
        note = f"{ours.answer / 2**20:.0f} MiB of files, beside {theirs.answer / 2**20:.0f}"
        yield Figure(what, "s", ours.seconds, "write_deltalake", theirs.seconds, 1, note=note)


def ready(scratch):
    table = Table(scratch / "events").create(data.EVENTS)
    times = measure.peer("open_table", table.path, 50, BINARY).answer
    note = f"the first in a process takes {times[0] * 1000:.1f} ms"
    what = "Python, open and the first status"
    yield Figure(what, "ms", statistics.median(times) * 1000, "the aim", 100, 1, note=note)
