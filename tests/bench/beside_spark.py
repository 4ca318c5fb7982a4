"""Whole processes of ours, beside statements in a warm Spark."""

import functools
import os
import statistics

from deltalake import DeltaTable

from bench import data, measure
from bench.figures import RATE, Figure
from harness import Table, duckdb_rows, run
from harness.spark import start_spark

WARM_UPS, WIDENED_TABLES, INSERTS = 3, 15, 20


def _median_ms(step, calls):
    os.sync()
    return statistics.median([measure.timed(step, *call)[0] for call in calls][WARM_UPS:]) * 1000


def _widen_both(spark, folder, changes):
    """(our milliseconds, Spark's) for changes of the form (a table's name, a column)."""
    names = {name for name, _ in changes}
    our_tables, their_tables = (
        {name: data.clone(data.wide_table(), folder / side / name) for name in names}
        for side in ("ours", "theirs")
    )
    ours = _median_ms(
        lambda name, column: measure.spawn("widen", our_tables[name], column, "long"), changes
    )
    statement = "ALTER TABLE delta.`%s` ALTER COLUMN %s TYPE BIGINT"
    theirs = _median_ms(
        lambda name, column: spark().sql(statement % (their_tables[name], column)), changes
    )
    for name in names:
        assert our_tables[name].schema == their_tables[name].schema
        assert our_tables[name].schema["fields"][0]["type"] == "long"
    return ours, theirs


def _widen(spark, folder):
    """Each side loads the table and commits. Spark caches by path, so every table is new."""
    changes = [(str(n), data.INTEGERS[0]) for n in range(WIDENED_TABLES)]
    ours, theirs = _widen_both(spark, folder, changes)
    return Figure("`widen`, the whole process", "ms", ours, "warm Spark", theirs, 100)


def _widen_cached(spark, folder):
    ours, theirs = _widen_both(spark, folder, [("table", column) for column in data.INTEGERS])
    return Figure("The same, of a table that Spark has cached", "ms", ours, "warm Spark", theirs)


def _append(spark, folder):
    our_table, their_table = (Table(folder / name).create(data.EVENTS) for name in "ab")
    data.link_small_files(our_table, INSERTS)
    paths = [(our_table.path / name,) for name in data.small_names(INSERTS)]
    ours = _median_ms(lambda path: measure.spawn("append", our_table, path), paths)
    statement = f"INSERT INTO delta.`{their_table}` SELECT * FROM parquet.`%s`"
    theirs = _median_ms(lambda path: spark().sql(statement % path), paths)
    assert duckdb_rows(our_table) == duckdb_rows(their_table)
    return Figure("`append`, a process each", RATE, 1000 / ours, "Spark INSERT", 1000 / theirs)


def _drop(spark, folder):
    our_table, their_table = tables = [data.clone(data.wide_table(), folder / n) for n in "ab"]
    for table in tables:
        run("widen", table, data.INTEGERS[0], "long")
    ours = measure.ours("drop-feature", our_table).seconds
    statement = f"ALTER TABLE delta.`{their_table}` DROP FEATURE typeWidening"
    theirs, _ = measure.timed(spark().sql, statement)
    digest = f"count(*) AS n, sum(hash({', '.join(data.INTEGERS + data.STRINGS)})) AS digest"
    assert duckdb_rows(our_table, columns=digest) == duckdb_rows(their_table, columns=digest)
    assert DeltaTable(our_table.path).protocol() == DeltaTable(their_table.path).protocol()
    return Figure("`drop-feature` after one column is widened", "s", ours, "warm Spark", theirs)


def statements(scratch):
    # Spark starts when it is first needed, so that its compiler does not run beside our widening.
    spark = functools.cache(lambda: start_spark(scratch / "spark"))
    try:
        for workload in (_widen, _widen_cached, _append, _drop):
            yield workload(spark, scratch / workload.__name__)
    finally:
        spark().stop()
