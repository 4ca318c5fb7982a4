"""What must fit, what is refused past a limit, how cost grows, and how the binary is hardened."""

import json
import os
import re
import resource
import shutil
import struct
import subprocess

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable

from harness import BINARY, array, duckdb_rows, need, run, schema
from harness.program import run_program

MIB = 1 << 20
pytestmark = pytest.mark.skipif(
    BINARY.exists() and re.search(rb"__[at]san_init", BINARY.read_bytes()) is not None,
    reason="a sanitizer changes what a run costs",
)


def wide_table(table, columns):
    names = [f"c{n}" for n in range(columns)]
    table.create(schema(**dict.fromkeys(names, "integer")), enable=True)
    one = pa.array([1], pa.int32())
    table.write_file(pa.table(dict.fromkeys(names, one)), "wide.parquet")
    return [
        ("append", table, table.path / "wide.parquet"),
        ("widen", table, "c7", "long"),
        ("rewrite", table, "--prune"),
        ("checkpoint", table),
    ]


def many_adds(table, count):
    """The files are hard links, of which one file may have only so many."""
    lines = []
    for n in range(count):
        if n % 20_000 == 0:
            add = table.write_file({"id": [1]})["add"]
        os.link(table.path / add["path"], table.path / f"{n}.parquet")
        lines.append(json.dumps({"add": add | {"path": f"{n}.parquet"}}) + "\n")
    return lines


def large_commit(table, files):
    table.create(schema(id="integer"), enable=True)
    actions = table.path / "_actions.json"
    actions.write_text("".join(many_adds(table, files)))
    return [("commit", table, actions), ("widen", table, "id", "long"), ("checkpoint", table)]


def long_history(table, commits):
    table.create(schema(id="integer"), enable=True)
    for version, line in enumerate(many_adds(table, commits), 1):
        table.commit_path(version).write_text(line)
    return [("audit", table), ("widen", table, "id", "long"), ("checkpoint", table)]


def test_ten_thousand_columns_work(new_table):
    table = new_table()
    for command in wide_table(table, 10_000):
        run(*command)
    [add] = table.live_files()
    stored = pq.read_table(table.path / add["path"], columns=["c7", "c9999"])
    assert (stored["c7"].type, stored.to_pylist()) == (pa.int64(), [{"c7": 1, "c9999": 1}])
    assert duckdb_rows(table, columns="c7, c9999") == stored.to_pylist()


def test_a_hundred_thousand_adds_in_a_commit_work(new_table):
    table = new_table()
    commit, _, checkpoint = large_commit(table, 100_000)
    assert run(*commit, "--json", timeout=600).json["added_files"] == 100_000
    run(*checkpoint)
    assert len(DeltaTable(table.path).file_uris()) == 100_000


def cost(commands, scratch):
    """Instructions and the heap's peak, for each command. Unlike time, neither depends on load."""
    need(shutil.which("valgrind"), "valgrind")
    for command in commands:
        tool = ["--tool=massif", f"--massif-out-file={scratch}"]
        run_program("valgrind", *tool, BINARY, *command)
        profile = scratch.read_text()
        yield [max(map(int, re.findall(rf"{key}=(\d+)", profile))) for key in ("time", "heap_B")]


@pytest.mark.parametrize("grow", [wide_table, large_commit, long_history])
def test_ten_times_the_size_costs_about_ten_times_as_much(grow, new_table, tmp_path):
    small, large = (
        list(cost(grow(new_table(), size), tmp_path / "profile")) for size in (200, 2000)
    )
    [(start_up, _)] = cost([["--version"]], tmp_path / "profile")
    print(start_up, small, large)
    for before, after in zip(small, large, strict=True):
        assert after[0] - start_up < 12 * (before[0] - start_up)
        assert after[1] < 12 * before[1]


def refusal(*command, memory=256 * MIB):
    """The problem that a command answers with, given little memory and a second of CPU."""

    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (memory, memory))
        resource.setrlimit(resource.RLIMIT_CPU, (1, 1))

    result = run(*command, "--json", code=None, preexec_fn=cap)
    assert result.code in (1, 2), result
    assert result.json["hint"]
    return result.out


def nested(depth):
    kind = "integer"
    for _ in range(depth):
        kind = array(kind)
    return schema(id="integer", deep=kind)


def too_many_columns(table):
    columns = dict.fromkeys((f"c{n}" for n in range(100_000)), "byte")
    return json.dumps(table.metadata_action(schema(id="integer", **columns)))


OVERSIZED_COMMITS = {
    "actions": (lambda table: '{"x":{}}\n' * 1_000_001, "1000000"),
    "json_depth": (lambda table: '{"x":' + "[" * 100_000 + "]" * 100_000 + "}", "512"),
    "type_depth": (lambda table: json.dumps(table.metadata_action(nested(101))), "100"),
    "columns": (too_many_columns, "100000"),
}


@pytest.mark.parametrize("limit", OVERSIZED_COMMITS)
def test_a_commit_past_a_limit_is_refused_cheaply(limit, new_table, tmp_path):
    table, actions = new_table(schema(id="integer")), tmp_path / "actions.json"
    make, named = OVERSIZED_COMMITS[limit]
    actions.write_text(make(table))
    assert named in refusal("commit", table, actions).replace(",", "")
    assert table.version == 0


def test_a_request_past_the_limit_is_refused_unread(new_table, tmp_path):
    table, actions = new_table(schema(id="integer")), tmp_path / "actions.json"
    actions.touch()
    os.truncate(actions, 256 * MIB + 1)
    assert "256" in refusal("commit", table, actions, memory=64 * MIB)


def test_a_footer_past_the_limit_is_refused_unread(new_table):
    table = new_table(schema(id="integer"))
    with (table.path / "huge.parquet").open("wb") as file:
        file.write(b"PAR1")
        file.seek(300 * MIB)
        file.write(struct.pack("<I", 256 * MIB + 1) + b"PAR1")
    assert str(256 * MIB) in refusal("append", table, file.name, memory=64 * MIB)


def test_a_page_that_would_inflate_past_the_limit_is_refused_uninflated(new_table):
    table = new_table(schema(id="long"))
    rows = 65 * MIB
    zeros = pa.Array.from_buffers(pa.int32(), rows, [None, pa.py_buffer(bytes(4 * rows))])
    one_page = {"data_page_size": 1 << 30, "row_group_size": rows, "max_rows_per_page": rows}
    options = {"compression": "zstd", "use_dictionary": False, **one_page}
    table.write_file(pa.table({"id": zeros}), "bomb.parquet", **options)
    command = ("append", table, table.path / "bomb.parquet", "--upcast")
    assert str(256 * MIB) in refusal(*command, memory=64 * MIB)
    assert table.version == 0


def test_the_binary_is_hardened():
    readelf = need(shutil.which("readelf"), "readelf")
    elf = subprocess.check_output([readelf, "-Wld", "--dyn-syms", BINARY], text=True)
    assert re.search(r"FLAGS_1.*NOW.*PIE", elf)
    assert "GNU_RELRO" in elf
    assert re.search(r"GNU_STACK.* RW +0x", elf)
    assert not re.search(r"LOAD.* RWE |TEXTREL|RPATH|RUNPATH", elf)
    assert "__stack_chk_fail" in elf
    assert re.search(r"__\w+printf_chk", elf)
