"""Spells the types and schemas of pyarrow, Polars, pandas and NumPy as the program takes them."""

import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from ._frames import columns_of, is_frame, is_instance, schema_of
from ._layout import LISTS, PRIMITIVES, holds, nearest_delta_type, plain_fields, primitive_type
from ._sql import quoted
from .errors import DataError
from .results import Json

NAMES = {arrow: name for name, arrow in PRIMITIVES.items()}
PYTHON_TYPES = {
    bool: pa.bool_(),
    int: pa.int64(),
    float: pa.float64(),
    str: pa.string(),
    bytes: pa.binary(),
}


def create_body(source: Any) -> bytes:
    """Columns as in SQL, or for a frame an empty Parquet file like those that `write` makes."""
    if is_frame(source):
        return parquet_like(schema_of(source))
    if isinstance(source, Mapping):
        columns = [
            f"{quoted(name)} {type if isinstance(type, str) else _sql(_arrow_type(type), name)}"
            for name, type in source.items()
        ]
    else:
        columns = [_sql_field(field, " ", field.name) for field in _fields(source)]
    return ", ".join(columns).encode()


def parquet_like(schema: pa.Schema) -> bytes:
    sink = pa.BufferOutputStream()
    pq.ParquetWriter(sink, pa.schema(plain_fields(columns_of(schema))), store_schema=False).close()
    return bytes(sink.getvalue())


def changes_of(source: Any, schema: Json, only_wider: bool) -> list[tuple[str, str]]:
    """A path and a type for each leaf. The program skips those that stay as they are.

    With `only_wider`, a frame's column keeps the type in the table's `schema` if that holds it.
    """
    # A plain mapping's keys are paths, such as "a.b". A schema's are names.
    if isinstance(source, Mapping) and not is_instance(source, "polars", "Schema"):
        return [change for path, type in source.items() for change in _changes_at(path, type)]
    keeps_wider, changes = only_wider and is_frame(source), []
    for path, arrow, delta in _leaves("", pa.struct(_fields(source)), schema):
        current = primitive_type(delta)
        if pa.types.is_null(arrow):
            continue  # such a column says nothing of its type
        if keeps_wider and current is not None and holds(current, nearest_delta_type(arrow)):
            changes.append((path, delta))
        else:
            changes.append((path, _name(arrow, path)))
    return changes


def _changes_at(path: str, type: Any) -> list[tuple[str, str]]:
    if isinstance(type, str):
        return [(path, type)]
    return [(leaf, _name(arrow, leaf)) for leaf, arrow, _ in _leaves(path, _arrow_type(type), None)]


def type_name(type: Any) -> str:
    return _sql(_arrow_type(type), "the value")


def _fields(source: Any) -> list[pa.Field]:
    if is_frame(source):
        return columns_of(schema_of(source))
    if isinstance(source, Mapping):
        return [pa.field(name, _arrow_type(type)) for name, type in source.items()]
    try:
        return columns_of(pa.schema(source))
    except (TypeError, ValueError) as cause:
        raise DataError(
            f"a {type(source).__name__} names no columns and types",
            'Pass a mapping such as {"id": "long"}, a pyarrow or Polars schema, or a frame.',
        ) from cause


def _arrow_type(type: Any) -> pa.DataType:
    if isinstance(type, pa.DataType):
        return type
    if isinstance(type, pa.Field):
        return type.type
    with suppress(TypeError, ValueError, NotImplementedError):
        polars = sys.modules.get("polars")
        if polars and polars.datatypes.is_polars_dtype(type):
            return schema_of(polars.DataFrame(schema={"value": type})).field(0).type
        if is_instance(type, "pandas.api.extensions", "ExtensionDtype"):
            return pa.array(sys.modules["pandas"].Series([], dtype=type)).type
        if hasattr(type, "__arrow_c_schema__"):
            return pa.field(type).type
        if type is not None:
            return PYTHON_TYPES.get(type) or pa.from_numpy_dtype(type)
    raise DataError(
        f"{type!r} is not a type that Arrow knows",
        'Give a name such as "long", or a type such as pyarrow.int64() or polars.Int64.',
    )


def _plain(type: pa.DataType) -> pa.DataType:
    """What the values are, whatever their encoding."""
    if pa.types.is_dictionary(type) or pa.types.is_run_end_encoded(type):
        return _plain(type.value_type)
    return type


def _leaves(path: str, type: pa.DataType, delta: Any) -> Iterator[tuple[str, pa.DataType, Any]]:
    """The path, the Arrow type and the table's type, or None, of each leaf."""
    type, parts = _plain(type), delta if isinstance(delta, dict) else {}
    if delta == "variant":
        return
    if pa.types.is_struct(type):
        known = {field["name"].lower(): field["type"] for field in parts.get("fields", [])}
        for field in type:
            inner = f"{path}.{quoted(field.name)}" if path else quoted(field.name)
            yield from _leaves(inner, field.type, known.get(field.name.lower()))
    elif pa.types.is_map(type):
        yield from _leaves(f"{path}.key", type.key_type, parts.get("keyType"))
        yield from _leaves(f"{path}.value", type.item_type, parts.get("valueType"))
    elif isinstance(type, LISTS):
        yield from _leaves(f"{path}.element", type.value_type, parts.get("elementType"))
    else:
        yield path, type, delta


def _name(type: pa.DataType, column: str) -> str:
    nearest = nearest_delta_type(type)
    if pa.types.is_decimal(nearest):
        return f"decimal({nearest.precision},{nearest.scale})"
    if nearest not in NAMES:
        raise DataError(
            f"Delta has no type for {type}, which {column} has",
            "Choose another type, such as string.",
        )
    return NAMES[nearest]


def _sql_field(field: pa.Field, separator: str, column: str) -> str:
    constraint = "" if field.nullable else " NOT NULL"
    return f"{quoted(field.name)}{separator}{_sql(field.type, column)}{constraint}"


def _sql(type: pa.DataType, column: str) -> str:
    type = _plain(type)
    if pa.types.is_struct(type):
        return f"struct<{','.join(_sql_field(field, ':', column) for field in type)}>"
    if pa.types.is_map(type):
        return f"map<{_sql(type.key_type, column)},{_sql(type.item_type, column)}>"
    if isinstance(type, LISTS):
        return f"array<{_sql(type.value_type, column)}>"
    return _name(type, column)
