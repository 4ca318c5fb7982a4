"""Plans the names, field ids and types that Arrow data must have in a table's files.

It holds two rules that the daemon has too: which casts lose nothing, and how new columns are
numbered. The daemon checks every file all the same, and says whether anything else fits.
"""

import itertools
import re
from typing import Any

import pyarrow as pa

from .errors import DataError
from .results import Json, Status

PHYSICAL_NAME = "delta.columnMapping.physicalName"
FIELD_ID = "delta.columnMapping.id"
NESTED_IDS = ("parquet.field.nested.ids", "delta.columnMapping.nested.ids")
DIGITS_BY_BITS = {8: 3, 16: 5, 32: 10, 64: 19}
SIGNED_BY_BITS = {8: pa.int16(), 16: pa.int32(), 32: pa.int64(), 64: pa.decimal128(20, 0)}
PRIMITIVES = {
    "boolean": pa.bool_(),
    "byte": pa.int8(),
    "short": pa.int16(),
    "integer": pa.int32(),
    "long": pa.int64(),
    "float": pa.float32(),
    "double": pa.float64(),
    "string": pa.large_string(),
    "binary": pa.large_binary(),
    "date": pa.date32(),
    "timestamp": pa.timestamp("us", "UTC"),
    "timestamp_ntz": pa.timestamp("us"),
}
SAME_VALUES = {
    pa.string(): pa.large_string(),
    pa.string_view(): pa.large_string(),
    pa.binary(): pa.large_binary(),
    pa.binary_view(): pa.large_binary(),
    pa.float16(): pa.float32(),
    pa.date64(): pa.date32(),
}
VARIANT = pa.struct({"metadata": pa.binary(), "value": pa.binary()})
LISTS = (pa.ListType, pa.LargeListType, pa.FixedSizeListType, pa.ListViewType, pa.LargeListViewType)


def primitive_type(delta: Any) -> pa.DataType | None:
    if not isinstance(delta, str):
        return None
    if decimal := re.fullmatch(r"decimal\((\d+), *(\d+)\)", delta):
        return pa.decimal128(int(decimal[1]), int(decimal[2]))
    return PRIMITIVES.get(delta)


def nearest_delta_type(source: pa.DataType) -> pa.DataType:
    if pa.types.is_duration(source) or getattr(source, "extension_name", "") == "pandas.period":
        # Parquet would hold a bare count, which passes for a long.
        raise DataError(
            f"Delta has no type for {source}, and a number would lose the unit",
            "Convert it to a number in a unit of your choice, or to a date.",
        )
    if pa.types.is_interval(source) or pa.types.is_union(source):  # nor has Parquet
        raise DataError(f"Delta has no type for {source}", "Cast it to another, such as string.")
    if pa.types.is_timestamp(source):
        return pa.timestamp("us", source.tz and "UTC")
    if pa.types.is_unsigned_integer(source):
        return SIGNED_BY_BITS[source.bit_width]
    if pa.types.is_decimal(source) and source.precision <= 38:
        return pa.decimal128(source.precision, source.scale)
    if pa.types.is_fixed_size_binary(source):
        return pa.large_binary()
    return SAME_VALUES.get(source, source)


def holds(wide: pa.DataType, narrow: pa.DataType) -> bool:
    """Whether every value of `narrow` is a value of `wide`."""
    if pa.types.is_integer(narrow):
        if pa.types.is_decimal(wide):
            return bool(wide.precision - wide.scale >= DIGITS_BY_BITS[narrow.bit_width])
        is_number = pa.types.is_integer(wide) or pa.types.is_floating(wide)
        return bool(is_number and wide.bit_width > narrow.bit_width)
    if pa.types.is_decimal(narrow) and pa.types.is_decimal(wide):
        return bool(0 <= wide.scale - narrow.scale <= wide.precision - narrow.precision)
    pairs = ((pa.float32(), pa.float64()), (pa.date32(), pa.timestamp("us")))
    return pa.types.is_null(narrow) or (narrow, wide) in pairs


def _with_id(field: pa.Field, id: int | None) -> pa.Field:
    return field if id is None else field.with_metadata({"PARQUET:field_id": str(id)})


def _part(delta: Any, key: str) -> Any:
    return delta.get(key) if isinstance(delta, dict) else None


def is_iceberg_compatible(status: Status) -> bool:
    return any(
        name.startswith("delta.enableIcebergCompatV") and value.lower() == "true"
        for name, value in status.configuration.items()
    )


class Layout:
    """Plans the fields of a data file, in the order of the source's fields."""

    def __init__(self, status: Status) -> None:
        self.mode = status.configuration.get("delta.columnMapping.mode", "none").lower()
        self.is_iceberg = is_iceberg_compatible(status)
        self.types = {field["name"].lower(): field["type"] for field in status.schema["fields"]}
        self.new_ids = itertools.count(
            int(status.configuration.get("delta.columnMapping.maxColumnId", 0)) + 1
        )

    def primitive(self, column: str) -> pa.DataType | None:
        return primitive_type(self.types[column.lower()])

    def fields(self, sources: list[pa.Field], struct: Any) -> list[pa.Field]:
        known = {field["name"].lower(): field for field in _part(struct, "fields") or []}
        taken = {self._stored_name(field).lower() for field in known.values()}
        planned, seen = [], set()
        for source in sources:
            name = source.name.lower()
            if name in seen:
                raise DataError(
                    f"the data has two columns named {source.name}", "Rename or drop one."
                )
            seen.add(name)
            if name in known:
                planned.append(self._known_field(source, known[name]))
            elif name in taken:
                raise DataError(
                    f"the table stores another column under the name {source.name}",
                    "If that column was renamed, use its new name. Otherwise add the column first.",
                )
            else:
                planned.append(self._new_field(source))
        return planned

    def _mapping(self, field: Json) -> Json:
        return {} if self.mode == "none" else field.get("metadata") or {}

    def _stored_name(self, field: Json) -> str:
        return str(self._mapping(field).get(PHYSICAL_NAME, field["name"]))

    def _new_field(self, source: pa.Field) -> pa.Field:
        id = next(self.new_ids) if self.mode == "id" or self.is_iceberg else None
        return _with_id(pa.field(source.name, self._type(source.type, None, "", None)), id)

    def _nested_id(self, path: str, ids: Json | None) -> int | None:
        """The id of an element, a key or a value. `ids` is None within a new column."""
        if ids is None:
            return next(self.new_ids) if self.is_iceberg else None
        return ids.get(path)

    def _known_field(self, source: pa.Field, field: Json) -> pa.Field:
        name, mapping = self._stored_name(field), self._mapping(field)
        ids = {path: id for key in NESTED_IDS for path, id in mapping.get(key, {}).items()}
        return _with_id(
            pa.field(name, self._type(source.type, field["type"], name, ids)), mapping.get(FIELD_ID)
        )

    def _type(self, source: pa.DataType, delta: Any, path: str, ids: Json | None) -> pa.DataType:
        def child(name: str, type: pa.DataType, key: str) -> pa.Field:
            planned = self._type(type, _part(delta, key), f"{path}.{name}", ids)
            return _with_id(
                pa.field(name, planned, name != "key"), self._nested_id(f"{path}.{name}", ids)
            )

        if pa.types.is_dictionary(source) or pa.types.is_run_end_encoded(source):
            return self._type(source.value_type, delta, path, ids)
        if pa.types.is_null(source) and delta == "variant":
            source = VARIANT
        if pa.types.is_null(source) and isinstance(delta, dict):
            source = _nulls_shaped_like(delta)
        if pa.types.is_struct(source):
            return pa.struct(self.fields(list(source), delta))
        if pa.types.is_map(source):
            return pa.map_(
                child("key", source.key_type, "keyType"),
                child("value", source.item_type, "valueType"),
            )
        if isinstance(source, LISTS):
            return pa.large_list(child("element", source.value_type, "elementType"))
        nearest, wanted = nearest_delta_type(source), primitive_type(delta)
        return wanted if wanted is not None and holds(wanted, nearest) else nearest


def plain_fields(sources: list[pa.Field]) -> list[pa.Field]:
    """As they are stored in a table that is made for them."""
    return Layout(blank_status("")).fields(sources, None)


def blank_status(location: str) -> Status:
    """Of a table that has no columns, features or properties yet."""
    return Status(-1, location, {}, {"fields": []}, [], {}, 0, 0, [], [])


def _nulls_shaped_like(delta: Json) -> pa.DataType:
    if delta["type"] == "struct":
        return pa.struct([(field["name"], pa.null()) for field in delta["fields"]])
    # Arrow has no map with null keys; any key type does, as there are no entries.
    key = primitive_type(delta.get("keyType")) or pa.string()
    return pa.map_(key, pa.null()) if delta["type"] == "map" else pa.list_(pa.null())
