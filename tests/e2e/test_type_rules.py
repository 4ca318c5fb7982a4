"""The rule sets against recorded verdicts, and values against Python and DuckDB."""

import csv
import random
import struct

import duckdb
import pyarrow as pa
import pytest

from harness import duckdb_rows, schema
from harness.types import SPELLINGS, ask, read_values

WORDS = {"yes": True, "no": False, "-": None}


@pytest.mark.parametrize(("command", "operands"), [("cast", 2), ("common", 2), ("result", 3)])
def test_every_recorded_verdict_agrees(shared, command, operands):
    with (shared / "verdicts" / f"{command}.tsv").open() as file:
        header, *rows = csv.reader(file, delimiter="\t")
    replies = ask((command, *row[:operands]) for row in rows)
    assert len(rows) > 400
    for row, reply in zip(rows, replies, strict=True):
        found = [reply["rules"][rules] for rules in header[operands:]]
        assert found == [WORDS.get(word, word) for word in row[operands:]], row


def significant_digits(text):
    return text.lower().split("e")[0].replace(".", "").strip("-0")


@pytest.mark.parametrize(("name", "code"), [("float", "f"), ("double", "d")])
def test_floats_print_with_the_fewest_digits_that_read_back(name, code):
    size = struct.calcsize(code)
    raw = random.Random(1).randbytes(size * 5000)
    numbers = [number for (number,) in struct.iter_unpack(code, raw) if number == number]
    shortest = pa.array(numbers, pa.type_for_alias(name)).cast(pa.string()).to_pylist()
    replies = read_values((name, repr(number)) for number in numbers)
    for number, theirs, reply in zip(numbers, shortest, replies, strict=True):
        assert struct.pack(code, float(reply["canonical"])) == struct.pack(code, number)
        assert significant_digits(reply["canonical"]) == significant_digits(theirs)


def duckdb_value(new_table, type, text):
    """What DuckDB reads from a partition that is spelt so; None if it cannot open the table."""
    table = new_table(schema(x="long", p=type), partition_by=["p"], features=["timestampNtz"])
    table.append({"x": [1]}, "f.parquet", partition={"p": text})
    try:
        return duckdb_rows(table, columns="p::varchar AS p")
    except duckdb.Error:
        return None


@pytest.mark.parametrize("type", SPELLINGS)
def test_duckdb_opens_what_is_called_portable_and_every_canonical_spelling(new_table, type):
    replies = read_values((type, text) for text in SPELLINGS[type])
    for text, reply in zip(SPELLINGS[type], replies, strict=True):
        as_written = duckdb_value(new_table, type, text)
        assert (as_written is not None) == reply["portable"], text
        if reply["canonical"] is not None:
            canonical = duckdb_value(new_table, type, reply["canonical"])
            assert canonical is not None and as_written in (None, canonical), text
