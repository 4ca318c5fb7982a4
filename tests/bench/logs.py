"""Reading a large log and writing its checkpoint, beside delta-rs and DuckDB."""

import os

import duckdb
from deltalake import DeltaTable

from bench import data, measure
from bench.figures import Figure
from harness.log import newest_checkpoint
from harness.peers import duckdb_connection


def _time_and_memory(what, ours, theirs, least_lead):
    yield Figure(what, "ms", ours.seconds * 1000, "delta-rs", theirs.seconds * 1000, least_lead)
    yield Figure(f"{what}: memory", "MiB", ours.mebibytes, "delta-rs", theirs.mebibytes, 4)


def _status(what, table, files):
    ours = measure.typical([measure.ours("status", table) for _ in range(9)])
    theirs = measure.typical([measure.peer("load", table) for _ in range(3)])
    assert ours.answer["version"] == theirs.answer
    assert ours.answer["num_files"] == len(DeltaTable(table).file_uris()) == files
    yield from _time_and_memory(what, ours, theirs, 10)
    with duckdb_connection() as database:
        database.execute(f"SET threads = {len(os.sched_getaffinity(0))}")
        query = f"SELECT count(*) FROM delta_list_files('{table}')"
        seconds, (listed,) = measure.timed(lambda: database.execute(query).fetchone())
    assert listed == files
    yield Figure("The same", "ms", ours.seconds * 1000, "DuckDB", seconds * 1000)


def status(_scratch):
    yield from _status("`status`, 200,000 files in JSON", data.json_log(), 200_000)
    yield from _status("`status`, 1,000,000 in a checkpoint", data.million_files(), 1_000_000)


def _digest(table):
    members = "add.path, add.size, add.modificationTime, add.stats"
    source = f"'{newest_checkpoint(table)}' WHERE add IS NOT NULL"
    return duckdb.sql(f"SELECT count(*), sum(hash({members})) FROM {source}").fetchone()


def checkpoint(scratch):
    ours, theirs = [], []
    for attempt in range(3):
        our_table = data.clone(data.million_files(), scratch / f"ours-{attempt}")
        their_table = data.clone(data.million_files(), scratch / f"theirs-{attempt}")
        ours.append(measure.ours("checkpoint", our_table))
        theirs.append(measure.peer("checkpoint", their_table))
        assert newest_checkpoint(our_table).name == newest_checkpoint(their_table).name
        digest = _digest(our_table)
        assert digest == _digest(their_table) and digest[0] == 1_000_000
    what = "Checkpoint of 1,000,000 files"
    yield from _time_and_memory(what, measure.typical(ours), measure.typical(theirs), 3)
