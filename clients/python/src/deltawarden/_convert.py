"""Converts Arrow arrays to the types that a layout planned."""

import pyarrow as pa
import pyarrow.compute as pc


def convert(array: pa.Array, target: pa.DataType) -> pa.Array:
    """Arrow's own cast matches struct members by name, and these are being renamed."""
    if not target.num_fields and array.type == target:
        return array
    if pa.types.is_null(array.type):
        return pa.nulls(len(array), target)
    if pa.types.is_run_end_encoded(array.type):
        return convert(pc.run_end_decode(array), target)
    if pa.types.is_dictionary(array.type):
        if pa.types.is_temporal(array.type.value_type):  # an unused entry must not fail the cast
            return convert(array.dictionary_decode(), target)
        return convert(array.dictionary, target).take(array.indices)
    if pa.types.is_struct(target):
        members = [
            convert(member, field.type)
            for member, field in zip(array.flatten(), target, strict=True)
        ]
        return pa.StructArray.from_arrays(members, fields=list(target), mask=array.is_null())
    if pa.types.is_map(target):
        entry = pa.struct([array.type.key_field, array.type.item_field])
        entries = array.view(pa.list_(pa.field("entries", entry, nullable=False)))
        keys, items = entries.flatten().flatten()
        return pa.MapArray.from_arrays(
            _offsets(entries).cast(pa.int32()),
            convert(keys, target.key_type),
            convert(items, target.item_type),
            target,
            mask=array.is_null(),
        )
    if pa.types.is_large_list(target):
        elements = convert(array.flatten(), target.value_type)
        return pa.LargeListArray.from_arrays(
            _offsets(array), elements, target, mask=array.is_null()
        )
    if pa.types.is_integer(array.type) and pa.types.is_decimal(target):
        array = array.cast(pa.decimal128(20, 0))  # Arrow wants room for the type, not the values
    return array.cast(target)


def convert_exactly(array: pa.Array, target: pa.DataType) -> pa.Array:
    """Judges by the values, not by the type. Raises ValueError if one would change."""
    if array.type == target:
        return array
    if getattr(array.type, "tz", None) != getattr(target, "tz", None):
        raise ValueError(f"of {array.type} and {target}, only one has a time zone")
    converted = convert(array, target)
    returned = converted.cast(array.type)
    for before, after in zip(array.to_pylist(), returned.to_pylist(), strict=True):
        if repr(before) != repr(after):  # so that NaN equals itself
            raise ValueError(f"{before} would become {after}")
    return converted


def _offsets(lists: pa.Array) -> pa.Array:
    """Offsets into lists.flatten(), which leaves out what a slice or a null hides."""
    lengths = pc.list_value_length(lists).fill_null(0).cast(pa.int64())
    return pa.concat_arrays([pa.array([0], pa.int64()), pc.cumulative_sum(lengths)])
