"""Appends of one existing file each, beside delta-rs."""

import os
import statistics
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from deltalake import DeltaTable

from bench import data, measure
from bench.figures import RATE, Figure
from bench.load import check_committed, send_appends, serving
from harness import Table
from harness.emulators import BUCKET, SeaweedFS
from harness.scripted import Proxy

S3_DELAY = 0.05


def _our_appends(folder, connections, count, synced=True):
    table = Table(folder / "events").create(data.EVENTS)
    if synced:
        data.link_small_files(table, count)
    os.sync()
    with serving(folder, table) as daemon:
        for name in [] if synced else data.small_names(count):
            (table.path / name).write_bytes(data.small_file())
        load = send_appends(daemon, connections, count)
    check_committed(table, count)
    assert len(DeltaTable(table.path).file_uris()) == count
    return load


def _python_appends(folder, writers, count):
    """Appends a second through the Python client."""
    table = Table(folder / "events").create(data.EVENTS)
    data.link_small_files(table, count)
    with serving(folder, table) as daemon:
        run = measure.peer("client_append", daemon.url, data.small_names(count), writers)
    check_committed(table, count)
    return len(run.answer) / run.seconds


def _their_appends(location, writers, count, options=None, direct_options=None):
    """(commits a second, a note on the failures)"""
    names, size = data.small_names(count), len(data.small_file())
    run = measure.peer("append", location, options, names, size, writers)
    live = DeltaTable(location, storage_options=direct_options).file_uris()
    assert sorted(Path(uri).name for uri in live) == sorted(run.answer)
    rate = len(run.answer) / run.seconds
    return (
        rate,
        f"delta-rs from {writers}: {rate:.1f}/s, {count - len(run.answer)} of {count} failed",
    )


def _their_local_appends(folder, writers, count):
    table = Table(folder).create(data.EVENTS)
    data.link_small_files(table, count)
    return _their_appends(str(table), writers, count)


def _bare_commit(folder, descriptor, version):
    with open(f"{folder}/next", "wb", buffering=0) as staged:
        staged.write(b"x" * 700)
        os.fdatasync(staged.fileno())
    os.link(f"{folder}/next", f"{folder}/{version}")
    os.unlink(f"{folder}/next")
    os.fsync(descriptor)


def _bare_commit_ms(folder):
    folder.mkdir()
    descriptor = os.open(folder, os.O_RDONLY)
    times = [measure.timed(_bare_commit, folder, descriptor, n)[0] for n in range(2000)]
    os.close(descriptor)
    return statistics.median(times) * 1000


def _one_writer(folder):
    """(our rate, our median latency, a bare commit's, delta-rs's rate, our rate from Python)"""
    ours = _our_appends(folder / "ours", 1, 4000)
    bare = _bare_commit_ms(folder / "bare")
    theirs, _ = _their_local_appends(folder / "peer", 1, 800)
    return ours.rate, ours.latency_ms(50), bare, theirs, _python_appends(folder / "python", 1, 4000)


def local(scratch):
    # One writer mostly waits for the disk, whose speed drifts, so the sides take turns.
    rounds = [_one_writer(scratch / f"1-{turn}") for turn in range(3)]
    rate, latency, bare, alone, from_python = map(statistics.median, zip(*rounds, strict=True))
    note = "rounds of " + ", ".join(f"{each[0] / each[3]:.0f}×" for each in rounds)
    yield Figure("Appends, one writer", RATE, rate, "delta-rs", alone, 25, note=note)
    yield Figure("Their median latency", "ms", latency, "bare commit", bare, most_cost=3)
    yield Figure("Appends, one Python writer", RATE, from_python, "delta-rs", alone, 1)
    young, _ = _their_local_appends(scratch / "peer-young", 1, 200)
    yield Figure("The same, beside a short log", RATE, from_python, "delta-rs, 200 commits", young)
    many = _our_appends(scratch / "16", 16, 20_000)
    together, note = _their_local_appends(scratch / "peer-16", 16, 160)
    best = max(alone, together)
    yield Figure("Appends, 16 writers", RATE, many.rate, "delta-rs at best", best, 100, note=note)
    from_python = _python_appends(scratch / "python-16", 16, 4000)
    yield Figure("Appends, 16 Python writers", RATE, from_python, "delta-rs at best", best, 1)


def flood(scratch):
    load = _our_appends(scratch / "64", 64, data.SMALL_FILES)
    note = f"{load.cpu_us_each:.0f} µs of the daemon's CPU each"
    yield Figure("Appends, 64 writers", RATE, load.rate, "the aim", 10_000, 1, note=note)
    fresh = _our_appends(scratch / "fresh", 64, 8000, synced=False)
    yield Figure("The same, of files not yet synced", RATE, fresh.rate)


def _s3_table(s3, first_commit, files):
    url = s3.new_url()
    prefix = url.removeprefix(f"s3://{BUCKET}")
    s3.signed("PUT", f"{prefix}/_delta_log/{first_commit.name}", first_commit.read_bytes())
    keys = [f"{prefix}/{name}" for name in data.small_names(files)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda key: s3.signed("PUT", key, data.small_file()), keys))
    return url


def s3(scratch):
    first_commit, count = Table(scratch / "model").create(data.EVENTS).commit_path(0), 800
    with SeaweedFS(scratch / "s3") as store, Proxy(store.port, S3_DELAY) as proxy:
        url, direct = _s3_table(store, first_commit, count), store.deltars_options()
        table = {"name": "events", "uri": url}
        with serving(scratch, config={"tables": [table]}, env=store.settings(proxy.url)) as daemon:
            load = send_appends(daemon, 16, count)
        live = DeltaTable(url, storage_options=direct).file_uris()
        assert sorted(Path(uri).name for uri in live) == sorted(data.small_names(count))
        delayed = store.deltars_options(proxy.url)
        alone, _ = _their_appends(_s3_table(store, first_commit, 16), 1, 16, delayed, direct)
        together, note = _their_appends(_s3_table(store, first_commit, 32), 16, 32, delayed, direct)
    what, best = "Appends, 16 writers, S3 at 50 ms", max(alone, together)
    yield Figure(what, RATE, load.rate, "delta-rs at best", best, 25, note=note)
