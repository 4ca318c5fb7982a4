"""The peers' side of each workload: python -m bench.peers JOB JSON_ARGUMENTS.

Each job imports only its own library, so that its peak of memory is that library's.
"""

import json
import multiprocessing
import os
import shutil
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

report = {}


@contextmanager
def clock():
    started = time.perf_counter()
    yield
    report["seconds"] = time.perf_counter() - started


def load(table):
    """Counting the files would mean listing them, which `status` does not do."""
    from deltalake import DeltaTable

    with clock():
        return DeltaTable(table).version()


def checkpoint(table):
    from deltalake import DeltaTable

    with clock():
        DeltaTable(table).create_checkpoint()


def _writer(location, options, size, names, barrier, results):
    from deltalake import DeltaTable
    from deltalake.exceptions import DeltaError
    from deltalake.transaction import AddAction

    table = DeltaTable(location, storage_options=options)
    landed = []
    barrier.wait()
    for name in names:
        add = AddAction(name, size, {}, int(time.time() * 1000), True, '{"numRecords":100}')
        try:
            table.update_incremental()
            table.create_write_transaction([add], "append", table.schema())
        except DeltaError:
            continue
        landed.append(name)
    results.put(landed)


def _client_writer(url, names, barrier, results):
    from deltawarden import Client

    table = Client(url).table("events")
    barrier.wait()
    results.put([name for name in names if table.append([name]).committed])


def _in_processes(writer, names, writers):
    """Shares the names among processes. Returns the names of the files that landed."""
    barrier, results = multiprocessing.Barrier(writers + 1), multiprocessing.Queue()
    for index in range(writers):
        share = (names[index::writers], barrier, results)
        multiprocessing.Process(target=writer, args=share).start()
    barrier.wait(60)
    with clock():
        return [name for _ in range(writers) for name in results.get(timeout=100)]


def append(location, options, names, size, writers):
    """Commits each existing file by itself."""
    return _in_processes(partial(_writer, location, options, size), names, writers)


def client_append(url, names, writers):
    """No peer, but our own Python client, which is timed in the same way."""
    return _in_processes(partial(_client_writer, url), names, writers)


def write(table, source):
    """Appends a file's rows, which delta-rs casts to the table's types."""
    import pyarrow as pa
    import pyarrow.parquet as pq
    from deltalake import write_deltalake

    with clock():
        file = pq.ParquetFile(source)
        batches = pa.RecordBatchReader.from_batches(file.schema_arrow, file.iter_batches())
        write_deltalake(table, batches, mode="append")


def cast(table, casts, target):
    """Copies each data file with `casts` applied, and syncs the copies. Commits nothing."""
    import duckdb

    replaced = ", ".join(f"{name}::{type} AS {name}" for name, type in casts.items())
    with duckdb.connect() as database, clock():
        for source in Path(table).glob("*.parquet"):
            copy = Path(target, source.name)
            query = f"SELECT * REPLACE ({replaced}) FROM '{source}'"
            database.execute(f"COPY ({query}) TO '{copy}' (COMPRESSION snappy)")
            with copy.open("rb") as written:
                os.fdatasync(written.fileno())


def convert(folder):
    from deltalake import Field, Schema, convert_to_deltalake

    with clock():
        days = Schema([Field("day", "string")])
        convert_to_deltalake(folder, partition_by=days, partition_strategy="hive")


def overwrite(table, column, type, way):
    """`way` is a stream from delta-rs's own engine, one from pyarrow, or the table in memory."""
    import pyarrow as pa
    from deltalake import DeltaTable, QueryBuilder, write_deltalake

    with clock():
        target = DeltaTable(table)
        if way == "DataFusion":
            query = f"SELECT * REPLACE (arrow_cast({column}, '{type.title()}') AS {column}) FROM t"
            rows = QueryBuilder().register("t", target).execute(query)
        else:
            source = target.to_pyarrow_dataset(filesystem=_folder_as_filesystem(table))
            changed = pa.field(column, pa.type_for_alias(type))
            schema = source.schema.set(source.schema.get_field_index(column), changed)
            rows = source.scanner().to_reader() if way == "pyarrow" else source.to_table()
            rows = rows.cast(schema)
        write_deltalake(target, rows, mode="overwrite", schema_mode="overwrite")


def _folder_as_filesystem(folder):
    """It is faster than the one that delta-rs gives pyarrow by default."""
    from pyarrow import fs

    return fs.SubTreeFileSystem(folder, fs.LocalFileSystem())


def drop_feature(folder, warm_up, table):
    """The tests' settings suit short statements, and would slow this one."""
    from harness.spark import start_spark

    ordinary = {
        "spark.driver.extraJavaOptions": "-Duser.timezone=UTC",
        "spark.default.parallelism": "2",
        "spark.sql.shuffle.partitions": "2",
        "spark.sql.adaptive.enabled": "true",
        "spark.sql.codegen.wholeStage": "true",
    }
    spark = start_spark(Path(folder), settings=ordinary)
    statement = "ALTER TABLE delta.`%s` DROP FEATURE typeWidening"
    spark.sql(statement % warm_up)
    with clock():
        spark.sql(statement % table)
    spark.stop()


def compact(table):
    from deltalake import DeltaTable

    with clock():
        DeltaTable(table).optimize.compact(target_size=128 << 20)


def vacuum(table):
    from deltalake import DeltaTable

    with clock():
        DeltaTable(table).vacuum(0, dry_run=False, enforce_retention_duration=False)


def unlink(table):
    paths = [str(path) for path in Path(table).glob("*.parquet")]
    with clock():
        for path in paths:
            os.unlink(path)


def _events(library, rows):
    import numpy as np
    import pyarrow as pa

    chance = np.random.default_rng(3)
    cities = pa.array([f"city-{n}" for n in range(1000)])
    frame = pa.table(
        {
            "id": np.arange(rows),
            "amount": chance.random(rows),
            "quantity": chance.integers(0, 1000, rows, dtype=np.int32),
            "city": cities.take(chance.integers(0, len(cities), rows)),
        }
    )
    if library == "polars":
        import polars

        return polars.from_arrow(frame)
    return frame


@contextmanager
def _frame_writer(way, table):
    if way == "deltawarden":
        import deltawarden

        with deltawarden.open(table) as handle:
            yield handle.write
    else:
        from deltalake import DeltaTable, write_deltalake

        yield partial(write_deltalake, table if way == "path" else DeltaTable(table), mode="append")


def write_frames(way, table, library, rows, writes, program):
    """Opening and closing count. A write to another table first loads each side's modules."""
    os.environ["DELTAWARDEN_PROGRAM"] = program
    shutil.copytree(table, f"{table}-warm")
    with _frame_writer(way, f"{table}-warm") as write:
        write(_events(library, 10))
    frame = _events(library, rows)
    with clock(), _frame_writer(way, table) as write:
        for _ in range(writes):
            write(frame)
    return sum(path.stat().st_size for path in Path(table).glob("*.parquet"))


def open_table(table, times, program):
    import deltawarden

    os.environ["DELTAWARDEN_PROGRAM"] = program
    seconds = []
    for _ in range(times):
        with ExitStack() as opened, clock():
            opened.enter_context(deltawarden.open(table)).status()
        seconds.append(report["seconds"])
    return seconds


def read_footers(table, threads):
    import pyarrow.parquet as pq

    def count_rows(share):
        return sum(pq.read_metadata(path).num_rows for path in paths[share::threads])

    paths = [str(path) for path in Path(table).glob("*.parquet")]
    with ThreadPoolExecutor(threads) as pool, clock():
        return sum(pool.map(count_rows, range(threads)))


if __name__ == "__main__":
    report["answer"] = globals()[sys.argv[1]](*json.loads(sys.argv[2]))
    print(json.dumps(report))
