"""Signals, descriptors and memory."""

import json
import os
import resource
import subprocess

import pytest

from harness import BINARY, duckdb_rows, run
from harness.sanitizers import measures_cost
from harness.terminal import run_on_terminal


def run_into(stdout, *args, **options):
    return subprocess.run([BINARY, *args], stdout=stdout, stderr=subprocess.PIPE, **options)


def test_a_closed_pipe_is_no_error(table):
    reading, writing = os.pipe()
    os.close(reading)
    done = run_into(writing, "status", table)
    os.close(writing)
    assert (done.returncode, done.stderr) == (0, b"")


def test_a_lost_answer_fails_a_read_but_not_a_commit(table):
    with open("/dev/full", "w") as full:
        read = run_into(full, "status", table)
        write = run_into(full, "widen", table, "id", "long")
    assert (read.returncode, write.returncode, table.version) == (4, 0, 1)
    assert b"No space left" in read.stderr and b"No space left" in write.stderr


def test_output_never_lands_in_a_file_that_took_its_descriptor(table):
    table.append({"id": [1]})
    run("widen", table, "id", "long", preexec_fn=lambda: os.closerange(0, 3))
    run("rewrite", table, preexec_fn=lambda: os.closerange(0, 3))
    assert run("audit", table, "--deep", "--json").codes == []
    assert duckdb_rows(table) == [{"id": 1}]


@measures_cost
@pytest.mark.parametrize("flags, code", [([], 5), (["--dry-run"], 4)])
def test_running_out_of_memory_is_a_clean_exit(table, flags, code):
    def limit_memory():
        resource.setrlimit(resource.RLIMIT_DATA, (32 << 20, 32 << 20))

    words = ("commit", table, "/dev/zero", *flags)
    assert "out of memory" in run(*words, code=code, preexec_fn=limit_memory).err
    problem = run(*words, "--json", code=code, preexec_fn=limit_memory).json
    assert problem["code"] == "out_of_memory"
    assert problem.keys() == run("nonsense", "--json", code=2).json.keys()
    assert table.version == 0


def test_endless_input_is_refused(table):
    assert "is larger than 256" in run("commit", table, "/dev/zero", code=2).err


def test_ctrl_c_stops_a_rewrite_cleanly_and_another_run_completes_it(table):
    for value in range(20):
        table.append({"id": [value]})
    run("widen", table, "id", "long")
    stopped = run_on_terminal("rewrite", table, "--json", interrupt=True)
    assert stopped.code == 4
    assert json.loads(stopped.out.rpartition("\033[K")[2])["kind"] == "cancelled"
    assert list(table.path.rglob("*.tmp")) == []

    finished = run_on_terminal("rewrite", table, "--prune")
    assert "/20 files" in finished.out
    assert "Committed" in finished.out.rpartition("\033[K")[2]
    assert run("status", table, "--json").json["type_changes"] == []
    assert duckdb_rows(table) == [{"id": value} for value in range(20)]
