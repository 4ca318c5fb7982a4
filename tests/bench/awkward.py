"""Rewrites of the files that are hardest to hold, and of one file that has every core to itself."""

import os
import shutil

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from bench import data, measure
from bench.figures import Figure
from harness import Table, run, schema
from harness.gate import accept

COPIES = 4


def _table_of_copies(folder, columns, write, copies=COPIES):
    table, paths = Table(folder), [folder / f"{n}.parquet" for n in range(copies)]
    table.create(schema(**columns), enable=True)
    write(paths[0])
    for path in paths[1:]:
        os.link(paths[0], path)
    for path in paths:  # by `commit`, since `append` would put a portable copy in a file's place
        add = {"path": path.name, "size": path.stat().st_size, "modificationTime": 1}
        accept(table, {"add": add | {"partitionValues": {}, "dataChange": True}})


def _by_duckdb(value, rows, options):
    query = f"SELECT {value} AS x FROM range({rows}) t(i)"
    return lambda path: duckdb.sql(f"COPY ({query}) TO '{path}' (ROW_GROUP_SIZE {rows}, {options})")


@data.cached
def large_dictionary(folder):
    values = pa.table({"x": np.random.default_rng(1).permutation(8_000_000) % 4_000_000 * 999_983})
    options = {"row_group_size": len(values), "dictionary_pagesize_limit": 1 << 30}
    _table_of_copies(folder, {"x": "long"}, lambda path: pq.write_table(values, path, **options))


@data.cached
def large_footer(folder):
    names = ["x", *(f"c{n}" for n in range(399))]
    values = pa.table(dict.fromkeys(names, np.arange(3000, dtype=np.int32)))
    columns = dict.fromkeys(names, "integer")
    _table_of_copies(folder, columns, lambda path: pq.write_table(values, path, row_group_size=10))


@data.cached
def gzip_pages(folder):
    write = _by_duckdb("(hash(i) % 2000000000)::INT", 24_000_000, "COMPRESSION gzip")
    _table_of_copies(folder, {"x": "integer"}, write, copies=2)


@data.cached
def split_pages(folder):
    write = _by_duckdb("(hash(i) / 1e19)::FLOAT", 24_000_000, "PARQUET_VERSION v2")
    _table_of_copies(folder, {"x": "float"}, write, copies=2)


@data.cached
def one_chunk(folder):
    values = pa.table({"x": np.random.default_rng(1).integers(0, 2**31, 32_000_000, np.int32)})
    options = {"row_group_size": len(values), "compression": "zstd"}
    _table_of_copies(folder, {"x": "integer"}, lambda p: pq.write_table(values, p, **options), 1)


def _sums(paths, wider):
    query = f"SELECT count(*), sum(hash(x::{wider})) FROM read_parquet({list(map(str, paths))})"
    return duckdb.sql(query).fetchone()


def _rewrite(folder, source, wider):
    table = data.clone(source, folder)
    run("widen", table, "x", wider)
    ours = measure.ours("rewrite", table)
    rewritten = [table.path / add["path"] for add in table.live_files()]
    assert ours.answer["rewritten_files"] == len(rewritten)
    assert _sums(rewritten, wider) == _sums(source.glob("*.parquet"), wider)
    shutil.rmtree(folder)
    return ours


def memory(scratch):
    for what, source, wider in (
        ("dictionaries of 4,000,000 values", large_dictionary, "decimal(30,2)"),
        ("footers of 120,000 chunks", large_footer, "long"),
        ("gzip pages of 96 MB", gzip_pages, "long"),
        ("BYTE_STREAM_SPLIT pages of 96 MB", split_pages, "double"),
    ):
        ours = _rewrite(scratch / "table", source(), wider)
        yield Figure(f"Rewrite {what}", "MiB", ours.mebibytes, "the limit", 128, most_cost=1)


def cores(scratch):
    def seconds(allowed):
        os.sched_setaffinity(0, allowed)
        runs = [_rewrite(scratch / "table", one_chunk(), "long") for _ in range(3)]
        return measure.typical(runs).seconds

    every = os.sched_getaffinity(0)
    alone, shared = seconds({min(every)}), seconds(every)
    yield Figure(f"Rewrite a single chunk on {len(every)} cores", "s", shared, "one core", alone)
