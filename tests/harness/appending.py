"""Shorthand for the tests of `append`."""

import uuid

import pyarrow as pa
import pyarrow.parquet as pq

from harness.program import run


def put(folder, name=None, **columns):
    path = getattr(folder, "path", folder) / (name or f"{uuid.uuid4()}.parquet")
    path.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table(columns), path)
    return path


def append(table, *args, code=0):
    return run("append", table, *args, "--json", code=code).json


def int32(*values):
    return pa.array(values, pa.int32())


def types(table):
    return {column["name"]: column["type"] for column in table.schema["fields"]}
