"""What the tests of the log and of checkpoints share."""

import datetime
import json
from decimal import Decimal

import pyarrow.parquet as pq

from harness.program import run_tool
from harness.tables import removal, schema, struct

STRUCT_STATS = {"delta.checkpoint.writeStatsAsStruct": "true"}
STRUCT_STATS_ONLY = STRUCT_STATS | {"delta.checkpoint.writeStatsAsJson": "false"}

# Options of Table.create, for each kind of checkpoint.
CHECKPOINT_KINDS = {
    "classic": {},
    "both_stats": {"configuration": STRUCT_STATS},
    "struct_stats": {"configuration": STRUCT_STATS_ONLY},
    "v2": {"features": ["v2Checkpoint"], "configuration": {"delta.checkpointPolicy": "v2"}},
}


def dump(table, *version):
    """{kind: [bodies]} of the state that our reader finds, with each live file in full."""
    state = {}
    for line in run_tool("log_dump", table, *version).out.splitlines():
        [(kind, body)] = json.loads(line).items()
        state.setdefault(kind, []).append(body)
    return state


def newest_checkpoint(table):
    return max(table.log.glob("*.checkpoint*.parquet"))


def checkpoint_actions(table, kind):
    """The bodies of one kind of action in the newest checkpoint, as pyarrow reads them."""
    column = pq.read_table(newest_checkpoint(table))[kind]
    return [body for body in column.to_pylist() if body]


def fill_varied(table, **options):
    """Four files of one row with exact bounds, in partitions; one is then removed."""
    columns = schema(
        id="long",
        ratio="float",
        price="decimal(22,2)",
        at="timestamp",
        inner=struct(name="string"),
        day="date",
        city="string",
    )
    table.create(columns, partition_by=["day", "city"], **options)
    for n, city in enumerate(["New York", None, "Zürich", "gone"]):
        at = datetime.datetime(2024, 3, 1, n, tzinfo=datetime.UTC)
        row = {"id": n, "ratio": n + 0.5, "price": Decimal(n), "at": at, "inner": {"name": f"é{n}"}}
        bounds = row | {"price": n, "at": f"2024-03-01T0{n}:00:00.000Z"}
        nulls = dict.fromkeys(row, 0) | {"inner": {"name": 0}}
        add = table.append(
            {name: [value] for name, value in row.items()},
            partition={"day": f"2024-03-0{n + 1}", "city": city},
            stats={"minValues": bounds, "maxValues": bounds, "nullCount": nulls},
        )["add"]
    table.commit(removal(add), {"txn": {"appId": "job", "version": 7}})
    return table
