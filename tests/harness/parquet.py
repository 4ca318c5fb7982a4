"""Drives tests/tools/parquet_tool.c, and judges its files with pyarrow."""

import math
from decimal import Context

import pyarrow as pa
import pyarrow.parquet as pq

from harness.parquet_layout import assert_layout, chunks, raw_footer
from harness.program import run_tool

CODECS = {"none": 0, "snappy": 1, "gzip": 2, "brotli": 4, "lz4_hadoop": 5, "zstd": 6, "lz4": 7}
EXACT = Context(prec=100)


def tool(*args, **options):
    return run_tool("parquet_tool", *args, **options).json


def type_name(target):
    if pa.types.is_decimal(target):
        return f"decimal({target.precision},{target.scale})"
    if pa.types.is_timestamp(target):
        return "timestamp" if target.tz else "timestamp_ntz"
    return str(target)


def widen(source, output, targets, *fills, threads=None):
    """`targets` maps a leaf's index to its new Arrow type."""
    edits = [f"{leaf}={type_name(target)}" for leaf, target in targets.items()]
    return tool("widen", source, output, *edits, *fills, env={"DW_THREADS": threads})


def read(path):
    with pq.ParquetFile(path, page_checksum_verification=True) as file:
        return file.read()


def children(kind):
    if pa.types.is_map(kind):
        return [kind.key_field, kind.item_field]
    return [kind.field(i) for i in range(kind.num_fields)]


def leaf_types(fields):
    for field in fields:
        yield from leaf_types(children(field.type)) if children(field.type) else [field.type]


def retyped(schema, targets):
    leaves = iter(range(10**9))

    def visit(field):
        kind = field.type
        inner = [visit(child) for child in children(kind)]
        if not inner:
            return field.with_type(targets.get(next(leaves), kind))
        if pa.types.is_struct(kind):
            return field.with_type(pa.struct(inner))
        if pa.types.is_map(kind):
            return field.with_type(pa.map_(*inner))
        if pa.types.is_fixed_size_list(kind):
            return field.with_type(pa.list_(inner[0], kind.list_size))
        return field.with_type(
            (pa.large_list if pa.types.is_large_list(kind) else pa.list_)(*inner)
        )

    return pa.schema([visit(field) for field in schema])


def leaf_arrays(array):
    """Each leaf's values, without those hidden under a null parent."""
    kind = array.type
    if pa.types.is_map(kind):
        array = array.cast(pa.list_(pa.struct(children(kind))))
    if pa.types.is_struct(kind):
        for member in array.flatten():
            yield from leaf_arrays(member)
    elif children(kind):
        yield from leaf_arrays(array.flatten())
    else:
        yield array.drop_null()


def leaves_of(table):
    return [leaf for column in table.columns for leaf in leaf_arrays(column.combine_chunks())]


def assert_same(found, expected):
    """Unlike Table.equals(), takes NaN for NaN and tells the two zeros apart."""
    assert found.schema.equals(expected.schema), f"{found.schema}\n!=\n{expected.schema}"
    for name, ours, theirs in zip(found.column_names, found.columns, expected.columns, strict=True):
        if any(map(pa.types.is_floating, leaf_types([pa.field(name, ours.type)]))):
            assert repr(ours.to_pylist()) == repr(theirs.to_pylist()), name
        else:
            assert ours.equals(theirs), name


def assert_copies(source, copy, codec):
    """A copy has no Arrow schema, so types such as large strings read back as plain ones."""
    assert tool("copy", source, copy, codec) == {}
    found, expected = read(copy), read(source)
    # pyarrow can fail to cast a struct to its own type, if null rows hide a required member.
    columns = [
        column if column.type == kind else column.cast(kind)
        for column, kind in zip(expected.columns, found.schema.types, strict=True)
    ]
    assert found.column_names == expected.column_names
    assert_same(found, pa.Table.from_arrays(columns, schema=found.schema))


def numbers(leaf):
    """A leaf's values as Parquet statistics hold them."""
    kind = leaf.type
    if pa.types.is_decimal(kind):
        return [int(value.scaleb(kind.scale, EXACT)) for value in leaf.to_pylist()]
    if pa.types.is_temporal(kind):
        leaf = leaf.view(pa.int32() if kind.bit_width == 32 else pa.int64())
    return leaf.to_pylist()


def bound(stats, name, kind):
    if name not in stats:
        return None
    if pa.types.is_floating(kind):
        return float.fromhex(stats[name]["real"])
    return int.from_bytes(bytes.fromhex(stats[name]["integer"]), "little", signed=True)


def assert_exact_stats(stats, leaf, entry_count):
    values = numbers(leaf)
    ordered = [value for value in values if not (isinstance(value, float) and math.isnan(value))]
    assert stats["nulls"] == entry_count - len(values)
    assert stats["nans"] == len(values) - len(ordered)
    assert bound(stats, "min", leaf.type) == min(ordered, default=None)
    assert bound(stats, "max", leaf.type) == max(ordered, default=None)


def assert_widens(source, output, targets):
    """The new file equals the old one, cast by pyarrow, and the reported statistics are exact."""
    reply = widen(source, output, targets)
    assert "error" not in reply, reply
    original = read(source)
    expected = original.cast(retyped(original.schema, targets))
    assert_same(read(output), expected)
    assert_layout(source, output, targets)
    leaves, groups = leaves_of(expected), chunks(source)
    in_footer = tool("describe", output)["stats"]
    footer = raw_footer(source.read_bytes())
    orders_bytes = 7 in footer and not footer.get(6, b"").startswith(b"parquet-cpp version")
    for leaf, stats in zip(targets, reply["stats"], strict=True):
        assert_exact_stats(stats, leaves[leaf], sum(group[leaf].entry_count for group in groups))
        # Bounds of decimals held as bytes are not trusted under an old writer's name.
        if stats["nans"] == 0 and (orders_bytes or getattr(targets[leaf], "precision", 0) <= 18):
            assert_exact_stats(in_footer[leaf], leaves[leaf], stats["nulls"] + len(leaves[leaf]))


def wider_types(kind):
    """Targets for a leaf: each physical layout that it can widen to."""
    if pa.types.is_integer(kind):
        digits = 20 if kind.bit_width == 64 else 10
        integers = [t for t in (pa.int16(), pa.int32(), pa.int64()) if t.bit_width > kind.bit_width]
        doubles = [pa.float64()] if kind.bit_width <= 32 else []
        decimals = [pa.decimal128(digits + extra, extra) for extra in (0, 2, 12, 38 - digits)]
        return integers + doubles + decimals
    if pa.types.is_decimal(kind):
        precisions = {p for p in (kind.precision + 1, 9, 18, 19, 38) if kind.precision < p <= 38}
        return [
            pa.decimal128(precision, kind.scale + extra)
            for precision in sorted(precisions)
            for extra in (0, precision - kind.precision)
        ]
    if pa.types.is_timestamp(kind) and kind.unit == "ms":
        return [pa.timestamp("us", kind.tz and "UTC")]
    return {pa.float32(): [pa.float64()], pa.date32(): [pa.timestamp("us")]}.get(kind, [])
