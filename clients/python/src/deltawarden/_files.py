"""Streams Arrow data into Parquet files in a table's folder."""

import os
import threading
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ._frames import Rows
from ._local import LocalFolder
from ._partitions import folder_of
from ._pieces import Partition, cutter_for
from .results import Json, Status

BUFFER_BYTES = 64 << 20
BATCH_OVERHEAD_BYTES = 1024  # for each column, so that many tiny batches count too
FILE_BYTES = 512 << 20
OPEN_FILES = 32
ROW_GROUP_ROWS = 1 << 20
SHARE_BYTES = 32 << 20  # the least of a frame that is worth a thread and a file of its own
MOST_THREADS = 8
SAMPLE_ROWS = 32_768
TINY_ROWS = 256  # so few that a dictionary saves less than it costs


def _cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else MOST_THREADS
    return int(min(cores, pa.cpu_count(), MOST_THREADS))


def _dictionary_columns(rows: pa.Table) -> bool | list[str]:
    """Not those without repeats: Parquet would hash a mebibyte of each row group, and give up."""
    if len(rows) <= TINY_ROWS:
        return False
    if len(rows) < SAMPLE_ROWS or any(type.num_fields for type in rows.schema.types):
        return True
    sample = rows.slice(0, SAMPLE_ROWS)
    return [name for name in sample.column_names if _has_repeats(sample[name])]


def _has_repeats(values: pa.ChunkedArray) -> bool:
    try:
        return len(pc.unique(values)) < 0.99 * len(values)
    except pa.ArrowNotImplementedError:
        return True


@dataclass
class _OpenFile:
    path: str
    sink: Any
    writer: pq.ParquetWriter
    # After a second Ctrl-C, the files are closed while other threads may still be writing.
    lock: threading.Lock = field(default_factory=threading.Lock)

    def write(self, rows: pa.Table) -> None:
        with self.lock:
            self.writer.write_table(rows)

    def close(self) -> None:
        with self.lock, self.sink:
            self.writer.close()


OpenFiles = dict[Partition, _OpenFile]


class DataFiles:
    """The files of one write. `folder` is the table's path in `filesystem`."""

    def __init__(self, status: Status, rows: Rows, filesystem: Any, folder: str) -> None:
        self.cutter = cutter_for(status, rows.schema)
        self.written: list[Json] = []  # as the append route takes them
        self._rows, self._partition_columns = rows, status.partition_columns
        self._filesystem, self._folder = filesystem, folder and f"{folder}/"
        self.local_root = folder if isinstance(filesystem, LocalFolder) else None
        self._shares: list[tuple[OpenFiles, list[Json]]] = []
        self._has_failed = False

    def write(self) -> None:
        """A failure leaves no file behind."""
        sources = self._share_out()
        self._shares = [({}, []) for _ in sources]
        try:
            self._at_once(
                [
                    partial(self._write_share, batches, *share)
                    for batches, share in zip(sources, self._shares, strict=True)
                ]
            )
        except BaseException:
            self.remove()
            raise
        self.written = [file for _, files in self._shares for file in files]

    def remove(self) -> None:
        """What cannot be removed is left for VACUUM, so as not to hide the first error."""
        for open_files, files in self._shares:
            while open_files:
                with suppress(OSError, pa.ArrowException):
                    open_files.popitem()[1].close()
            for file in files:
                with suppress(OSError):
                    self._filesystem.delete_file(self._folder + file["path"])
        if self.local_root:
            self._filesystem.remove_new_root()

    def _share_out(self) -> list[Iterable[pa.RecordBatch]]:
        """Each core gets one range of a large frame, which keeps the files' bounds tight.

        A partitioned table would get more files that way, so _flush() spreads its work instead.
        """
        rows = self._rows
        if not isinstance(rows, pa.Table):
            return [rows]
        is_large = len(rows) > SAMPLE_ROWS and not self._partition_columns
        count = min(rows.nbytes // SHARE_BYTES, self._threads()) if is_large else 1
        if count <= 1:
            return [rows.to_batches()]
        each = -(-len(rows) // count)
        return [rows.slice(start, each).to_batches() for start in range(0, len(rows), each)]

    def _threads(self) -> int:
        """Only these two are known to take several threads."""
        return _cores() if self._filesystem.type_name in ("folder", "child") else 1

    def _at_once(self, tasks: Sequence[Callable[[], None]], is_worth_threads: bool = True) -> None:
        """No task is running once this returns or raises."""
        threads = min(len(tasks), self._threads()) if len(tasks) > 1 and is_worth_threads else 1
        if threads == 1:
            for task in tasks:
                task()
            return
        pending, helpers = deque(tasks), []
        failures: list[BaseException] = []
        with ThreadPoolExecutor(threads - 1) as pool:
            try:
                # Python starts none once its main thread has ended. This one then does it all.
                with suppress(RuntimeError):
                    for _ in range(threads - 1):
                        helpers.append(pool.submit(self._work_off, pending, failures))
                self._work_off(pending, failures)
                wait(helpers)
            except BaseException:
                self._has_failed = True
                raise
        if failures:
            raise failures.pop(0)

    def _work_off(self, pending: deque[Callable[[], None]], failures: list[BaseException]) -> None:
        while not self._has_failed:
            try:
                task = pending.popleft()
            except IndexError:
                return
            try:
                task()
            except BaseException as failure:
                failures.append(failure)
                self._has_failed = True

    def _write_share(
        self, batches: Iterable[pa.RecordBatch], open_files: OpenFiles, files: list[Json]
    ) -> None:
        waiting: dict[Partition, list[pa.RecordBatch]] = {}
        size = 0
        try:
            for partition, batch in self.cutter.pieces(batches):
                if self._has_failed:
                    return
                waiting.setdefault(partition, []).append(batch)
                size += batch.nbytes + BATCH_OVERHEAD_BYTES * batch.num_columns
                if size >= BUFFER_BYTES:
                    self._flush(waiting, open_files, files)
                    waiting, size = {}, 0
            self._flush(waiting, open_files, files)
        finally:
            waiting, batch = {}, None  # a notebook keeps the last error's frames, with their rows
        while open_files:
            _, file = open_files.popitem()
            file.close()
            if self.local_root:
                self._filesystem.start_saving(file.path)

    def _flush(
        self,
        waiting: dict[Partition, list[pa.RecordBatch]],
        open_files: OpenFiles,
        files: list[Json],
    ) -> None:
        # Open files come first, or making room for the others would close them unused.
        order = sorted(waiting, key=lambda partition: partition not in open_files)
        for start in range(0, len(order), OPEN_FILES):
            group = {
                each: pa.Table.from_batches(waiting[each])
                for each in order[start : start + OPEN_FILES]
            }
            for partition, rows in group.items():
                if partition in open_files:
                    continue
                if len(open_files) >= OPEN_FILES:
                    open_files.pop(next(each for each in open_files if each not in group)).close()
                open_files[partition] = self._begin(partition, rows, files)
            tasks = [partial(self._encode, open_files[each], rows) for each, rows in group.items()]
            self._at_once(tasks, sum(map(len, group.values())) > SAMPLE_ROWS)
            for partition in group:
                if open_files[partition].sink.tell() >= FILE_BYTES:
                    open_files.pop(partition).close()

    def _begin(self, partition: Partition, rows: pa.Table, files: list[Json]) -> _OpenFile:
        values = dict(zip(self._partition_columns, partition, strict=True))
        folder = folder_of(values) if values and not self.cutter.has_column_mapping else ""
        if folder and self._filesystem.type_name == "local":
            self._filesystem.create_dir(self._folder + folder)
        path = f"{folder}part-{uuid.uuid4()}.snappy.parquet"
        files.append({"path": path, "partition_values": values})
        sink = self._filesystem.open_output_stream(self._folder + path, compression=None)
        with ExitStack() as unless_begun:
            unless_begun.enter_context(sink)
            writer = pq.ParquetWriter(
                sink, rows.schema, store_schema=False, use_dictionary=_dictionary_columns(rows)
            )
            unless_begun.pop_all()
        return _OpenFile(self._folder + path, sink, writer)

    def _encode(self, file: _OpenFile, rows: pa.Table) -> None:
        for start in range(0, len(rows), ROW_GROUP_ROWS):
            if self._has_failed:
                return
            file.write(rows.slice(start, ROW_GROUP_ROWS))
            if len(rows) > SAMPLE_ROWS and self.local_root:
                self._filesystem.start_saving(file.path)
