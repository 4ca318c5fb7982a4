"""Whole processes of ours, beside statements in a warm Spark."""

import functools
import os
import statistics

from deltalake import DeltaTable

from bench import data, measure
from bench.figures import RATE, Figure
from harness import Table, duckdb_rows, run
from harness.spark import start_spark

WARM_UPS, INSERTS = 3, 20


def _median_ms(step, items):
    os.sync()
    return statistics.median([measure.timed(step, item)[0] for item in items][WARM_UPS:]) * 1000


def _clones(folder):
    return (data.clone(data.wide_table(), folder / name) for name in ("ours", "theirs"))


def _widen(spark, folder):
    our_table, their_table = _clones(folder)
    ours = _median_ms(lambda name: measure.spawn("widen", our_table, name, "long"), data.INTEGERS)
    statement = f"ALTER TABLE delta.`{their_table}` ALTER COLUMN %s TYPE BIGINT"
    theirs = _median_ms(lambda name: spark().sql(statement % name), data.INTEGERS)
    assert our_table.schema == their_table.schema
    assert our_table.schema["fields"][0]["type"] == "long"
    return Figure("`widen`, the whole process", "ms", ours, "warm Spark", theirs, 100)


def _append(spark, folder):
    our_table, their_table = (Table(folder / name).create(data.EVENTS) for name in "ab")
    data.link_small_files(our_table, INSERTS)
    paths = [our_table.path / name for name in data.small_names(INSERTS)]
    ours = _median_ms(lambda path: measure.spawn("append", our_table, path), paths)
    statement = f"INSERT INTO delta.`{their_table}` SELECT * FROM parquet.`%s`"
    theirs = _median_ms(lambda path: spark().sql(statement % path), paths)
    assert duckdb_rows(our_table) == duckdb_rows(their_table)
    return Figure("`append`, a process each", RATE, 1000 / ours, "Spark INSERT", 1000 / theirs)


def _drop(spark, folder):
    our_table, their_table = tables = list(_clones(folder))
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
        for workload in (_widen, _append, _drop):
            yield workload(spark, scratch / workload.__name__)
    finally:
        spark().stop()
