"""What the pytest suites share. The fixtures that use it are in tests/conftest.py."""

from harness.daemon import Daemon, Reply
from harness.environment import BINARY, BUILD, CACHE, ROOT, free_port, need, wait_until
from harness.peers import deltars_rows, duckdb_connection, duckdb_rows, sorted_rows
from harness.program import run, run_tool
from harness.tables import Table, array, field, map_of, removal, schema, struct, write_ids

__all__ = [
    "BINARY",
    "BUILD",
    "CACHE",
    "ROOT",
    "Daemon",
    "Reply",
    "Table",
    "array",
    "deltars_rows",
    "duckdb_connection",
    "duckdb_rows",
    "field",
    "free_port",
    "map_of",
    "need",
    "removal",
    "run",
    "run_tool",
    "schema",
    "sorted_rows",
    "struct",
    "wait_until",
    "write_ids",
]
