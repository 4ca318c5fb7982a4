"""Streams Arrow data into Parquet files in a table's folder."""

import re
import sys
import uuid
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from decimal import Decimal
from typing import Any
from urllib.parse import quote

import pyarrow as pa
import pyarrow.parquet as pq

from ._convert import convert, convert_exactly
from ._layout import Layout
from ._stores import open_folder
from .errors import DataError
from .results import Json, Status

SLICE_ROWS = 65_536
BUFFER_BYTES = 64 << 20
BATCH_OVERHEAD_BYTES = 1024  # for each column, so that many tiny batches count too
FILE_BYTES = 512 << 20
OPEN_FILES = 32
FOLDER_NAME_BYTES = 200
PANDAS_ROW_LABELS = re.compile(r"__index_level_\d+__")

Partition = tuple[str | None, ...]


def _partition_text(column: str, value: Any) -> str | None:
    if value is None:
        return None
    if value in ("", b""):
        raise DataError(
            f"partition column {column} has an empty value, which Delta reads as null",
            "Use null or another value.",
        )
    if isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError:
            raise DataError(
                f"partition column {column} has bytes that are not UTF-8", "Encode them as text."
            ) from None
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, datetime):
        return value.replace(tzinfo=None).isoformat(" ", "microseconds")
    if isinstance(value, float):
        return repr(value).replace("inf", "Infinity").replace("nan", "NaN")
    return format(value, "f") if isinstance(value, Decimal) else str(value)


def _partition_texts(column: str, values: pa.Array, wanted: pa.DataType) -> list[str | None]:
    """The daemon sees only text, and cannot know that parsing it would round a value."""
    try:
        exact = convert_exactly(values, wanted).to_pylist()
    except (pa.ArrowException, OverflowError, ValueError) as cause:
        raise DataError(
            f"partition column {column} cannot be stored unchanged: {cause}",
            "Cast it to the column's type, or widen the column first.",
        ) from cause
    return [_partition_text(column, value) for value in exact]


def _open_stream(data: object) -> pa.RecordBatchReader:
    hint = "Pass a pyarrow table or reader, a Polars or pandas frame, or a DuckDB relation."
    if not hasattr(data, "__arrow_c_stream__"):
        raise DataError(f"a {type(data).__name__} is not an Arrow stream", hint)
    pandas = sys.modules.get("pandas")
    try:
        if pandas and isinstance(data, pandas.DataFrame):
            # pandas' own stream leaves out a named index whose values are evenly spaced.
            data = pa.Table.from_pandas(data, preserve_index=any(data.index.names))
        return pa.RecordBatchReader.from_stream(data)
    except (pa.ArrowInvalid, pa.ArrowTypeError) as cause:
        raise DataError(
            f"the data is not a table of typed columns: {cause}", f"{hint} Give a column one type."
        ) from cause


def _keeps_partition_columns(status: Status) -> bool:
    return "materializePartitionColumns" in status.protocol.get("writerFeatures", []) or any(
        name.startswith("delta.enableIcebergCompatV") and value.lower() == "true"
        for name, value in status.configuration.items()
    )


def _converted(batch: pa.RecordBatch, sources: list[pa.Field], target: pa.Schema) -> pa.RecordBatch:
    columns = []
    for source, field in zip(sources, target, strict=True):
        try:
            columns.append(convert(batch.column(source.name), field.type))
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError) as cause:
            raise DataError(
                f"column {source.name} cannot be stored unchanged: {cause}",
                "Round or cast it first. Delta keeps timestamps in microseconds.",
            ) from cause
    return pa.RecordBatch.from_arrays(columns, schema=target)


class DataFiles:
    """The files of one write."""

    def __init__(self, status: Status, filesystem: object) -> None:
        self.status = status
        self.filesystem, self.folder = open_folder(status.location, filesystem)
        self.layout = Layout(status)
        self.files: list[Json] = []
        self.open: dict[Partition, tuple[pq.ParquetWriter, pa.NativeFile]] = {}

    def write(self, data: object) -> list[Json]:
        """Returns the files as the append route takes them. A failure leaves none behind."""
        try:
            self._write_stream(_open_stream(data))
        except BaseException:
            self.remove()
            raise
        return self.files

    def remove(self) -> None:
        """What cannot be removed is left for VACUUM, so as not to hide the first error."""
        for partition in list(self.open):
            with suppress(OSError, pa.ArrowException):
                self._close(partition)
        for file in self.files:
            with suppress(OSError):
                self.filesystem.delete_file(f"{self.folder}/{file['path']}")

    def _write_stream(self, reader: pa.RecordBatchReader) -> None:
        waiting: dict[Partition, list[pa.RecordBatch]] = {}
        size = 0
        for partition, batch in self._pieces(reader):
            waiting.setdefault(partition, []).append(batch)
            size += batch.nbytes + BATCH_OVERHEAD_BYTES * batch.num_columns
            if size >= BUFFER_BYTES:
                self._flush(waiting)
                waiting, size = {}, 0
        self._flush(waiting)
        for partition in list(self.open):
            self._close(partition)

    def _pieces(self, reader: pa.RecordBatchReader) -> Iterator[tuple[Partition, pa.RecordBatch]]:
        sources = [field for field in reader.schema if not PANDAS_ROW_LABELS.fullmatch(field.name)]
        target = pa.schema(self.layout.fields(sources, self.status.schema))
        keys = self._partition_positions(sources)
        stored = [position for position in range(len(sources)) if position not in keys]
        if _keeps_partition_columns(self.status):
            stored += keys
        if not stored:
            raise DataError(
                "the data has no column to store in a file",
                "Add a column that is not a partition column.",
            )
        for batch in reader:
            for start in range(0, len(batch), SLICE_ROWS):
                rows = _converted(batch.slice(start, SLICE_ROWS), sources, target)
                yield from self._split(rows.select(stored), [rows.column(key) for key in keys])

    def _partition_positions(self, sources: list[pa.Field]) -> list[int]:
        positions = {field.name.lower(): position for position, field in enumerate(sources)}
        for column in self.status.partition_columns:
            if column.lower() not in positions:
                raise DataError(f"the data lacks the partition column {column}", "Add it.")
        return [positions[column.lower()] for column in self.status.partition_columns]

    def _split(
        self, rows: pa.RecordBatch, keys: list[pa.Array]
    ) -> Iterator[tuple[Partition, pa.RecordBatch]]:
        if not keys:
            yield (), rows
            return
        names = [f"key{number}" for number in range(len(keys))]
        numbered = pa.table([*keys, pa.array(range(len(rows)))], [*names, "row"])
        groups = numbered.group_by(names, use_threads=False).aggregate([("row", "list")])
        texts = [
            _partition_texts(column, groups[name].combine_chunks(), self.layout.primitive(column))
            for column, name in zip(self.status.partition_columns, names, strict=True)
        ]
        for partition, members in zip(zip(*texts, strict=True), groups["row_list"], strict=True):
            yield partition, rows.take(members.values)

    def _flush(self, waiting: dict[Partition, list[pa.RecordBatch]]) -> None:
        # Open files come first, or making room for the others would close them unused.
        for partition in sorted(waiting, key=lambda partition: partition not in self.open):
            rows = pa.Table.from_batches(waiting[partition])
            if partition not in self.open:
                self._begin(partition, rows.schema)
            writer, sink = self.open[partition]
            writer.write_table(rows)
            if sink.tell() >= FILE_BYTES:
                self._close(partition)

    def _begin(self, partition: Partition, schema: pa.Schema) -> None:
        if len(self.open) >= OPEN_FILES:
            self._close(next(iter(self.open)))
        values = dict(zip(self.status.partition_columns, partition, strict=True))
        folder = self._partition_folder(values)
        if folder and self.filesystem.type_name == "local":
            self.filesystem.create_dir(f"{self.folder}/{folder}")
        path = f"{folder}part-{uuid.uuid4()}.snappy.parquet"
        self.files.append({"path": path, "partition_values": values})
        sink = self.filesystem.open_output_stream(f"{self.folder}/{path}", compression=None)
        self.open[partition] = pq.ParquetWriter(sink, schema, store_schema=False), sink

    def _partition_folder(self, values: dict[str, str | None]) -> str:
        """Folders are a courtesy: readers take the values from the log."""
        names = [
            f"{quote(column, safe='')}={quote(value or '__HIVE_DEFAULT_PARTITION__', safe='')}"
            for column, value in values.items()
        ]
        if self.layout.mode != "none" or sum(map(len, names)) > FOLDER_NAME_BYTES:
            return ""
        return "".join(f"{name}/" for name in names)

    def _close(self, partition: Partition) -> None:
        writer, sink = self.open.pop(partition)
        with sink:
            writer.close()
