"""Runs workloads, and prints their figures as a Markdown table."""

import argparse
import tempfile
from pathlib import Path

from bench import (
    appends,
    awkward,
    beside_spark,
    chart,
    compact,
    data,
    files,
    folders,
    frames,
    growth,
    idle,
    logs,
    measure,
    retype,
    vacuum,
)
from bench.figures import HEADER, table_row
from harness.environment import isolate

WORKLOADS = {
    "append": appends.local,
    "append-64": appends.flood,
    "append-s3": appends.s3,
    "append-size": growth.size,
    "append-tail": growth.tail,
    "append-steady": growth.steady,
    "append-command": growth.command,
    "append-cast": files.append_cast,
    "python-small": frames.small,
    "python-large": frames.large,
    "python-open": frames.ready,
    "status": logs.status,
    "checkpoint": logs.checkpoint,
    "rewrite": files.rewrite,
    "rewrite-all": files.rewrite_all,
    "rewrite-memory": awkward.memory,
    "rewrite-cores": awkward.cores,
    "retype": retype.columns,
    "retype-pause": retype.pause,
    "audit": files.audit,
    "compact": compact.compact,
    "convert": folders.convert,
    "vacuum": vacuum.vacuum,
    "spark": beside_spark.statements,
    "drop": beside_spark.drop,
    "idle": idle.idle,
}


def parse_arguments():
    parser = argparse.ArgumentParser(prog="./dev bench", description=__doc__)
    names = ", ".join(WORKLOADS)
    parser.add_argument("workloads", nargs="*", metavar="WORKLOAD", help=f"{names} (default: all)")
    parser.add_argument("--chart", type=Path, metavar="FILE", help="also draw the figures as SVG")
    arguments = parser.parse_args()
    for name in set(arguments.workloads) - set(WORKLOADS):
        parser.error(f"there is no workload {name}; choose from {names}")
    return arguments


def main():
    arguments, figures = parse_arguments(), []
    data.FOLDER.mkdir(parents=True, exist_ok=True)
    print(HEADER)
    stolen_before = measure.stolen_seconds()
    # Tables are deleted only at the end: ext4 is slow to make files just after many were deleted.
    with isolate(), tempfile.TemporaryDirectory(prefix="run-", dir=data.FOLDER) as folder:
        for name in dict.fromkeys(arguments.workloads or WORKLOADS):
            (scratch := Path(folder, name)).mkdir()
            for figure in WORKLOADS[name](scratch):
                figures.append(figure)
                print(table_row(figure.cells), flush=True)
        if arguments.chart:
            arguments.chart.write_text(chart.draw(figures))
    stolen = measure.stolen_seconds() - stolen_before
    print(f"\nThe host withheld {stolen:.0f} s of processor time during this run.")


main()
