"""Turns a frame's batches into pieces for files: converted, and each of one partition."""

import itertools
from collections import deque
from collections.abc import Iterable, Iterator

import pyarrow as pa
import pyarrow.compute as pc

from ._convert import convert
from ._defaults import missing_defaults
from ._frames import columns_of
from ._layout import Layout, is_iceberg_compatible
from ._partitions import exact_values, value_texts
from .errors import DataError
from .results import Status

SLICE_ROWS = 65_536
# Views are what Polars has. Older versions of pyarrow cannot write them, or were not tested.
WRITABLE_TEXT = [
    pa.string(),
    *([pa.string_view()] if int(pa.__version__.split(".")[0]) >= 26 else []),
]

Partition = tuple[str | None, ...]

# Planning takes longer than writing a small frame does, and a loop writes the same kind again.
_recent: deque[tuple[tuple[object, ...], pa.Schema, "Cutter"]] = deque(maxlen=8)


def cutter_for(status: Status, schema: pa.Schema) -> "Cutter":
    table = (status.schema, status.partition_columns, status.configuration, status.protocol)
    for known_table, known_schema, cutter in _recent.copy():
        if known_table == table and known_schema.equals(schema):
            return cutter
    cutter = Cutter(status, schema)
    if not cutter.defaults:  # one may be the current time
        _recent.appendleft((table, schema, cutter))
    return cutter


def _keeps_partition_columns(status: Status) -> bool:
    """The RFC "Materialize Partition Columns", and PROTOCOL.md's Iceberg compatibility."""
    return (
        "materializePartitionColumns" in status.protocol.get("writerFeatures", [])
        or status.configuration.get("delta.writePartitionColumnsToParquet", "").lower() == "true"
        or is_iceberg_compatible(status)
    )


def _partition_positions(columns: list[str], sources: list[pa.Field]) -> list[int]:
    positions = {field.name.lower(): position for position, field in enumerate(sources)}
    for column in columns:
        if column.lower() not in positions:
            raise DataError(f"the data lacks the partition column {column}", "Add it.")
    return [positions[column.lower()] for column in columns]


def _without_copy(source: pa.Field, planned: pa.Field) -> pa.Field:
    """Text that Parquet's writer takes as it is stays so, and gives the same file."""
    is_text = planned.type == pa.large_string() and source.type in WRITABLE_TEXT
    return planned.with_type(source.type) if is_text else planned


def _numbered(values: pa.Array) -> pa.Array:
    """Equal values get one number, counting from 0 in the order in which they first appear."""
    return pc.dictionary_encode(values, null_encoding="encode").indices.cast(pa.int64())


def _grouped(keys: list[pa.Array]) -> tuple[pa.Array, list[int]]:
    """The rows' positions, group by group, and the size of each group."""
    groups = _numbered(keys[0])
    for key in keys[1:]:
        groups = _numbered(pc.add(pc.multiply(groups, len(key)), _numbered(key)))
    sizes = pc.value_counts(groups).sort(by="values").field("counts")
    return pc.sort_indices(groups), sizes.to_pylist()


class Cutter:
    """For one table and one schema of data. It never changes, so threads can share it."""

    def __init__(self, status: Status, schema: pa.Schema) -> None:
        layout, sources = Layout(status), columns_of(schema)
        self.defaults = missing_defaults(status, [field.name for field in sources])
        sources += [pa.field(name, value.type) for name, value in self.defaults.items()]
        self.has_column_mapping = layout.mode != "none"
        self._keys = _partition_positions(status.partition_columns, sources)
        planned = layout.fields(sources, status.schema)
        if not self._keys:
            planned = list(map(_without_copy, sources, planned))
        self._target = pa.schema(planned)
        self._columns = [
            (source.name, field.type) for source, field in zip(sources, self._target, strict=True)
        ]
        self._key_types = {name: layout.primitive(name) for name in status.partition_columns}
        self._stored = [position for position in range(len(sources)) if position not in self._keys]
        keeps_keys = _keeps_partition_columns(status)
        self._key_fields = [self._target.field(key) for key in self._keys if keeps_keys]
        if not self._stored and not self._key_fields:
            raise DataError(
                "the data has no column to store in a file",
                "Add a column that is not a partition column.",
            )

    def serves_for(self, status: Status) -> bool:
        """Whether these pieces suit a table that someone else has made, if their types do."""
        layout = Layout(status)
        key_types = [(name, layout.primitive(name)) for name in status.partition_columns]
        return (
            key_types == list(self._key_types.items())
            and layout.mode == "none"
            and not _keeps_partition_columns(status)
            and "allowColumnDefaults" not in status.protocol.get("writerFeatures", [])
        )

    def pieces(
        self, batches: Iterable[pa.RecordBatch]
    ) -> Iterator[tuple[Partition, pa.RecordBatch]]:
        for batch in batches:
            for start in range(0, len(batch), SLICE_ROWS):
                rows = self._converted(batch.slice(start, SLICE_ROWS))
                yield from self._split(rows) if self._keys else [((), rows)]

    def _converted(self, batch: pa.RecordBatch) -> pa.RecordBatch:
        for name, value in self.defaults.items():
            batch = batch.append_column(name, pa.repeat(value, len(batch)))
        columns = []
        for name, wanted in self._columns:
            try:
                columns.append(convert(batch.column(name), wanted))
            except (pa.ArrowInvalid, pa.ArrowNotImplementedError) as cause:
                raise DataError(
                    f"column {name} cannot be stored unchanged: {cause}",
                    "Round or cast it first. Delta keeps timestamps in microseconds.",
                ) from cause
        return pa.RecordBatch.from_arrays(columns, schema=self._target)

    def _split(self, rows: pa.RecordBatch) -> Iterator[tuple[Partition, pa.RecordBatch]]:
        """Where the table asks for it, a piece ends in the partition columns, in their types."""
        keys = [rows.column(key) for key in self._keys]
        order, sizes = _grouped(keys)
        starts = [0, *itertools.accumulate(sizes)][:-1]
        firsts, stored = order.take(starts), rows.select(self._stored).take(order)
        values = [
            exact_values(column, key.take(firsts), wanted)
            for (column, wanted), key in zip(self._key_types.items(), keys, strict=True)
        ]
        partitions = zip(*map(value_texts, self._key_types, values), strict=True)
        for group, partition in enumerate(partitions):
            piece = stored.slice(starts[group], sizes[group])
            for field, value in zip(self._key_fields, values, strict=False):
                repeated = pa.repeat(value[group], len(piece))
                piece = piece.append_column(field.with_type(value.type), repeated)
            yield partition, piece
