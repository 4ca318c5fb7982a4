"""Many questions about types and values, put to one process."""

import json

from harness.program import run_tool


def ask(questions):
    """The reply to each question: a tuple of words, as tests/tools/type_oracle.c lists them."""
    lines = "".join("\t".join(words) + "\n" for words in questions)
    return [json.loads(line) for line in run_tool("type_oracle", stdin=lines).out.splitlines()]


def read_values(cases):
    """{canonical, portable} for each (type, text)."""
    return ask(("value", *case) for case in cases)


# Ways to spell a partition value, good and bad.
SPELLINGS = {
    "boolean": ["true", "FALSE", "t", "0", "maybe"],
    "byte": ["-128", "128"],
    "integer": ["5", "+5", "007", " 5", "5.0", "1e2"],
    "float": ["0.1", "1.0E10", "16777217", ".5", "5.", "1.5f", "NaN", "-Infinity", "inf", "1,5"],
    "double": ["5", "1e-5", "-0.0", "123456789.125", " 1.5"],
    "decimal(8,3)": ["1.500", "1.5", "5", "-.500", "+1.500", "1E-3", "1.5000", "100000.000"],
    "date": [
        "2024-03-01",
        "2024-3-1",
        "2024-03",
        "2024-03-01 00:00:00",
        "2023-02-29",
        "0001-01-01",
    ],
    "timestamp_ntz": [
        "2024-03-01",
        "2024-03-01 01:02",
        "2024-03-01 01:02:03",
        "2024-3-1 1:2:3",
        "1969-12-31 23:59:59.5",
        "2024-03-01 01:02:03.123456789",
        "2024-03-01T01:02:03",
        "2024-03-01T01:02:03Z",
        "2024-03-01 24:00:00",
    ],
    "timestamp": [
        "2024-03-01",
        "2024-03-01 01:02:03.123456",
        "2024-03-01T01:02:03",
        "2024-03-01T01:02:03.000001Z",
        "2024-03-01T01:02:03+00:00",
        "2024-03-01T01:02:03-05:30",
        "2024-03-01 01:02:03+01:00",
        "2024-03-01 01:02:03 UTC",
    ],
}
