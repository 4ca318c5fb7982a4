"""Each writing command with one allocation failing. DW_STARVE_POINTS=0 tries every one."""

import json
import os
import shutil

import pyarrow.parquet as pq
import pytest

from harness import Table, duckdb_rows, run, run_tool, schema
from harness.upkeep import ids, widen_as_spark_does

POINTS = int(os.environ.get("DW_STARVE_POINTS", "60"))


def plain(table):
    table.create(schema(id="integer"), enable=True)
    table.append({"id": [1, 2]})
    add = table.write_file({"id": [3, 4]}, "new.parquet")
    (table.path / "_actions.json").write_text(json.dumps(add))


def widened(table):
    plain(table)
    run("widen", table, "id", "long")


def rewritten(table):
    widened(table)
    run("rewrite", table)


def misspelled(table):
    table.create(schema(id="integer", p="decimal(4,1)"), partition_by=["p"], enable=True)
    table.append({"id": [1, 2]}, partition={"p": "1.5"})
    widen_as_spark_does(table, p="decimal(8,3)")


COMMANDS = {
    "commit": (plain, ["_actions.json", "--idempotency-key", "once"]),
    "append": (widened, ["new.parquet", "--upcast"]),
    "widen": (plain, ["id", "long"]),
    "rewrite": (widened, []),
    "prune": (rewritten, []),
    "repair": (misspelled, []),
    "checkpoint": (widened, []),
    "drop-feature": (widened, []),
}
IN_STEPS = {"rewrite", "repair", "drop-feature"}  # a failure keeps the commits before it


def stored_ids(table):
    """By pyarrow, since DuckDB cannot open a table that awaits its repair."""
    files = (pq.ParquetFile(table.path / add["path"]) for add in table.live_files())
    return sorted(id for file in files for id in file.read()["id"].to_pylist())


def essence(table):
    """All that two runs of one command have in common."""
    files = [
        (add["size"], add["partitionValues"], json.loads(add["stats"]))
        for add in table.live_files()
        if (table.path / add["path"]).stat().st_size == add["size"]
    ]
    checkpointed = any(table.log.glob(f"{table.version:020}.checkpoint.parquet"))
    return sorted(files, key=str), table.schema, table.newest("protocol"), checkpointed


@pytest.mark.parametrize("command", COMMANDS)
def test_a_failed_allocation_is_a_clean_exit_and_a_true_answer(command, new_table, tmp_path):
    prepare, arguments = COMMANDS[command]
    original, table = new_table(), Table(tmp_path / "copy")
    prepare(original)

    def send(at):
        options = {"env": {"STARVE_AT": at}, "cwd": table.path, "code": None}
        return run_tool("starved", command, table, *arguments, "--json", **options)

    def starve(at):
        shutil.rmtree(table, ignore_errors=True)
        shutil.copytree(original, table)
        return send(at)

    def log_names(of):
        return sorted(path.name for path in of.log.glob("[!.]*"))

    unhindered = starve(0)
    assert unhindered.code == 0, unhindered
    allocations = int(unhindered.err.split()[-1])
    if allocations == 0:
        pytest.skip("a sanitizer owns the allocator")
    done, rows, exits = essence(table), ids(duckdb_rows(table)), 0
    step = max(1, allocations // POINTS) if POINTS else 1
    for at in range(1, allocations + 1, step):
        result = starve(at)
        assert result.code in (0, 4, 5), (at, result)
        exits += "out of memory" in result.out + result.err
        if result.code != 0 and log_names(table) == log_names(original):
            assert stored_ids(table) == [1, 2], at
            continue
        if result.code == 4:
            assert command in IN_STEPS or table.version == original.version, (at, result)
        if result.code != 0:
            assert stored_ids(table) in ([1, 2], rows), at
            assert send(0).code == 0, at
        assert (essence(table), ids(duckdb_rows(table))) == (done, rows), (at, result)
    assert exits > allocations // step // 2
    print(f"{command}: {allocations} allocations")
