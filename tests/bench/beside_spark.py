"""Widening one column: our whole process, beside a statement in a warm Spark."""

import os
import statistics

from bench import data, measure
from bench.figures import Figure
from harness import run
from harness.spark import start_spark

WARM_UPS = 3


def _median_ms(table, widen_column):
    os.sync()
    times = [measure.timed(widen_column, name)[0] for name in data.INTEGERS]
    return statistics.median(times[WARM_UPS:]) * 1000, table.schema


def widen(scratch):
    our_table, their_table = (data.clone(data.wide_table(), scratch / n) for n in ("a", "b"))
    ours, our_schema = _median_ms(our_table, lambda name: run("widen", our_table, name, "long"))
    statement = f"ALTER TABLE delta.`{their_table}` ALTER COLUMN %s TYPE BIGINT"
    with start_spark(scratch / "spark") as spark:
        theirs, their_schema = _median_ms(their_table, lambda name: spark.sql(statement % name))
    assert our_schema == their_schema and our_schema["fields"][0]["type"] == "long"
    yield Figure("`widen`, the whole process", "ms", ours, "warm Spark", theirs, 100)
