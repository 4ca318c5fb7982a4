"""Streams Arrow data into Parquet files in a table's folder."""

import uuid
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from ._convert import convert
from ._defaults import missing_defaults
from ._frames import columns_of
from ._layout import Layout, is_iceberg_compatible
from ._partitions import exact_values, folder_of, value_texts
from .errors import DataError
from .results import Json, Status

SLICE_ROWS = 65_536
BUFFER_BYTES = 64 << 20
BATCH_OVERHEAD_BYTES = 1024  # for each column, so that many tiny batches count too
FILE_BYTES = 512 << 20
OPEN_FILES = 32

Partition = tuple[str | None, ...]


def _keeps_partition_columns(status: Status) -> bool:
    """The RFC "Materialize Partition Columns", and PROTOCOL.md's Iceberg compatibility."""
    return (
        "materializePartitionColumns" in status.protocol.get("writerFeatures", [])
        or status.configuration.get("delta.writePartitionColumnsToParquet", "").lower() == "true"
        or is_iceberg_compatible(status)
    )


def _with_defaults(batch: pa.RecordBatch, defaults: dict[str, pa.Scalar]) -> pa.RecordBatch:
    for name, value in defaults.items():
        batch = batch.append_column(name, pa.repeat(value, len(batch)))
    return batch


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

    def __init__(self, status: Status, filesystem: Any, folder: str) -> None:
        self.status = status
        self.writtenystem, self.folder = filesystem, folder and f"{folder}/"
        self.layout = Layout(status)
        self.written: list[Json] = []  # as the append route takes them
        self.open: dict[Partition, tuple[pq.ParquetWriter, pa.NativeFile]] = {}

    def write(self, reader: pa.RecordBatchReader) -> None:
        """A failure leaves no file behind."""
        try:
            self._write_stream(reader)
        except BaseException:
            self.remove()
            raise

    def suit(self, status: Status) -> bool:
        """Whether that table, which another writer has made, wants its files as these are."""
        return (
            [*map(str.lower, status.partition_columns)]
            == [*map(str.lower, self.status.partition_columns)]
            and Layout(status).mode == "none"
            and not _keeps_partition_columns(status)
            and "allowColumnDefaults" not in status.protocol.get("writerFeatures", [])
            and all(
                Layout(status).primitive(name) == self.layout.primitive(name)
                for name in status.partition_columns
            )
        )

    def remove(self) -> None:
        """What cannot be removed is left for VACUUM, so as not to hide the first error."""
        for partition in list(self.open):
            with suppress(OSError, pa.ArrowException):
                self._close(partition)
        for file in self.written:
            with suppress(OSError):
                self.writtenystem.delete_file(f"{self.folder}{file['path']}")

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
        sources = columns_of(reader.schema)
        defaults = missing_defaults(self.status, [field.name for field in sources])
        sources += [pa.field(name, value.type) for name, value in defaults.items()]
        target = pa.schema(self.layout.fields(sources, self.status.schema))
        keys = self._partition_positions(sources)
        stored = [position for position in range(len(sources)) if position not in keys]
        key_fields = [target.field(key) for key in keys if _keeps_partition_columns(self.status)]
        if not stored and not key_fields:
            raise DataError(
                "the data has no column to store in a file",
                "Add a column that is not a partition column.",
            )
        for batch in reader:
            for start in range(0, len(batch), SLICE_ROWS):
                rows = _with_defaults(batch.slice(start, SLICE_ROWS), defaults)
                rows = _converted(rows, sources, target)
                values = [rows.column(key) for key in keys]
                yield from self._split(rows.select(stored), values, key_fields)

    def _partition_positions(self, sources: list[pa.Field]) -> list[int]:
        positions = {field.name.lower(): position for position, field in enumerate(sources)}
        for column in self.status.partition_columns:
            if column.lower() not in positions:
                raise DataError(f"the data lacks the partition column {column}", "Add it.")
        return [positions[column.lower()] for column in self.status.partition_columns]

    def _split(
        self, rows: pa.RecordBatch, keys: list[pa.Array], key_fields: list[pa.Field]
    ) -> Iterator[tuple[Partition, pa.RecordBatch]]:
        """With `key_fields`, each piece ends in the partition columns, in the table's types."""
        if not keys:
            yield (), rows
            return
        columns = self.status.partition_columns
        names = [f"key{number}" for number in range(len(keys))]
        numbered = pa.table([*keys, pa.array(range(len(rows)))], [*names, "row"])
        groups = numbered.group_by(names, use_threads=False).aggregate([("row", "list")])
        values = [
            exact_values(column, groups[name].combine_chunks(), self.layout.primitive(column))
            for column, name in zip(columns, names, strict=True)
        ]
        partitions = zip(*map(value_texts, columns, values), strict=True)
        for group, partition in enumerate(partitions):
            piece = rows.take(groups["row_list"][group].values)
            for field, value in zip(key_fields, values, strict=False):
                repeated = pa.repeat(value[group], len(piece))
                piece = piece.append_column(field.with_type(value.type), repeated)
            yield partition, piece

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
        folder = folder_of(values) if self.layout.mode == "none" else ""
        if folder and self.writtenystem.type_name == "local":
            self.writtenystem.create_dir(f"{self.folder}{folder}")
        path = f"{folder}part-{uuid.uuid4()}.snappy.parquet"
        self.written.append({"path": path, "partition_values": values})
        sink = self.writtenystem.open_output_stream(f"{self.folder}{path}", compression=None)
        self.open[partition] = pq.ParquetWriter(sink, schema, store_schema=False), sink

    def _close(self, partition: Partition) -> None:
        writer, sink = self.open.pop(partition)
        with sink:
            writer.close()
