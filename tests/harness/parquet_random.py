"""Random nested tables, written by pyarrow with random options."""

import json
import math
import random
import struct
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq

from harness.parquet import EXACT, children, leaf_types

FLOAT_EDGES = [0.0, -0.0, math.inf, -math.inf, 0.1, 1e-45, 3.4028234663852886e38]
PRIMITIVES = [
    *(pa.int8(), pa.int16(), pa.int32(), pa.int32(), pa.int64()),
    *(pa.uint8(), pa.uint16(), pa.uint32(), pa.uint64()),
    *(pa.float32(), pa.float32(), pa.float64(), pa.date32(), pa.bool_(), pa.binary(3)),
    *(pa.string(), pa.large_string(), pa.timestamp("ms"), pa.timestamp("ms", "Europe/Oslo")),
]


def random_primitive(rng):
    if rng.random() < 0.2:
        precision = rng.choice([1, 5, 9, 10, 18, 19, 30, 37])
        return pa.decimal128(precision, rng.randint(0, precision))
    return rng.choice(PRIMITIVES)


def random_field(rng, name, depth):
    shape = rng.choice(["leaf", "leaf", "struct", "list", "map"]) if depth else "leaf"
    if shape == "struct":
        kind = pa.struct([random_field(rng, f"m{i}", depth - 1) for i in range(rng.randint(1, 3))])
    elif shape == "list":
        kind = rng.choice([pa.list_, pa.large_list])(random_field(rng, "element", depth - 1))
    elif shape == "map":
        kind = pa.map_(random_primitive(rng), random_field(rng, "value", depth - 1))
    else:
        kind = random_primitive(rng)
    return pa.field(name, kind, nullable=rng.random() < 0.75)


def integer_range(kind):
    if pa.types.is_decimal(kind):
        return 1 - 10**kind.precision, 10**kind.precision - 1
    if pa.types.is_temporal(kind):  # within the years that Python can print
        days = 1 if pa.types.is_date(kind) else 86_400_000
        return -719_000 * days, 2_932_000 * days
    if pa.types.is_unsigned_integer(kind):
        return 0, 2**kind.bit_width - 1
    return -(2 ** (kind.bit_width - 1)), 2 ** (kind.bit_width - 1) - 1


def random_scalar(rng, kind, style):
    if pa.types.is_floating(kind):
        if rng.random() < style["edges"]:
            return rng.choice(FLOAT_EDGES + [math.nan] * style["nans"])
        return struct.unpack("f", struct.pack("f", rng.uniform(-1e6, 1e6)))[0]
    if pa.types.is_boolean(kind):
        return rng.random() < 0.5
    if pa.types.is_fixed_size_binary(kind):
        return rng.randbytes(3)
    if pa.types.is_string(kind) or pa.types.is_large_string(kind):
        return "prefix/é"[: rng.randint(0, 8)] + "x" * rng.randint(0, 3)
    low, high = integer_range(kind)
    edge = rng.random() < style["edges"]
    number = rng.choice([low, high, 0, 1]) if edge else rng.randint(low, high) >> style["shift"]
    return Decimal(number).scaleb(-kind.scale, EXACT) if pa.types.is_decimal(kind) else number


def random_value(rng, field, style):
    kind, inner = field.type, children(field.type)
    if field.nullable and rng.random() < style["nulls"]:
        return None
    if not inner:
        return random_scalar(rng, kind, style)
    if pa.types.is_struct(kind):
        return {member.name: random_value(rng, member, style) for member in inner}
    items = [
        tuple(random_value(rng, part, style) for part in inner)
        for _ in range(rng.choice([0, 1, 1, 2, 5]))
    ]
    return items if pa.types.is_map(kind) else [item[0] for item in items]


def random_table(rng, rows, depth=3):
    fields = [random_field(rng, f"c{i}", rng.randint(0, depth)) for i in range(rng.randint(2, 5))]
    columns = []
    for field in fields:
        style = {
            "nulls": rng.choice([0, 0, 0.01, 0.3, 0.3, 0.99, 1]),
            "edges": rng.choice([0, 0.1, 1]),
            "nans": rng.choice([0, 1]),
            "shift": rng.choice([0, 0, 6, 28]),
        }
        columns.append(pa.array([random_value(rng, field, style) for _ in range(rows)], field.type))
    return pa.Table.from_arrays(columns, schema=pa.schema(fields))


ENCODINGS = {
    "BOOLEAN": ["PLAIN", "RLE"],
    "INT32": ["PLAIN", "DELTA_BINARY_PACKED", "BYTE_STREAM_SPLIT"],
    "INT64": ["PLAIN", "DELTA_BINARY_PACKED", "BYTE_STREAM_SPLIT"],
    "FLOAT": ["PLAIN", "BYTE_STREAM_SPLIT"],
    "DOUBLE": ["PLAIN", "BYTE_STREAM_SPLIT"],
    "BYTE_ARRAY": ["PLAIN", "DELTA_LENGTH_BYTE_ARRAY", "DELTA_BYTE_ARRAY"],
    "FIXED_LEN_BYTE_ARRAY": ["PLAIN", "DELTA_BYTE_ARRAY", "BYTE_STREAM_SPLIT"],
}


def write_randomly(rng, table, path, **fixed):
    """Returns the options that it chose."""
    options = {"store_decimal_as_integer": rng.random() < 0.5}
    pq.write_table(table.slice(0, 0), path, **options)
    columns = list(pq.read_metadata(path).schema)
    assert len(columns) == len(list(leaf_types(table.schema)))
    direct = [column for column in columns if rng.random() < 0.5]
    options |= {
        "column_encoding": {c.path: rng.choice(ENCODINGS[c.physical_type]) for c in direct} or None,
        "use_dictionary": [column.path for column in columns if column not in direct],
        "dictionary_pagesize_limit": rng.choice([64, 1 << 20]),
        "compression": rng.choice(["none", "snappy", "gzip", "zstd", "lz4", "brotli"]),
        "data_page_version": rng.choice(["1.0", "2.0"]),
        "data_page_size": rng.choice([100, 2000, 1 << 20]),
        "write_batch_size": rng.choice([7, 1024]),
        "row_group_size": rng.choice([1 + len(table) // 3, 1 << 20]),
        "write_statistics": rng.random() < 0.8,
        "write_page_index": rng.random() < 0.5,
        "write_page_checksum": rng.random() < 0.5,
        "store_schema": rng.random() < 0.8,
        "bloom_filter_options": {
            column.path: {"ndv": 50}
            for column in columns
            if column.physical_type != "BOOLEAN" and rng.random() < 0.3
        },
        **fixed,
    }
    pq.write_table(table, path, **options)
    return options


def write_small_files(folder):
    """Seeds for the fuzzers. Checksums would reject nearly every mutation, so there are none."""
    paths = [folder / f"{seed}.parquet" for seed in range(80)]
    for seed, path in enumerate(paths):
        rng = random.Random(seed)
        table = random_table(rng, rows=rng.choice([3, 12, 40]), depth=seed % 3)
        if seed % 4 == 0:
            members = [{"name": name, "type": "integer"} for name in table.column_names]
            metadata = {
                "org.apache.spark.version": "2.4.8",
                "org.apache.spark.sql.parquet.row.metadata": json.dumps({"fields": members}),
            }
            table = table.replace_schema_metadata(metadata)
        options = {"compression": "none"} if seed % 2 else {}
        write_randomly(rng, table, path, write_page_checksum=False, **options)
    return paths
