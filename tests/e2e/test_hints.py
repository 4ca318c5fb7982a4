"""Where a finding's hint names a command, running that command ends the finding."""

import json
import os
import re
import uuid
from dataclasses import dataclass

import pyarrow as pa
import pytest

from harness import ROOT, field, removal, run, schema
from harness.appending import put
from harness.gate import column, edited, history, operation, protocol
from harness.maintenance import widen_as_spark_does
from harness.readers import table_with_unportable_partition, table_with_unsafe_bounds
from harness.tables import bounds, json_lines, protocol_action

CASES = []


@dataclass
class First:
    """`command` meets the finding, and no longer does after `remedy`."""

    command: list
    remedy: list
    preparation: list | None = None  # a step before the remedy, which the hint names too


class Instead(First):
    """`command` meets the finding, and `remedy` does the same work without it."""


def case(*codes):
    def register(build):
        CASES.extend(pytest.param(code, build, id=f"{code}-{build.__name__}") for code in codes)
        return build

    return register


def named_commands(hint):
    """The words of each command in a hint, which may leave out the program's name."""
    rows = (ROOT / "daemon/api/operations.c").read_text()
    names = set(re.findall(r'^    \{\.name = "([\w-]+)"', rows, re.MULTILINE))
    quoted = (text.removeprefix("deltawarden ").split() for text in re.findall("`(.+?)`", hint))
    return [words for words in quoted if words[0] in names]


def flags(words):
    return {word for word in map(str, words) if word.startswith("--")}


def findings(command, code=None):
    reply = run(*command, "--json", code=code).json
    holders = reply.get("tables", [reply])
    assert not any("error" in holder for holder in holders), reply
    return [found for holder in holders for found in holder.get("findings", [])]


def commit(table, *actions, verbatim=False):
    path = table.path.with_name(f"{uuid.uuid4()}.json")
    path.write_text(json_lines(actions))
    return ["commit", table, path, *["--verbatim"] * verbatim]


def audit(table):
    """Only the newest state, since no command changes what a past commit did."""
    return ["audit", table, "--deep", "--since", 1000]


def longs(new_table, **options):
    return new_table(schema(x="long"), **options)


def widened(new_table, old="integer", new="long"):
    table = new_table(schema(x=old), enable=True)
    table.append({"x": [1]})
    widen_as_spark_does(table, x=new)
    return table


def with_history(new_table, type, *types, **options):
    return new_table(schema(field("x", type, metadata=history(*types))), **options)


def appended_instead(table, add, *options, name="a.parquet"):
    return Instead(commit(table, add), ["append", table, name, *options])


def with_lost_file(table):
    table.append({"x": [1]}, "lost.parquet")
    (table.path / "lost.parquet").unlink()
    return table


@case("feature_not_listed")
def a_type_that_needs_a_feature(new_table):
    table = new_table(schema(x="date"))
    change = commit(table, table.metadata_action(schema(x="timestamp_ntz")), verbatim=True)
    return Instead(change, ["widen", table, "x", "timestamp_ntz", "--enable"])


@case("property_needs_feature")
def a_feature_that_was_left_out(new_table):
    columns = schema(field("x", "long", nullable=False), at="timestamp_ntz")
    table = new_table(columns, features=["timestampNtz"])
    return First(audit(table), ["repair", table])


@case("drop_unprotected")
def a_feature_dropped_by_hand(new_table):
    table = longs(new_table, features=["typeWidening"])
    return Instead(
        [*commit(table, operation("DROP FEATURE"), protocol_action([])), "--dry-run"],
        ["drop-feature", table],
    )


@case("widening_not_enabled")
def enabling_first(new_table):
    table = new_table(schema(x="integer"))
    return First(["append", table, put(table, x=[2**40]), "--evolve"], ["enable", table])


@case("widening_not_enabled")
def retyping(new_table):
    table = new_table(schema(x="integer"))
    return Instead(["widen", table, "x", "long"], ["retype", table, "x", "long"])


@case("file_not_converted")
def a_conversion_that_leaves_a_file(new_table):
    table = longs(new_table)
    swapped = table.append({"x": [1]})
    table.append({"x": [2]})
    copy = edited(table.write_file(pa.table({"x": ["1"]})), dataChange=False)
    by_hand = commit(
        table, table.metadata_action(schema(x="string")), removal(swapped, False), copy
    )
    return Instead(by_hand, ["retype", table, "x", "string"])


@case("history_missing")
def a_bare_type_change(new_table):
    table = new_table(schema(x="integer"), enable=True)
    bare = commit(table, table.metadata_action(schema(x="long")), verbatim=True)
    return Instead(bare, ["widen", table, "x", "long"])


@case("history_invalid")
def an_unsupported_entry(new_table):
    table = with_history(new_table, "integer", "string", "integer", enable=True)
    table.append({"x": [1]})
    return First(audit(table), ["rewrite", table, "--prune"])


@case("history_needless")
def an_entry_between_strings(new_table):
    table = with_history(new_table, "string", "varchar(5)", "string", enable=True)
    return First(audit(table), ["prune", table])


@case("history_without_feature")
def a_copied_schema(new_table):
    table = with_history(new_table, "long", "integer", "long")
    return First(audit(table), ["prune", table])


@case("history_still_needed")
def removing_history_early(new_table):
    table = widened(new_table)
    bare = commit(table, table.metadata_action(schema(x="long")), verbatim=True)
    return First(bare, ["rewrite", table, "--prune"])


@case("live_files_unchecked")
def a_lost_file_that_history_may_cover(new_table):
    table = with_lost_file(new_table(schema(x="integer"), enable=True))
    widen_as_spark_does(table, x="long")
    bare = commit(table, table.metadata_action(schema(x="long")), verbatim=True)
    return First(bare, ["repair", table, "--missing-files"])


@case("filters_unsafe")
def widening_to_a_decimal(new_table):
    table = new_table(schema(x="integer"), enable=True)
    table.append({"x": [1]})
    change = [table, "x", "decimal(12,2)"]
    return Instead(["widen", *change, "--dry-run"], ["retype", *change])


@case("files_await_rewrite")
def narrow_files(new_table):
    table = widened(new_table)
    return First(audit(table), ["rewrite", table, "--prune"])


@case("reader_locked_out")
def a_reader_without_widening(new_table):
    table = new_table(schema(x="integer"))
    change = [table, "x", "long", "--readers", "delta-rs"]
    return Instead(["widen", *change, "--enable"], ["retype", *change])


@case("checkpoint_needed")
def a_superseded_partition_value(new_table):
    table = new_table(schema(x="long", p="decimal(5,1)"), partition_by=["p"], enable=True)
    table.commit(removal(table.append({"x": [1]}, partition={"p": "1.5"})))
    widen_as_spark_does(table, p="decimal(8,3)")
    return First(audit(table), ["checkpoint", table])


@case("append_only_table")
def a_remove(new_table):
    table = longs(new_table, configuration={"delta.appendOnly": "true"})
    remove = commit(table, removal(table.append({"x": [1]})))
    return First(remove, ["set", table, "delta.appendOnly=false"])


@case("file_missing")
def a_lost_file(new_table):
    table = with_lost_file(longs(new_table))
    return First(audit(table), ["repair", table, "--missing-files"])


@case("file_missing", "file_path_invalid")
def a_path_that_is_not_encoded(new_table):
    table = longs(new_table)
    name = "a%20b c.parquet"
    wrong = edited(table.write_file({"x": [1]}, name), path=name)
    other = edited(table.write_file({"x": [2]}, "d%20.parquet"), path="d%20.parquet")
    return Instead(commit(table, wrong, other), ["append", table, name, "d%20.parquet"])


@case("file_outside_table")
def a_file_elsewhere(new_table):
    table = longs(new_table)
    add, path = table.write_file({"x": [1]}, "../a.parquet"), table.path.with_name("a.parquet")
    return appended_instead(table, edited(add, path=path.as_uri()), name=path)


@case("file_may_repeat_rows")
def an_old_file_in_a_folder(new_table):
    table = longs(new_table)
    path = put(table, "in/a.parquet", x=[1])
    for each in (path, table.commit_path(0)):
        os.utime(each, (1e9, 1e9))
    return First(["append", table, "in/"], ["append", table, path])


@case("folder_column_dropped")
def a_folder_that_is_no_partition(new_table):
    table, other = longs(new_table), new_table()
    path = put(table.path.parent, "city=Oslo/a.parquet", x=[1])
    return Instead(
        ["append", table, path],
        ["append", other, path],
        preparation=["create", other, "--like", path],
    )


@case("column_type_chosen")
def a_column_of_nulls(new_table):
    table = new_table()
    put(table, x=[1], y=[None])
    return Instead(
        ["convert", table, "--dry-run"],
        ["append", table, table, "--cast"],
        preparation=["create", table, "--schema", "x long, y date"],
    )


@case("file_type_mismatch")
def no_common_type(new_table):
    table = new_table()
    put(table, x=[1])
    put(table, x=["a"])
    return Instead(
        ["convert", table],
        ["append", table, table, "--cast"],
        preparation=["create", table, "--schema", "x string"],
    )


@case("file_type_mismatch")
def whole_doubles(new_table):
    table = longs(new_table)
    append = ["append", table, put(table, x=[7.0])]
    return Instead(append, [*append, "--cast"])


@case("file_size_mismatch")
def another_size(new_table):
    table = longs(new_table)
    return appended_instead(table, edited(table.write_file({"x": [1]}, "a.parquet"), size=9))


@case("file_time_zone_missing")
def a_live_naive_timestamp(new_table):
    table = new_table(schema(x="timestamp"))
    table.append(column([0], pa.timestamp("us")))
    return First(audit(table), ["rewrite", table, "--conform"])


@case("file_type_mismatch")
def live_nanoseconds(new_table):
    table = new_table(schema(x="timestamp"))
    table.append(column([1000], pa.timestamp("ns", "UTC")))
    return First(audit(table), ["rewrite", table, "--conform"])


@case("file_unsigned")
def widening_over_unsigned_numbers(new_table):
    table = longs(new_table, enable=True)
    table.append(column([1], pa.uint32()))
    return First(["widen", table, "x", "decimal(22,2)"], ["rewrite", table, "--conform"])


@case("file_too_wide")
def a_large_number(new_table):
    table = new_table(schema(x="integer"), enable=True)
    return appended_instead(
        table, table.write_file(pa.table({"x": [2**40]}), "a.parquet"), "--evolve"
    )


@case("file_too_wide")
def a_large_number_without_type_widening(new_table):
    table = new_table(schema(x="integer"))
    return First(["append", table, put(table, x=[2**40])], ["retype", table, "x", "long"])


@case("file_too_wide")
def a_large_number_and_readers_to_spare(new_table):
    table = new_table(schema(x="integer"))
    widen = ["widen", table, "x", "long", "--enable"]
    return First(["append", table, put(table, x=[2**40])], widen)


@case("file_too_narrow")
def a_narrow_file(new_table):
    table = longs(new_table)
    return appended_instead(table, table.write_file(column([1], "int32"), "a.parquet"), "--upcast")


@case("file_column_unknown")
def a_new_column(new_table):
    table = longs(new_table)
    add = table.write_file(pa.table({"x": [1], "y": [2]}), "a.parquet")
    return appended_instead(table, add, "--evolve")


@case("file_not_portable")
def a_name_in_another_case(new_table):
    table = longs(new_table)
    return appended_instead(table, table.write_file(pa.table({"X": [1]}), "a.parquet"))


@case("file_not_portable")
def a_live_file_in_brotli(new_table):
    table = longs(new_table)
    table.append({"x": [1]}, compression="brotli")
    return First(audit(table), ["rewrite", table, "--conform"])


@case("identity_mark_behind")
def identity_values(new_table):
    sequence = {"start": 1, "step": 1, "allowExplicitInsert": False}
    metadata = {f"delta.identity.{key}": value for key, value in sequence.items()}
    table = new_table(
        schema(field("x", "long", metadata=metadata)), protocol=protocol("identityColumns")
    )
    completed = [*commit(table, table.write_file({"x": [5]})), "--constraints-enforced"]
    return Instead([*completed, "--verbatim"], completed)


@case("statistics_invalid")
def statistics_that_are_no_json(new_table):
    table = longs(new_table)
    return appended_instead(table, edited(table.write_file({"x": [1]}, "a.parquet"), stats="{"))


@case("statistics_wrong")
def bounds_that_exclude_a_row(new_table):
    table = longs(new_table)
    return appended_instead(table, table.write_file({"x": [1]}, "a.parquet", stats=bounds(x=5)))


@case("statistics_loose")
def wide_bounds_of_a_live_file(new_table):
    table = longs(new_table)
    add = table.append({"x": [1]}, stats={"minValues": {"x": 0}, "maxValues": {"x": 9}})
    return First(audit(table), commit(table, edited(add, dataChange=False)))


@case("statistics_missing")
def a_clustered_table(new_table):
    table = longs(new_table, protocol=protocol("clustering", "domainMetadata"))
    columns = json.dumps({"clusteringColumns": [["x"]]})
    domain = {"domain": "delta.clustering", "configuration": columns, "removed": False}
    table.commit({"domainMetadata": domain})
    return appended_instead(table, table.write_file({"x": [1]}, "a.parquet"))


@case("partition_value_unportable")
def a_short_decimal(new_table):
    table = table_with_unportable_partition(new_table)
    return First(audit(table), ["repair", table])


@case("partition_value_shifted")
def a_float_partition(new_table):
    table = new_table(schema(x="long", p="float"), partition_by=["p"], enable=True)
    table.append({"x": [1]}, partition={"p": "0.1"})
    wide = schema(field("x", "long"), field("p", "double", metadata=history("float", "double")))
    by_hand = [*commit(table, table.metadata_action(wide), verbatim=True), "--dry-run"]
    return Instead(by_hand, ["widen", table, "p", "double"])


@case("float_bounds_unsafe")
def bounds_of_floats(new_table):
    table = table_with_unsafe_bounds(new_table)
    return First(audit(table), ["repair", table])


@case("file_not_rewritten")
def a_lost_file_in_a_retype(new_table):
    table = with_lost_file(longs(new_table))
    return First(["retype", table, "x", "string"], ["repair", table, "--missing-files"])


@case("file_not_compacted")
def a_lost_file_in_a_compaction(new_table):
    table = with_lost_file(longs(new_table))
    replacement = commit(table, removal(table.live_files()[0]), table.write_file({"x": [1]}))
    for number in (2, 3):
        table.append({"x": [number]})
    return First(["compact", table], replacement)


@pytest.mark.parametrize(("code", "build"), CASES)
def test_the_command_in_a_hint_ends_its_finding(new_table, code, build):
    steps = build(new_table)
    met = findings(steps.command)
    hints = [found["hint"] for found in met if found["code"] == code]
    assert hints, met
    named = [words for hint in hints for words in named_commands(hint)]
    advised = steps.preparation or steps.remedy
    assert any(words[0] == advised[0] and flags(words) <= flags(advised) for words in named), hints

    if steps.preparation:
        findings(steps.preparation, code=0)
    after = findings(steps.remedy, code=0)
    if not isinstance(steps, Instead):
        after = findings(steps.command, code=0)
    # A note on what a command has mended is no finding that is left.
    assert [found for found in after if found["code"] == code and "`" in found["hint"]] == []


def test_each_rule_whose_hint_names_a_command_has_a_case():
    source = "".join(path.read_text() for path in (ROOT / "include/dw").glob("*rule_table.h"))
    source = re.sub(r'" *\\\n *"', "", source)
    hints = dict(re.findall(r'RULE\(\w+, "(\w+)", \w+, \w+, \\\n *"(.*)"\)', source))
    assert len(hints) == source.count("    RULE(")
    advising = {code for code, hint in hints.items() if named_commands(hint)}
    # No command meets this one: a first commit without both actions gets table_not_found.
    assert advising - {each.values[0] for each in CASES} == {"missing_action"}
