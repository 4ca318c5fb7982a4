"""The rows of a table as DuckDB and delta-rs read them."""

import functools
import importlib.resources
from pathlib import Path

import duckdb
import pyarrow as pa
from deltalake import DeltaTable, QueryBuilder


def sorted_rows(rows):
    """Rows in an order that is the same for every reader, even with nulls and nested values."""
    return sorted(rows, key=lambda row: [_order(value) for value in row.values()])


def _order(value):
    if value is None:
        return (0, 0)
    if isinstance(value, dict | list | tuple) or value != value:
        return (2, repr(value))
    return (1, value)


@functools.cache
def _database():
    package = Path(str(importlib.resources.files("duckdb_extension_delta")))
    settings = {"autoinstall_known_extensions": False, "threads": 1}
    database = duckdb.connect(config=settings)
    database.execute(f"LOAD '{next(package.rglob('delta.duckdb_extension'))}'")
    database.execute("SET GLOBAL TimeZone = 'UTC'")
    return database


def duckdb_connection():
    """A connection with the Delta extension loaded."""
    return _database().cursor()


def duckdb_rows(table, where="true", columns="*"):
    location = str(table).replace("'", "''")
    with duckdb_connection() as connection:
        query = f"SELECT {columns} FROM delta_scan('{location}') WHERE {where}"
        return sorted_rows(connection.execute(query).to_arrow_table().to_pylist())


def deltars_rows(table, where="true", columns="*", **options):
    """`options` go to DeltaTable: version, storage_options."""
    query = QueryBuilder().register("t", DeltaTable(str(table), **options))
    found = query.execute(f"SELECT {columns} FROM t WHERE {where}").read_all()
    return sorted_rows(pa.table(found).to_pylist())
