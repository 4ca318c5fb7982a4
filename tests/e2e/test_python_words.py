"""What the Python package says and offers: its methods, hints, progress and printed results."""

import inspect
import io
import re
import sys
from types import SimpleNamespace

import pyarrow as pa
import pytest

import deltawarden
from deltawarden import Client, Job, Refused, Table, WardenError, job
from deltawarden._hints import for_write, reworded
from harness import ROOT, run, schema

FUNCTIONS = {"serve": "open"}  # every other command has a method of its own name
HINT_FOLDERS = ("core", "storage", "include", "daemon/api", "daemon/serve/tables")
# Comments and characters are matched only so that their quotes are passed over.
C_TEXT = re.compile(
    r"""/\*.*?\*/|'(?:\\.|[^'\\])'|((?:"(?:\\.|[^"\\])*"[\s\\]*(?:[A-Z]\w+\s*)?)+)""", re.S
)
OF_THE_SHELL = re.compile(r"`deltawarden |(?<![\w-])--[a-z]|GET /v1|over HTTP")
# The arguments of other programs, and the boundaries of a multipart request.
OTHER_PROGRAMS = re.compile(r"`(aws|az) [^`]*`|^--[a-z]+$|--x(--|\\r)")


def texts_of_the_program():
    """Every string in the sources that can reach a reply, with `x` for what is filled in."""
    for folder in HINT_FOLDERS:
        for path in (ROOT / folder).rglob("*.[ch]"):
            source = path.read_text().partition("#define OPTIONS(")[0]  # the rest is --help
            for found in filter(None, C_TEXT.findall(source)):
                parts = re.findall(r'"((?:\\.|[^"\\])*)"|([A-Z]\w+)', found)
                text = "".join("x" if macro else part for part, macro in parts)
                yield text.replace("`deltawarden %s`", "`deltawarden prune`").replace("%s", "x")


def completed(text):
    """Some hints are put together from parts, which begin or end inside a command."""
    text = re.sub(r"(`deltawarden )$", r"\1prune`", text)
    text = re.sub(r"(`deltawarden [^`]*)$", r"\1 id long`", text)
    text = re.sub(r"^([a-z-]+ TABLE[^`]*)$", r"`deltawarden \1`", text)
    return re.sub(r"^([a-z-]+ --[a-z]+`)", r"`deltawarden \1", text)


class Checker:
    """Stands for a table, and accepts only the calls that Table would."""

    def __getattr__(self, name):
        def call(*args, **options):
            signature = inspect.signature(getattr(Table, name))
            signature.bind(self, *args, **options)
            return SimpleNamespace(wait=list) if signature.return_annotation is Job else None

        return call


def test_every_hint_names_methods_and_arguments_that_exist():
    arguments = {
        name
        for _, method in inspect.getmembers(Table, inspect.isfunction)
        for name in inspect.signature(method).parameters
    }
    names = dict.fromkeys(["files", "data", "actions", "schema", "column", "type"], "x")
    names |= {
        "table": Checker(),
        "deltawarden": SimpleNamespace(types=slice),
        "source": 1,
        "target": 2,
    }
    checked = 0
    for text in texts_of_the_program():
        if not OF_THE_SHELL.search(OTHER_PROGRAMS.sub("", text)):
            assert reworded(text) == text
            continue
        text = completed(text)
        for hint in (reworded(text), for_write(reworded(text))):
            assert not OF_THE_SHELL.search(hint), hint
            for call in re.findall(r"`((?:table|deltawarden)\.[^`]*)`", hint):
                eval(call, names)
                checked += 1
            assert set(re.findall(r"`(\w+)=[\w.]+`", hint)) <= arguments, hint
    assert checked > 150


@pytest.mark.parametrize("column", ["id", 'it\'s `a` "b" \\ é', "--force", "TYPE"])
def test_a_hint_can_be_run_as_it_stands(open_table, new_table, column):
    table = open_table(new_table())
    table.write(pa.table({column: pa.array([1], pa.int32())}))
    wide = pa.table({column: [2**40]})
    with pytest.raises(Refused) as refusal:
        table.widen(wide)
    eval(re.search(r"`(table\.retype.*\.wait\(\))`", refusal.value.hint)[1])
    assert table.write(wide).committed


def test_a_refused_write_is_told_of_writes_arguments(open_table, table):
    with pytest.raises(Refused) as refusal:
        open_table(table).write(pa.table({"id": [1], "new": [2]}), cast=False)
    assert "`table.write(data, evolve=True)`" in str(refusal.value)
    assert "append" not in str(refusal.value)


def test_an_example_in_a_hint_is_an_argument_of_the_method(open_table, table):
    handle = open_table(table)
    for method, example in {
        handle.widen: '{"a.b": "long"}',
        handle.create: '{"id": "long"}',
        handle.set: '{"delta.appendOnly": "true"}',
        handle.append: '["a.parquet"]',
    }.items():
        with pytest.raises(WardenError) as error:
            method({})
        assert error.value.hint == f"for example: {example}"
    assert handle.set({"is": True, "a": 1}).committed
    assert handle.status().configuration.items() >= {"is": "true", "a": "1"}.items()


def test_every_command_has_its_method():
    commands = re.findall(r"^  ([a-z-]+)  +\S", run("--help").out, re.MULTILINE)
    assert {"convert", "drop-feature", *FUNCTIONS} <= set(commands)
    for command in set(commands) - {"help"}:
        name = FUNCTIONS.get(command, command.replace("-", "_"))
        assert any(
            callable(getattr(owner, name, None)) for owner in (Table, Client, deltawarden)
        ), name


def test_the_commands_without_a_table(open_table, tmp_path):
    assert deltawarden.types("cast", pa.int32(), "long")["rules"]["delta"]
    assert re.search(r"rules spark +long", str(deltawarden.types("result", "-", "int", "long")))
    config = tmp_path / "warden.yaml"
    config.write_text("tables: [{name: a, uri: /a}]")
    assert deltawarden.check_config(config)["tables"] == 1
    config.write_text("lisen: x\ntabels: []")
    with pytest.raises(WardenError, match=r"(?s)yaml:1: lisen.*yaml:2: tabels"):
        deltawarden.check_config(config)
    with pytest.raises(WardenError, match=tmp_path.name):  # where no daemon runs
        deltawarden.reload(tmp_path)


class Screen(io.StringIO):
    def __init__(self, is_terminal):
        super().__init__()
        self.isatty = lambda: is_terminal


@pytest.mark.parametrize("place", ["terminal", "notebook", "file", "quiet"])
def test_a_job_shows_progress_only_to_a_person(monkeypatch, place):
    out, err = Screen(False), Screen(place in ("terminal", "quiet"))
    shell = SimpleNamespace(kernel=None) if place == "notebook" else None
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setattr(sys, "stdout", out)
    monkeypatch.setattr(sys, "stderr", err)
    monkeypatch.setattr(job, "QUIET_SECONDS", 0)
    half = {"step": "converting", "files_done": 1, "files_total": 2}
    result = {"version": 1, "committed": True, "dry_run": False}
    replies = iter([{"progress": half}, {"state": "done", "result": result}])
    transport = SimpleNamespace(request=lambda *_: SimpleNamespace(json=next(replies)))
    Job(transport, {"id": "1", "operation": "retype", "state": "running"}).wait(
        quiet=place == "quiet"
    )
    line = "retype [##########          ] converting, 1 of 2 files"
    for screen, is_watched in ((out, place == "notebook"), (err, place == "terminal")):
        shown = screen.getvalue()
        assert shown.endswith(f"\r{line}\r{' ' * len(line)}\r") if is_watched else not shown


def test_results_print_readably(open_table, new_table, serve):
    table = new_table(schema(id="integer"), name="orders")
    handle = open_table(table)
    handle.write(pa.table({"id": [1]}), txn=("a", 1))
    printed = {
        "Committed before, so nothing was added": handle.write(pa.table({"id": [1]}), txn=("a", 1)),
        r"^Dry run.*\n(.*\n)* +locks out +delta-rs": handle.enable(dry_run=True),
        r"^Committed version 2\.\n +property changes +owner: \\x1b\[2J": handle.set(
            {"owner": "\x1b[2J"}
        ),
        r"schema changes +id: integer -> long": handle.widen({"id": "long"}, enable=True),
        r"files +1 \(\d+ B\)\n(.*\n)* +type history +id: integer -> long": handle.status(),
        r"^3  20\d\d-\S+ \S+Z  CHANGE COLUMN .*id: integer -> long\n2 ": handle.history(),
        r"^note \w+.*\n  Hint: .*table\.rewrite": handle.audit(deep=True),
        r"rewritten bytes +\d+ B": handle.rewrite().wait(),
        r"^\[<Job rewrite of 'orders': done>\]$": handle.jobs(),
        r"^orders +\w+ +1 files": Client(serve(table).url).tables(),
        r"^Health: (ok|warning)": open_table(table).findings(),
    }
    for pattern, result in printed.items():
        assert re.search(pattern, str(result)), result
        assert repr(result) == str(result)
