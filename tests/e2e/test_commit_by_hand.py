"""Commits as a person types them: what may be left out, and slips that would lose an action."""

import json

import pytest

from harness import deltars_rows, duckdb_rows, schema
from harness.gate import accept, operation, propose


def test_an_add_needs_no_statistics_and_no_commit_info(new_table):
    table = new_table(schema(x="long"))
    add = table.write_file({"x": [1]})
    del add["add"]["stats"]
    assert accept(table, add) == []
    assert duckdb_rows(table) == deltars_rows(table) == [{"x": 1}]


def test_defaults_that_only_spark_supplies_are_written_out(new_table):
    table = new_table(schema(x="long"))
    table.append({"x": [1]})
    fields = [
        {"name": "x", "type": "long"},
        {"name": "y", "type": {"type": "array", "elementType": "long"}},
        {"name": "z", "type": {"type": "map", "keyType": "long", "valueType": "long"}},
    ]
    terse = {"type": "struct", "fields": fields}
    assert accept(table, table.metadata_action(terse, format={"provider": "parquet"})) == []
    assert duckdb_rows(table) == deltars_rows(table) == [{"x": 1, "y": None, "z": None}]


def test_a_whole_schema_keeps_its_text(new_table):
    table = new_table(schema(x="long"))
    text = json.dumps(schema(x="long", y="long"), indent=1)
    accept(table, table.metadata_action(schemaString=text))
    assert table.newest("metaData")["schemaString"] == text


@pytest.mark.parametrize("flags", [[], ["--verbatim"]])
def test_an_action_under_a_wrong_name_is_not_dropped_quietly(new_table, flags):
    table = new_table(schema(x="long"))
    add = table.write_file({"x": [1]})["add"]
    for slip in ({"Add": add}, add, {"metadata": table.newest("metaData")}):
        problem = propose(table, [operation("WRITE"), slip], flags, 2).json
        assert (problem["code"], problem["detail"][:7]) == ("malformed_action", "line 2:")
    assert table.version == 0
