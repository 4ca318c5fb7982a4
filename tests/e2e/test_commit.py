"""commit: what is completed, what passes through, and what becomes of a lost race."""

import json
import os
import time

from harness import deltars_rows, duckdb_rows, field, removal, run, schema
from harness.gate import VERBATIM, history, propose, protocol
from harness.tables import json_lines

INT_TO_LONG = history("integer", "long")


def commit(table, *actions, read=None, flags=(), code=0):
    flags = [*flags, *([] if read is None else ["--read-version", read])]
    return propose(table, actions, flags, code).json


def test_history_is_appended_and_carried_over(table):
    commit(table, table.metadata_action(schema(id="long")))
    commit(table, table.metadata_action(schema(id="long", note="string")))
    assert table.schema == schema(field("id", "long", metadata=INT_TO_LONG), note="string")


def test_unknown_actions_fields_and_numbers_keep_their_bytes(table):
    add = json.dumps(table.write_file({"id": [1]}))[:-2] + ', "future": 1.10}}'
    unknown = '{"futureAction": {"n": 12345678901234567890123456789012345678}}'
    info = '{"commitInfo":{"operation":"LOAD","cost":1.10,"deltawarden":"forged"}}'
    run("commit", table, "-", stdin=f"{add}\n{unknown}\n{info}")
    first, *rest = table.commit_path(1).read_text().splitlines()
    assert rest == [add, unknown]
    assert '"cost":1.10' in first and "forged" not in first
    assert json.loads(first)["commitInfo"]["operation"] == "LOAD"


def test_a_commit_can_create_the_table(new_table, table):
    copy = new_table()
    assert commit(copy, *table.actions(0))["version"] == 0
    assert duckdb_rows(copy) == []


def test_an_error_names_the_line_in_the_users_file(table):
    text = json.dumps([table.write_file({"id": [1]}), {"txn": {"appId": "a"}}], indent=1)
    line = text[: text.index('"txn"')].count("\n")
    problem = run("commit", table, "-", "--json", stdin=text, code=2).json
    assert f"line {line}:" in problem["detail"]


def test_an_append_passes_appends_and_a_widening_that_it_did_not_see(table):
    late = table.write_file({"id": [2]})
    table.append({"id": [1]})
    run("widen", table, "id", "long")
    assert commit(table, late, read=0)["version"] == 3
    assert duckdb_rows(table) == [{"id": 1}, {"id": 2}]


def test_a_delete_passes_a_blind_append_but_not_another_change_of_its_file(table):
    first = table.append({"id": [1]})
    table.append({"id": [2]})
    assert commit(table, removal(first), read=1)["version"] == 3
    assert commit(table, removal(first), read=1, code=3)["code"] == "concurrent_file_change"
    assert duckdb_rows(table) == [{"id": 2}]


def test_two_updates_conflict_even_in_different_files(table):
    first, second = table.append({"id": [1]}), table.append({"id": [2]})
    commit(table, removal(first), table.write_file({"id": [3]}), read=2)
    problem = commit(table, removal(second), table.write_file({"id": [3]}), read=2, code=3)
    assert problem["code"] == "concurrent_row_change"


def test_the_same_schema_change_twice_is_recorded_once_and_another_conflicts(table):
    to_long = table.metadata_action(schema(id="long"))
    to_double = table.metadata_action(schema(id="double"))
    commit(table, to_long, read=0)
    again = commit(table, to_long, read=0)
    assert (again["version"], again["committed"]) == (1, False)
    assert commit(table, to_double, read=0, code=3)["code"] == "concurrent_metadata_change"
    assert table.schema == schema(field("id", "long", metadata=INT_TO_LONG))


def test_a_replacement_that_a_new_file_invalidates_is_a_conflict_not_a_refusal(table):
    first = table.append({"id": [1]})
    replacement = [table.metadata_action(schema(id="short")), removal(first)]
    table.append({"id": [70000]})
    assert commit(table, *replacement, read=1, code=3)["code"] == "table_changed"
    commit(table, table.metadata_action(schema(id="short")), read=1, code=1)


def test_a_read_version_ahead_of_the_table_is_a_conflict(table):
    assert commit(table, table.write_file({"id": [1]}), read=7, code=3)["code"] == "version_ahead"


def test_a_repeated_transaction_or_key_commits_nothing(table):
    txn, key = {"txn": {"appId": "job", "version": 4}}, ["--idempotency-key", "k"]
    commit(table, table.write_file({"id": [1]}), txn)
    commit(table, table.write_file({"id": [2]}), flags=key)
    assert commit(table, table.write_file({"id": [1]}), txn)["duplicate"]
    assert commit(table, table.write_file({"id": [2]}), flags=key)["duplicate"]
    assert duckdb_rows(table) == [{"id": 1}, {"id": 2}]


def test_a_verbatim_commit_is_exactly_those_bytes_at_exactly_that_version(table):
    add = table.write_file({"id": [1]})
    commit(table, add, read=0, flags=VERBATIM)
    assert table.commit_path(1).read_text() == json_lines([add])
    table.append({"id": [2]})
    resent = commit(table, add, read=0, flags=VERBATIM)
    assert (resent["version"], resent["duplicate"]) == (1, True)
    other = table.write_file({"id": [3]})
    assert commit(table, other, read=0, flags=VERBATIM, code=3)["code"] == "version_taken"


def test_row_ids_start_above_those_of_a_commit_that_came_first(new_table):
    table = new_table(schema(id="long"), protocol=protocol("rowTracking", "domainMetadata"))
    late = table.write_file({"id": [4, 5]})
    late["add"] |= {"baseRowId": 0, "defaultRowCommitVersion": 1}
    first = table.write_file({"id": [1, 2, 3]})
    commit(table, first)
    commit(table, late, read=0)
    (add,), (domain,) = table.actions(kind="add"), table.actions(kind="domainMetadata")
    assert (add["baseRowId"], add["defaultRowCommitVersion"]) == (3, 2)
    assert json.loads(domain["configuration"]) == {"rowIdHighWaterMark": 4}
    commit(table, removal(first))
    (remove,) = table.actions(kind="remove")
    assert (remove["baseRowId"], remove["defaultRowCommitVersion"]) == (0, 1)


def test_commit_timestamps_rise_even_when_the_clock_is_behind(new_table):
    table = new_table(schema(id="long"), protocol=protocol("inCommitTimestamp"))
    ahead = int(time.time()) + 3600
    os.utime(table.commit_path(0), (ahead, ahead))
    commit(table, table.metadata_action(configuration={"delta.enableInCommitTimestamps": "true"}))
    commit(table, table.write_file({"id": [1]}))
    stamps = [table.actions(version)[0]["commitInfo"]["inCommitTimestamp"] for version in (1, 2)]
    assert stamps == [ahead * 1000 + 1, ahead * 1000 + 2]
    properties = table.newest("metaData")["configuration"]
    assert properties["delta.inCommitTimestampEnablementVersion"] == "1"
    assert properties["delta.inCommitTimestampEnablementTimestamp"] == str(stamps[0])
    assert deltars_rows(table) == [{"id": 1}]
