"""Large tables work, and their cost grows only as they do."""

import json
import os
import re

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable

from harness import BINARY, duckdb_rows, run, schema
from harness.program import run_installed
from harness.sanitizers import measures_cost

pytestmark = measures_cost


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


def whole_life(table, files):
    table.create(schema(id="integer"), enable=True)
    paths = [table.path / json.loads(line)["add"]["path"] for line in many_adds(table, files)]
    return [
        ("append", table, *paths),
        ("widen", table, "id", "long"),
        ("audit", table, "--deep"),
        ("drop-feature", table),
    ]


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
    for command in commands:
        tool = ["--tool=massif", f"--massif-out-file={scratch}"]
        run_installed("valgrind", *tool, BINARY, *command)
        profile = scratch.read_text()
        yield [max(map(int, re.findall(rf"{key}=(\d+)", profile))) for key in ("time", "heap_B")]


@pytest.mark.parametrize("grow", [wide_table, large_commit, whole_life, long_history])
def test_ten_times_the_size_costs_about_ten_times_as_much(grow, new_table, tmp_path):
    small, large = (
        list(cost(grow(new_table(), size), tmp_path / "profile")) for size in (200, 2000)
    )
    [(start_up, _)] = cost([["--version"]], tmp_path / "profile")
    print(start_up, small, large)
    for before, after in zip(small, large, strict=True):
        assert after[0] - start_up < 12 * (before[0] - start_up)
        assert after[1] < 12 * before[1]
