"""What the tests of rewrite, prune, checkpoint and drop-feature look at."""

import json
import re
import shutil
from urllib.parse import unquote

import pyarrow.parquet as pq

from harness.tables import Table


def copy_table(table, path):
    shutil.copytree(table, path)
    return Table(path)


def checkpoint_versions(table):
    return sorted({int(path.name[:20]) for path in table.log.glob("[0-9]*.checkpoint*")})


def copy_from_checkpoint(table, path):
    """A copy that has lost all of its log before the newest checkpoint."""
    copy = copy_table(table, path)
    newest = checkpoint_versions(copy)[-1]
    for entry in copy.log.iterdir():
        numbered = re.match(r"\.?(\d{20})\.", entry.name)
        if numbered and (int(numbered[1]) < newest or entry.suffix == ".crc"):
            entry.unlink()
    return copy


def type_history(kind, path=()):
    """{dotted name: delta.typeChanges} for every field of a schema that has any."""
    if isinstance(kind, str):
        return {}
    if kind["type"] != "struct":
        parts = [part for part in ("element", "key", "value") if f"{part}Type" in kind]
        nested = [type_history(kind[f"{part}Type"], (*path, part)) for part in parts]
        return {name: entries for found in nested for name, entries in found.items()}
    found = {}
    for member in kind["fields"]:
        here = (*path, member["name"])
        if "delta.typeChanges" in member["metadata"]:
            found[".".join(here)] = member["metadata"]["delta.typeChanges"]
        found |= type_history(member["type"], here)
    return found


def stored(table, add):
    """The contents of an add's data file, as pyarrow reads them."""
    return pq.ParquetFile(table.path / unquote(add["path"])).read()


def stats_of(add):
    return json.loads(add["stats"])


def data_files(table):
    """The Parquet files on disk, live or not, outside the log."""
    return {path for path in table.path.rglob("*.parquet") if table.log not in path.parents}
