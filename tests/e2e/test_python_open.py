"""deltawarden.open: its locations, and the life of the program behind it."""

import gc
import multiprocessing
import os
import pickle
import random
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pyarrow as pa
import pytest

import deltawarden
from deltawarden import OutcomeUnknown, Refused, Unavailable, WardenError, _private, _transport
from deltawarden._program import find_program
from harness import ROOT, deltars_rows, duckdb_rows, run, schema, wait_until
from harness.clients import child_of, is_running
from harness.maintenance import data_files, ids

pytestmark = pytest.mark.usefixtures("open_table")

PRELUDE = """
import os, signal, sys, threading, time
import deltawarden
def child_of(table): return table._transport.child()._process.pid
"""


def rows(*values):
    return pa.table({"id": pa.array(values, pa.int32())})


def script(text, *args, **options):
    """Runs in a process group of its own, as a notebook's kernel does."""
    return subprocess.Popen(
        [sys.executable, "-X", "dev", "-c", PRELUDE + text, *map(str, args)],
        env=os.environ | {"PYTHONPATH": str(ROOT / "clients/python/src")},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        **options,
    )


def output_of(text, *args):
    with script(text, *args) as process:
        out, err = process.communicate(timeout=60)
    assert (process.returncode, err) == (0, "")
    return out


def kill(handle):
    child = child_of(handle)
    os.kill(child, signal.SIGKILL)
    wait_until(lambda: not is_running(child), "the child to die")


@pytest.mark.parametrize(
    "name", ["a b#?%41+é中😀", "line\nbreak: [x]", "--help", "k=v", os.fsdecode(b"caf\xe9"), " "]
)
def test_any_folder_can_be_a_table(open_table, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    handle = open_table(name)
    monkeypatch.chdir("/")
    handle.write(rows(1))
    kill(handle)  # the next child must not take the name as relative to the new folder
    handle.retype({"id": "long"}).wait()
    folder = tmp_path / name
    for spelling in (folder, folder.as_uri(), f"{folder}/_delta_log/", os.fsencode(folder)):
        open_table(spelling).write(rows(2))
    assert os.listdir(tmp_path) == [name]
    assert ids(deltars_rows(folder.rename(tmp_path / "plain"))) == [1, 2, 2, 2, 2]


def test_the_home_folder_and_locations_that_are_wrong(open_table, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    assert open_table("~/orders").write(rows(1)).version == 1
    for wrong, message in {
        Path("s3://lake/orders"): "neither a folder nor a URL",
        "": "neither a folder nor a URL",
        "ftp://host/orders": "the table's location: unknown kind of URL",
    }.items():
        with pytest.raises(WardenError, match=message):
            open_table(wrong)
    assert os.listdir(tmp_path) == ["orders"]


def test_a_policy_applies_and_its_faults_are_named(open_table, new_table):
    table = new_table(schema(id="integer"))
    with pytest.raises(Refused) as refusal:
        open_table(table, policy={"readers": {"polars"}}).widen({"id": "long"}, enable=True)
    assert refusal.value.findings[0].code == "reader_locked_out"
    with pytest.raises(WardenError, match=r"(?s)policy\['reader'\].*readers"):
        open_table(table, policy={"reader": ["polars"]})


def test_closing_or_dropping_ends_the_program(table):
    before = set(os.listdir("/proc/self/fd"))
    with deltawarden.open(table.path) as handle:
        child = child_of(handle)
        assert handle.status().version == 0
    assert not os.path.exists(f"/proc/{child}")
    handle.close()
    with pytest.raises(WardenError, match="the table is closed"):
        handle.status()

    gc.disable()  # dropping must not have to wait for a collection
    try:
        handle = deltawarden.open(table.path)
        handle.write(rows(1))
        child, job = child_of(handle), handle.retype({"id": "long"})
        del handle
        assert job.wait().committed
        del job
        assert not os.path.exists(f"/proc/{child}")
    finally:
        gc.enable()
    assert set(os.listdir("/proc/self/fd")) <= before


def test_closing_waits_for_a_job_and_raises_its_error(open_table, table):
    add = table.append({"id": [1]})
    with open_table(table) as handle:
        job = handle.retype({"id": "long"})
    assert job.wait().version == table.version == 2

    (path,) = data_files(table) - {table.path / add["add"]["path"]}
    path.unlink()
    handle = open_table(table)
    handle.retype({"id": "string"})
    with pytest.raises(WardenError, match=path.name):
        handle.close()


def test_a_job_that_is_left_behind_gives_a_warning(table):
    with pytest.warns(RuntimeWarning, match="the compact of 'orders' may not have finished"):
        deltawarden.open(table.path).compact()


def test_it_writes_nothing_unasked_but_the_checkpoints_that_its_commits_make_due(
    open_table, new_table
):
    table = new_table(schema(id="integer"))
    with open_table(table) as handle:
        handle.set({"delta.checkpointInterval": "3"})
    for number in range(4):
        table.append({"id": [number]})
    before = set(table.path.rglob("*"))
    with open_table(table) as handle:
        handle.status(), handle.audit(deep=True), handle.history()
    assert set(table.path.rglob("*")) == before
    with open_table(table) as handle:
        handle.write(rows(4))
    assert table.version == 6
    assert [path.name[:20] for path in table.log.glob("*.checkpoint.parquet")] == [f"{6:020}"]


def test_nothing_listens_and_no_secret_shows(open_table, tmp_path, monkeypatch):
    scratch = tmp_path / ("long" * 50)
    scratch.mkdir()
    monkeypatch.setenv("TMPDIR", str(scratch))
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        monkeypatch.chdir(tmp_path)
        manager.bind("notify")
        monkeypatch.setenv("NOTIFY_SOCKET", f"/proc/{os.getpid()}/cwd/notify")
        monkeypatch.setenv("LISTEN_FDS", "1")
        options = {"access_key_id": "name", "secret_access_key": "hush-hush"}
        handle = open_table("s3://lake/orders", options)
        process = Path(f"/proc/{child_of(handle)}")
        shown = (process / "cmdline").read_bytes() + (process / "environ").read_bytes()
        assert not any(word in shown for word in (b"hush", b"NOTIFY_SOCKET", b"LISTEN_FDS"))
        assert handle.jobs() == []
        held = set()
        for descriptor in (process / "fd").iterdir():
            with suppress(FileNotFoundError):
                held.add(os.readlink(descriptor))
        sockets = [line.split() for line in Path("/proc/net/unix").read_text().splitlines()[1:]]
        own = [fields for fields in sockets if f"socket:[{fields[6]}]" in held]
        connected_and_nameless = ("03", [])
        assert own and all((each[5], each[7:]) == connected_and_nameless for each in own)
        handle.close()
        with pytest.raises(BlockingIOError):
            manager.recv(1, socket.MSG_DONTWAIT)
    assert os.listdir(scratch) == []


def test_its_log_goes_only_where_it_is_asked_to(table, tmp_path, monkeypatch):
    changes = """
table = deltawarden.open(sys.argv[1])
for number in range(int(sys.argv[2])):
    table.set({"number": str(number)}, dry_run=True)
assert "pyarrow" not in sys.modules
"""
    assert output_of(changes, table, 1500) == ""  # more lines than a pipe holds
    monkeypatch.setenv("DELTAWARDEN_LOG", str(tmp_path / "log"))
    assert output_of(changes, table, 1) == ""
    assert "dry_run" in (tmp_path / "log").read_text()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("#!/bin/sh\necho 'libx.so: not found' >&2; exit 127", "code 127 as it started: libx.so"),
        ("#!/bin/sh\nkill -9 $$", r"was killed \(Killed\) as it started"),
        ("not a program", "cannot start .*Exec format error"),
    ],
)
def test_a_program_that_cannot_start_says_why(table, tmp_path, monkeypatch, text, message):
    (tmp_path / "program").write_text(text)
    (tmp_path / "program").chmod(0o755)
    monkeypatch.setenv("DELTAWARDEN_PROGRAM", str(tmp_path / "program"))
    with pytest.raises(Unavailable, match=message):
        deltawarden.open(table.path)


def test_private_by_hand_is_refused():
    assert "leave it out" in run("serve", "--private", code=2).err


@pytest.mark.parametrize("fork", ["lambda: 1", "os.fork", "ctypes.PyDLL(None).fork"])
def test_it_ends_with_its_parent_even_if_a_fork_lives_on(table, fork):
    """A fork made in C runs none of Python's handlers, and so keeps the socket open."""
    text = f"""
import ctypes
table = deltawarden.open(sys.argv[1])
child = child_of(table)
if ({fork})():
    print(child, flush=True)
sys.stdin.read()
os._exit(0)
"""
    with script(text, table) as parent:
        child = int(parent.stdout.readline())
        assert is_running(child)
        parent.kill()
        wait_until(lambda: not is_running(child), "the child to end", timeout=10)


def test_a_thread_can_write_a_large_frame_after_the_main_one_has_ended(new_table):
    table = new_table()
    text = """
import pyarrow as pa
from deltawarden import _files
_files.SAMPLE_ROWS, _files._cores = 1, lambda: 2
def write():
    threading.main_thread().join()
    with deltawarden.open(sys.argv[1]) as table:
        table.write(pa.table({"id": [0, 1, 2], "p": [0, 1, 2]}), partition_by="p")
threading.Thread(target=write).start()
"""
    output_of(text, table.path)
    assert ids(deltars_rows(table)) == [0, 1, 2]


def test_errors_are_clear_without_sigchld_or_a_working_directory(tmp_path):
    text = """
signal.signal(signal.SIGCHLD, signal.SIG_IGN)
os.chdir(sys.argv[1])
os.rmdir(sys.argv[1])
for call in (deltawarden.check_config, deltawarden.open):
    try:
        call("missing")
    except deltawarden.WardenError as error:
        print(error.detail)
"""
    (tmp_path / "gone").mkdir()
    config, location = output_of(text, tmp_path / "gone").splitlines()
    assert "missing" in config and "has been deleted" in location


def test_opening_a_table_loads_no_slow_module(table):
    text = "deltawarden.open(sys.argv[1]).status(); print(*sys.modules)"
    assert not {"ssl", "http.client", "pyarrow"} & set(output_of(text, table.path).split())


def test_it_outlasts_the_thread_that_opened_it(open_table, table):
    with ThreadPoolExecutor(1) as pool:
        handle, child = pool.submit(lambda: (h := open_table(table), child_of(h))).result()
    time.sleep(0.2)
    assert handle.status().version == 0
    assert child_of(handle) == child


def test_ctrl_c_in_the_middle_of_a_request_spoils_nothing(table):
    table.append({"id": [1]})
    text = """
table = deltawarden.open(sys.argv[1])
child = child_of(table)
table.status()
signal.signal(signal.SIGINT, signal.default_int_handler)
os.kill(child, signal.SIGSTOP)
threading.Timer(0.2, os.killpg, (0, signal.SIGINT)).start()
try:
    table.status(version=0)
except KeyboardInterrupt:
    os.kill(child, signal.SIGCONT)
    os.kill(child, signal.SIGINT)  # some kernels pass it on to every descendant
    print(table.status().version, child_of(table) == child)
"""
    assert output_of(text, table) == "1 True\n"


@pytest.mark.daemon
def test_threads_share_one_table_that_none_of_them_found(open_table, new_table):
    table = new_table()
    handle = open_table(table)
    with ThreadPoolExecutor(12) as pool:
        outcomes = list(pool.map(lambda number: handle.write(rows(number)), range(60)))
    assert all(outcome.committed for outcome in outcomes)
    assert ids(duckdb_rows(table)) == list(range(60))


def write_from_fork(handle, number, parents_child):
    handle.write(rows(number))
    assert child_of(handle) != parents_child
    handle.close()


def test_a_fork_and_a_pickled_copy_get_programs_of_their_own(open_table, table):
    handle, done = open_table(table), threading.Event()
    child, job = child_of(handle), handle.compact()

    def keep_busy():  # so that a fork comes in the middle of a request
        while not done.is_set():
            handle.status()

    with ThreadPoolExecutor(1) as pool:
        busy = pool.submit(keep_busy)
        try:
            new_fork = multiprocessing.get_context("fork").Process
            forks = [new_fork(target=write_from_fork, args=(handle, n, child)) for n in range(4)]
            for fork in forks:
                fork.start()
            for fork in forks:
                fork.join(60)
        finally:
            done.set()
        busy.result()
    assert [fork.exitcode for fork in forks] == [0] * 4
    write_from_fork(pickle.loads(pickle.dumps(handle)), 4, child)
    job.wait()
    assert child_of(handle) == child
    assert ids(duckdb_rows(table)) == list(range(5))


def test_a_commit_whose_program_dies_before_it_replies_lands_once(open_table, table, monkeypatch):
    handle, ask = open_table(table), _private._ask

    def die_after_committing(connection, request):
        response = ask(connection, request)
        if request.startswith(b"POST"):
            monkeypatch.setattr(_private, "_ask", ask)
            kill(handle)
            return ask(connection, request)
        return response

    monkeypatch.setattr(_private, "_ask", die_after_committing)
    assert handle.write(rows(1)).duplicate
    assert duckdb_rows(table) == [{"id": 1}]


@pytest.mark.parametrize("obstacle", ["program is gone", "table is closed"])
def test_a_commit_keeps_its_files_if_no_program_can_say_that_it_landed(
    open_table, table, tmp_path, monkeypatch, obstacle
):
    program = tmp_path / "program"
    program.symlink_to(find_program())
    with monkeypatch.context() as patch:
        patch.setenv("DELTAWARDEN_PROGRAM", str(program))
        handle, ask = open_table(table), _private._ask

    def lose_the_reply(connection, request):
        response = ask(connection, request)
        if not request.startswith(b"POST"):
            return response
        monkeypatch.setattr(_private, "_ask", ask)
        kill(handle)
        program.unlink() if obstacle == "program is gone" else handle.close()
        raise ConnectionResetError

    monkeypatch.setattr(_private, "_ask", lose_the_reply)
    with pytest.raises(OutcomeUnknown) as unknown:
        handle.write(rows(1))
    assert open_table(table).write(rows(1), key=unknown.value.key).duplicate
    assert duckdb_rows(table) == [{"id": 1}]


def test_every_row_lands_once_while_the_program_is_killed_at_random(open_table, table, monkeypatch):
    monkeypatch.setattr(_transport, "FIRST_PAUSE_SECONDS", 0.001)
    handle, chance = open_table(table), random.Random(7)
    for number in range(40):
        child = child_of(handle)
        timer = threading.Timer(chance.uniform(0, 0.006), os.kill, (child, signal.SIGKILL))
        timer.start()
        handle.write(rows(number))
        timer.join()
        wait_until(lambda child=child: child_of(handle) != child, "another child")
    assert ids(duckdb_rows(table)) == list(range(40))


def test_a_job_that_died_says_so_and_can_be_run_again(open_table, table):
    table.append({"id": [1]})
    handle = open_table(table)
    job = handle.retype({"id": "long"})
    kill(handle)
    with pytest.raises(OutcomeUnknown, match="the job was lost") as lost:
        job.wait()
    assert (lost.value.code, job.state) == ("job_lost", "failed")
    handle.retype({"id": "long"}).wait()
    assert handle.status().schema["fields"][0]["type"] == "long"
