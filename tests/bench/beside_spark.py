"""Whole processes of ours, beside statements in a warm Spark."""

import os
import statistics
import time

from deltalake import DeltaTable

from bench import data, measure
from bench.figures import RATE, Figure
from harness import Table, duckdb_rows, run, schema
from harness.spark import start_spark

WARM_UPS, INSERTS = 3, 20
# Spark caches by path, so it must load each of these tables, as our process must.
ONE_CHANGE_EACH = [(str(n), data.INTEGERS[0]) for n in range(15)]


def _median_ms(step, calls):
    os.sync()
    time.sleep(2)  # for Spark's compiler to fall idle
    return statistics.median([measure.timed(step, *call)[0] for call in calls][WARM_UPS:]) * 1000


def _widen(spark, folder, kind, source, changes):
    """A change is (the name of a clone of `source`, a column)."""
    names = {name for name, _ in changes}
    our_tables, their_tables = (
        {name: data.clone(source, folder / side / name) for name in names}
        for side in ("ours", "theirs")
    )
    ours = _median_ms(
        lambda name, column: measure.spawn("widen", our_tables[name], column, "long"), changes
    )
    statement = "ALTER TABLE delta.`%s` ALTER COLUMN %s TYPE BIGINT"
    theirs = _median_ms(
        lambda name, column: spark.sql(statement % (their_tables[name], column)), changes
    )
    for name in names:
        assert our_tables[name].schema == their_tables[name].schema
        assert our_tables[name].schema["fields"][0]["type"] == "long"
    return Figure(f"`widen`, {kind}", "ms", ours, "warm Spark", theirs, 100)


def _widen_cached(spark, folder):
    changes = [("table", column) for column in data.INTEGERS]
    return _widen(spark, folder, "a table that Spark has cached", data.wide_table(), changes)


def _widen_summarised(spark, folder):
    """Spark follows its commit with N.crc, from which it can load the table without a replay."""
    source = data.clone(data.wide_table(), folder / "source")
    spark.sql(f"ALTER TABLE delta.`{source}` SET TBLPROPERTIES ('written' = 'by Spark')")
    assert (source.log / f"{source.version:020}.crc").exists()
    return _widen(spark, folder, "a table that Spark last wrote", source.path, ONE_CHANGE_EACH)


def _widen_foreign(spark, folder):
    return _widen(spark, folder, "another writer's table", data.wide_table(), ONE_CHANGE_EACH)


def _append(spark, folder):
    our_table, their_table = (Table(folder / name).create(data.EVENTS) for name in "ab")
    data.link_small_files(our_table, INSERTS)
    paths = [(our_table.path / name,) for name in data.small_names(INSERTS)]
    ours = _median_ms(lambda path: measure.spawn("append", our_table, path), paths)
    statement = f"INSERT INTO delta.`{their_table}` SELECT * FROM parquet.`%s`"
    theirs = _median_ms(lambda path: spark.sql(statement % path), paths)
    assert duckdb_rows(our_table) == duckdb_rows(their_table)
    return Figure("`append`, a process each", RATE, 1000 / ours, "Spark INSERT", 1000 / theirs)


def statements(scratch):
    spark = start_spark(scratch / "spark")
    try:
        for workload in (_widen_cached, _widen_summarised, _widen_foreign, _append):
            yield workload(spark, scratch / workload.__name__)
    finally:
        spark.stop()


def drop(scratch):
    our_table, their_table = (data.clone(data.wide_table(), scratch / name) for name in "ab")
    warm_up = Table(scratch / "small").create(schema(**{data.INTEGERS[0]: "integer"}), enable=True)
    warm_up.append({data.INTEGERS[0]: [1]})
    for table in (our_table, their_table, warm_up):
        run("widen", table, data.INTEGERS[0], "long")
    ours = measure.ours("drop-feature", our_table).seconds
    theirs = measure.peer("drop_feature", scratch / "spark", warm_up, their_table).seconds
    columns = ", ".join(data.INTEGERS + data.FLOATS + data.STRINGS)
    digest = f"count(*) AS n, sum(hash({columns})) AS digest"
    assert duckdb_rows(our_table, columns=digest) == duckdb_rows(their_table, columns=digest)
    assert DeltaTable(our_table.path).protocol() == DeltaTable(their_table.path).protocol()
    yield Figure("`drop-feature` after one column is widened", "s", ours, "warm Spark", theirs)
