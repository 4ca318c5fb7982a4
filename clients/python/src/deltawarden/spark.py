"""A rewrite or a retype on a Spark cluster, which schedules and retries the program."""

import os
import subprocess
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from .results import Json, Outcome, Status, parse_outcome
from .table import Table

UNITS_PER_CORE = 4
UNIT_BYTES = 16 << 30
# Results are finished in parts, to stay below the daemon's limit on a request's body.
FINISH_BYTES = 16 << 20
SUMMED = ("rewritten_files", "rewritten_bytes", "written_bytes", "skipped_files", "commits")


def rewrite(
    spark: Any,
    table: Table,
    *,
    prune: bool = False,
    units: int | None = None,
    binary: str | None = None,
    env: Mapping[str, str] | None = None,
) -> Outcome:
    """Rewrites the narrow files of `table`. Executors need the program and access to the store.

    `binary` is the program's path there. Without it, an executor runs its wheel's program, or else
    the one on its PATH. `env` is added to the program's environment. A failed run can be repeated.
    """
    status = table.status()
    plan = table.plan_rewrite(units or _unit_count(spark, status))
    results = _work(spark, binary, ["rewrite", status.location], plan, env)
    outcomes = [table.finish_rewrite(part) for part in _parts(results)]
    if prune:
        outcomes.append(table.prune())
    return _total(outcomes, status.version)


def retype(
    spark: Any,
    table: Table,
    types: Mapping[str, str],
    *,
    units: int | None = None,
    binary: str | None = None,
    env: Mapping[str, str] | None = None,
) -> Outcome:
    """Changes the types of columns, with the files converted on the executors. See `rewrite`."""
    status = table.status()
    plan = table.plan_retype(types, units or _unit_count(spark, status))
    results = _work(spark, binary, ["retype", status.location], plan, env)
    return table.finish_retype(b"".join(results))


def _unit_count(spark: Any, status: Status) -> int:
    cores: int = spark.sparkContext.defaultParallelism
    return max(UNITS_PER_CORE * cores, status.size_bytes // UNIT_BYTES)


def _work(
    spark: Any,
    binary: str | None,
    arguments: list[str],
    plan: list[str],
    env: Mapping[str, str] | None,
) -> list[bytes]:
    if not plan:
        return []
    work = _worker(binary and os.fspath(binary), [*arguments, "--work", "-"], dict(env or {}))
    return list(spark.sparkContext.parallelize(plan, len(plan)).flatMap(work).collect())


def _worker(
    binary: str | None, arguments: list[str], env: dict[str, str]
) -> Callable[[str], list[bytes]]:
    """A closure is sent by value, so executors need not have this package."""

    def executors_program() -> str:
        try:
            from deltawarden._program import find_program
        except ImportError:
            return "deltawarden"
        return find_program(os.environ | env)

    def work(unit: str) -> list[bytes]:
        command = [binary or executors_program(), *arguments]
        done = subprocess.run(
            command, input=unit.encode(), capture_output=True, env=os.environ | env, check=False
        )
        if done.returncode:
            raise RuntimeError(
                f"{command[0]} exited {done.returncode}: {done.stderr.decode(errors='replace')}"
            )
        return done.stdout.splitlines(keepends=True)

    return work


def _parts(lines: list[bytes]) -> Iterator[bytes]:
    part = bytearray()
    for line in lines:
        if part and len(part) + len(line) > FINISH_BYTES:
            yield bytes(part)
            part.clear()
        part += line
    if part:
        yield bytes(part)


def _total(outcomes: list[Outcome], version: int) -> Outcome:
    total: Json = {"version": version, "dry_run": False}
    for outcome in outcomes:
        total |= outcome.details
    for count in SUMMED:
        total[count] = sum(outcome.details.get(count, 0) for outcome in outcomes)
    total["committed"] = any(outcome.committed for outcome in outcomes)
    total["findings"] = [found for outcome in outcomes for found in outcome.details["findings"]]
    return parse_outcome(total)
