"""Statistics built from other writers' footers never hide a row."""

import datetime
import json

import pyarrow as pa
import pytest

from harness import array, duckdb_rows, run, schema, struct

PREFIX = "é" * 32
LAST = "\U0010ffff"


def appended_stats(table, data):
    run("append", table, table.path / table.write_file(data)["add"]["path"])
    return json.loads(table.newest("add")["stats"])


@pytest.mark.parametrize(
    ("declared", "values", "low", "high"),
    [
        ("string", ["a", PREFIX], "a", PREFIX),
        ("string", [PREFIX + "a", PREFIX + "\U0001f600"], PREFIX, PREFIX + LAST),
        ("string", ["a", PREFIX + LAST + "z"], "a", None),
        ("double", [1.0, float("nan")], 1.0, None),
        ("binary", [b"a", b"b"], None, None),
    ],
)
def test_a_bound_is_cut_safely_or_left_out(new_table, declared, values, low, high):
    stats = appended_stats(new_table(schema(x=declared)), {"x": values})
    assert stats.get("minValues", {}).get("x") == low
    assert stats.get("maxValues", {}).get("x") == high


def test_a_reader_finds_nan_and_both_zeros(new_table):
    table = new_table(schema(x="double"))
    for values in ([1.0, float("nan")], [0.0], [-0.0]):
        appended_stats(table, {"x": values})
    assert len(duckdb_rows(table, "x = 0")) == 2
    assert len(duckdb_rows(table, "isnan(x)")) == 1


def test_nested_and_absent_columns(new_table):
    table = new_table(schema(s=struct(t="timestamp", a=array("long")), absent="long"))
    moment = datetime.datetime(2024, 3, 1, 12, 0, 0, 5000)
    stored = pa.struct([("t", pa.timestamp("ms", "UTC")), ("a", pa.list_(pa.int64()))])
    data = pa.table({"s": pa.array([{"t": moment, "a": [1]}, None], stored)})
    bound = {"s": {"t": "2024-03-01T12:00:00.005Z"}}
    assert appended_stats(table, data) == {
        "numRecords": 2,
        "minValues": bound,
        "maxValues": bound,
        "nullCount": {"s": {"t": 1}, "absent": 2},
    }
