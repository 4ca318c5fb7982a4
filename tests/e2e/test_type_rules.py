"""The rule sets against recorded verdicts, and values against Python and DuckDB."""

import csv
import random
import re
import struct

import duckdb
import pyarrow as pa
import pytest

from harness import ROOT, duckdb_rows, schema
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
def test_duckdb_reads_what_is_called_portable_and_every_canonical_spelling(new_table, type):
    replies = read_values((type, text) for text in SPELLINGS[type])
    for text, reply in zip(SPELLINGS[type], replies, strict=True):
        as_written = duckdb_value(new_table, type, text)
        if reply["canonical"] is None:
            assert as_written is None and not reply["portable"], text
            continue
        canonical = duckdb_value(new_table, type, reply["canonical"])
        assert canonical is not None, text
        assert (as_written == canonical) == reply["portable"], text


def documented_rows(first_heading):
    """(first cell, {rule set: type}) for each row of the table in docs/types.md that starts so."""
    text = (ROOT / "docs" / "types.md").read_text().replace("`", "")
    header, _, *rows = (
        re.search(rf"\| {first_heading} \|.*?\n\n", text, re.S)[0].strip().split("\n")
    )
    names = header.strip("| ").split(" | ")[1:]
    assert names and rows
    for row in rows:
        first, *cells = row.strip("| ").split(" | ")
        yield first, {n: None if c == "none" else c for n, c in zip(names, cells, strict=True)}


def test_the_examples_in_the_docs_are_true():
    cases = [(("common", *types.split(", ")), said) for types, said in documented_rows("Types")]
    for expression, said in documented_rows("Expression"):
        left, operator, right = expression.split()
        cases.append((("result", operator, left, right), said))
    for (question, said), reply in zip(cases, ask(case[0] for case in cases), strict=True):
        assert {rules: reply["rules"][rules] for rules in said} == said, question
