"""Reads the data frames of several libraries as Arrow streams."""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeAlias

import pyarrow as pa

from .errors import DataError

PANDAS_ROW_LABELS = re.compile(r"__index_level_\d+__")
HINT = "Pass a pyarrow table or reader, a Polars or pandas frame, or a DuckDB relation."

Rows: TypeAlias = pa.Table | pa.RecordBatchReader


def is_instance(value: object, module: str, name: str) -> bool:
    """Imports nothing: a value of a library's class means that the library is loaded."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def is_frame(value: object) -> bool:
    return hasattr(value, "__arrow_c_stream__") or is_instance(value, "polars", "LazyFrame")


@contextmanager
def open_rows(data: Any) -> Iterator[Rows]:
    """A table, without a copy, of a frame that is in memory. Otherwise a reader.

    A reader that is opened here is closed here. A notebook keeps the last error's frames, and
    DuckDB runs no other query on a connection while one of its streams is open.
    """
    rows = _rows_of(data)
    try:
        yield rows
    finally:
        if rows is not data and isinstance(rows, pa.RecordBatchReader):
            rows.close()


def _rows_of(data: Any) -> Rows:
    if isinstance(data, Rows):
        return data
    if not is_frame(data):
        raise DataError(f"a {type(data).__name__} is not an Arrow stream", HINT)
    if is_instance(data, "polars", "LazyFrame"):
        return _stream_lazily(data)
    if is_instance(data, "polars", "DataFrame"):
        _refuse_objects(data)
    try:
        if is_instance(data, "pandas", "DataFrame"):
            # pandas' own stream leaves out a named index whose values are evenly spaced.
            return pa.Table.from_pandas(data, preserve_index=any(data.index.names))
        reader = pa.RecordBatchReader.from_stream(data)
        return reader.read_all() if is_instance(data, "polars", "DataFrame") else reader
    except (pa.ArrowNotImplementedError, OverflowError, TypeError, ValueError) as cause:
        raise DataError(
            f"the data is not a table of typed columns: {cause}", f"{HINT} Give a column one type."
        ) from cause


def _refuse_objects(frame: Any) -> None:
    """Polars would hand over the objects' addresses in memory, as bytes."""
    for name, type in frame.schema.items():
        if type == sys.modules["polars"].Object:
            raise DataError(
                f"column {name} holds Python objects, which Delta cannot store",
                "Convert them first, for example to strings with map_elements().",
            )


def _stream_lazily(query: Any) -> Rows:
    """Runs the query piece by piece, so that its result need not fit in memory."""
    if not hasattr(query, "collect_batches"):  # an older Polars
        return _rows_of(query.collect())

    def batches() -> Iterator[pa.RecordBatch]:
        for frame in query.collect_batches():
            yield from pa.RecordBatchReader.from_stream(frame)

    return pa.RecordBatchReader.from_batches(schema_of(query), batches())


def schema_of(frame: Any) -> pa.Schema:
    """It runs no query, and takes no rows from a reader."""
    if is_instance(frame, "polars", "LazyFrame"):
        frame = sys.modules["polars"].DataFrame(schema=frame.collect_schema())
    elif hasattr(frame, "__arrow_c_schema__"):  # asking delta-rs's reader for its stream ends it
        with suppress(TypeError, ValueError):
            return pa.schema(frame)
    with open_rows(frame) as rows:
        return rows.schema


def columns_of(schema: pa.Schema) -> list[pa.Field]:
    return [field for field in schema if not PANDAS_ROW_LABELS.fullmatch(field.name)]
