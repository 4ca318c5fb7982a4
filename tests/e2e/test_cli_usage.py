"""Parsing, help and the commands that need no table."""

import re
import shlex

import pytest

from harness import ROOT, run, schema

COMMANDS = [
    *("serve", "tables", "jobs", "findings"),
    *("status", "history", "audit", "create", "convert", "enable", "set", "widen"),
    *("retype", "commit", "append", "rewrite", "prune", "repair", "restore", "compact", "vacuum"),
    *("expire-log", "checkpoint", "drop-feature", "types", "check-config", "reload"),
]
READS = {"tables", "jobs", "findings", "status", "history", "audit", "types", "check-config"}
WRITES = set(COMMANDS) - READS - {"reload"}


def options_of(command):
    return set(re.findall(r"^  (--[a-z-]+)", run(command, "--help").out, re.M))


def test_version():
    assert re.fullmatch(r"deltawarden \d+\.\d+\.\d+\n", run("--version").out)
    assert run("--version", "--json").json["version"] == run("--version").out.split()[1]


def test_overview_lists_every_command():
    overview = run("--help").out
    listed = overview.split("Commands:")[1].split("Examples:")[0]
    assert re.findall(r"^  ([a-z-]+)", listed, re.M) == COMMANDS
    assert run("help").out == run("-h").out == run(code=2).err == overview


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_examples_that_parse(command):
    text = run(command, "--help").out
    assert text == run("help", command).out
    examples = re.findall(r"^  deltawarden (.*?)(?: > \w+)?$", text, re.M)
    assert examples
    for example in examples:
        assert set(re.findall(r"--[a-z-]+", example)) <= options_of(command)
        assert run(*shlex.split(example), "--help").out == text
    assert "--json" in options_of(command)
    assert ("--dry-run" in options_of(command)) == (command in WRITES)


def test_the_manual_has_every_command_and_option():
    manual = (ROOT / "docs/commands.md").read_text()
    for command in COMMANDS:
        for word in {command, *options_of(command)}:
            assert re.search(rf"`{word}[ `]", manual), word


@pytest.mark.parametrize(
    "line, expected",
    [
        ("stauts t", "did you mean 'status'?"),
        ("dropfeature t", "did you mean 'drop-feature'?"),
        ("widen t a long --dryrun", "did you mean --dry-run?"),
        ("widen t a long -dry-run", "did you mean --dry-run?"),
        ("audit t --fail-on warnings", "did you mean 'warning'?"),
        ("widen t a long --rules ansi,icebreg", "did you mean 'iceberg'?"),
        ("types cats int long", "did you mean 'cast'?"),
        ("types cast int lnog", "long"),
        ("types result a.txt b.txt int int", "quote"),
        ("status", "status needs TABLE"),
        ("status ''", "is empty"),
        ("status t u", "unexpected 'u'"),
        ("status t --deep", "status does not take --deep"),
        ("status t --version", "--version needs a value"),
        ("status t --version 1.5", "whole number"),
        ("status t --version 99999999999999999999", "whole number"),
        ("status t --version 1 --version 2", "given twice"),
        ("--version status t", "stands alone"),
        ("status t --version 1 --backlog", "cannot be combined"),
        ("tables", "needs --server"),
        ("jobs", "needs --server"),
        ("findings t", "deltawarden audit"),
        ("findings --dismiss --server unix:s", "needs a TABLE"),
        ("jobs t --cancel 1 --server unix:s", "no PREFIX"),
        ("audit", "needs a TABLE"),
        ("create t", "--schema or --like"),
        ("create t --schema a --like b", "cannot be combined"),
        ("create t --schema absent.json", "cannot read absent.json"),
        ("enable t --dry-run=false", "takes no value"),
        ("widen t a long b", "'b' has no type"),
        ("vacuum t --retain 7d", "a number of HOURS"),
        ("append t f --txn loader", "APP:N"),
        ("append t f --idempotency-key --dry-run", "needs a value"),
        ("append t f --partition day", "COLUMN=VALUE"),
        ("append t f --partition a=1 --partition a=2", "twice"),
        ("append t f --policy-evolve always", "needs --evolve"),
        ("rewrite t --units 3", "needs --plan"),
        ("rewrite t --work f --dry-run", "cannot be combined"),
        ("drop-feature t --retain 1", "needs --truncate-history"),
        ("drop-feature t --truncate-history --retain nan", "takes a number"),
        ("widen t a long --rules ansi --server unix:s", "cannot be combined"),
    ],
)
def test_a_mistake_exits_2_and_says_what_it_is(line, expected, tmp_path):
    words = shlex.split(line)
    text = run(*words, code=2, cwd=tmp_path)
    assert expected in text.err
    assert text.out == ""
    problem = run(*words, "--json", code=2, cwd=tmp_path)
    assert expected in problem.json["detail"] + problem.json["hint"]
    assert problem.json["retryable"] is False
    assert problem.err == ""
    assert list(tmp_path.iterdir()) == []


def test_options_stand_anywhere(new_table, tmp_path):
    table = new_table(schema(id="integer"), name="--odd")
    table.append({"id": [1]})
    assert run("--json", "status", "--version=0", table).json["version"] == 0
    assert run("status", "--json", "--", "--odd", cwd=tmp_path).json["version"] == 1


def test_types_prints_a_row_for_each_rule_set():
    rules = run("types", "cast", "BIGINT", "double", "--json").json["rules"]
    text = run("types", "cast", "BIGINT", "double").out
    rows = dict(re.findall(r"^  (\w+) +(yes|no)", text, re.M))
    assert rows == {name: "yes" if allowed else "no" for name, allowed in rules.items()}
    assert (len(rows), rows["delta"], rows["spark"]) == (7, "no", "yes")
    assert text.startswith("long -> double\n")
    assert "decimal(20,0)" in text
    assert re.search(r"spark +long\n", run("types", "result", "-", "int", "long").out)
    assert re.search(r"delta +none\n", run("types", "common", "date", "int").out)


def test_check_config_reports_every_error_with_its_line(tmp_path):
    path = tmp_path / "c.yaml"
    path.write_text("lisen: 127.0.0.1:1\npolicy:\n  evolve: alway\n")
    text = run("check-config", path, code=2).err
    assert re.findall(r"c\.yaml:(\d+):", text) == ["1", "3"]
    assert "listen" in text and "always" in text
    errors = run("check-config", path, "--json", code=2).json["errors"]
    assert [error["line"] for error in errors] == [1, 3]


def test_check_config_touches_no_table(tmp_path):
    path = tmp_path / "c.yaml"
    path.write_text("tables:\n  - {name: a, uri: absent}\n")
    assert "is valid: 1 table, 0 roots" in run("check-config", path).out
    assert list(tmp_path.iterdir()) == [path]
