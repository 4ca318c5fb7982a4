"""What the pytest suites share. The fixtures that use it are in tests/conftest.py."""

from harness.daemon import Daemon, Reply, free_port
from harness.environment import BINARY, BUILD, CACHE, ROOT, need, wait_until
from harness.peers import deltars_rows, duckdb_connection, duckdb_rows, sorted_rows
from harness.program import Result, run, run_tool
from harness.tables import Table, array, field, map_of, schema, struct

__all__ = [
    "BINARY",
    "BUILD",
    "CACHE",
    "ROOT",
    "Daemon",
    "Reply",
    "Result",
    "Table",
    "array",
    "deltars_rows",
    "duckdb_connection",
    "duckdb_rows",
    "field",
    "free_port",
    "map_of",
    "need",
    "run",
    "run_tool",
    "schema",
    "sorted_rows",
    "struct",
    "wait_until",
]
