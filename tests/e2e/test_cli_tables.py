"""What the command line adds to the operations: finding files, and output for people."""

import json
import re

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from harness import array, duckdb_rows, field, run, schema, struct, write_ids
from harness.maintenance import ids
from harness.terminal import run_on_terminal


@pytest.mark.parametrize("ending", ["/", "//", "/_delta_log", "/_delta_log/"])
def test_a_table_may_end_in_a_slash_or_its_log(table, ending):
    for prefix in ("", "file://"):
        typed = f"{prefix}{table}{ending}"
        assert run("status", typed, "--json").json["version"] == 0
        assert run("audit", typed, "--json").codes == []


def test_status_shows_columns_as_widen_takes_them(new_table):
    columns = schema(field("a b", "short", nullable=False), items=array(struct(qty="integer")))
    table = new_table(columns, enable=True)
    run("widen", table, "items.element.qty", "bigint")
    text = run("status", table).out
    assert re.search(r"version +1\n", text)
    assert re.search(r"protocol +\(3,7\) typeWidening", text)
    assert "`a b`              short not null\n" in text
    assert "items.element.qty  long\n" in text
    assert re.search(r"type history +items.element.qty  integer -> long\n", text)


def test_a_dry_run_shows_the_schema_the_protocol_and_who_is_locked_out(new_table):
    table = new_table(schema(id="integer"))
    before = table.contents()
    text = run("widen", table, "id", "long", "--enable", "--dry-run").out
    assert text.startswith("Dry run")
    assert re.search(r"schema +id  integer -> long\n", text)
    assert re.search(r"protocol +\(1,2\) -> \(3,7\).*typeWidening", text)
    assert re.search(r"locks out.*delta-rs", text, re.S)
    assert table.contents() == before


def test_no_dry_run_creates_a_file(table, tmp_path):
    outside = write_ids(tmp_path / "in.parquet", [2])
    table.append({"id": [1]})
    actions = json.dumps(table.write_file({"id": [3]}))
    table_commands = ["enable", "rewrite", "repair", "checkpoint", "drop-feature"]
    run("commit", table, "-", "--dry-run", stdin=actions)
    run("widen", table, "id", "long")
    before = table.contents()
    for words in [*([name] for name in table_commands), ["append", outside, "--upcast"]]:
        assert run(words[0], table, *words[1:], "--dry-run", "--json").json["dry_run"] is True
    run("prune", table, "--dry-run", code=1)
    run("create", tmp_path / "new", "--like", outside, "--dry-run")
    assert table.contents() == before
    assert not (tmp_path / "new").exists()


def test_a_refusal_lists_each_finding_once_with_its_remedy(new_table):
    table = new_table(schema(a="long", b="long"), enable=True)
    words = ("widen", table, "a", "double", "b", "int")
    findings = run(*words, "--json", code=1).json["findings"]
    refusal = run(*words, code=1)
    assert refusal.out == ""
    assert [finding["column"] for finding in findings] == ["a", "b"]
    for finding in findings:
        assert refusal.err.count(finding["message"]) == refusal.err.count(finding["hint"]) == 1
        assert finding["code"] in refusal.err


def test_exit_codes_of_a_conflict_and_a_missing_table(table, tmp_path):
    table.append({"id": [1]})
    add = json.dumps(table.write_file({"id": [2]})) + "\n"
    run("commit", table, "-", "--verbatim", "--read-version", 0, stdin=add, code=3)
    assert run("status", tmp_path / "absent", "--json", code=4).json["hint"]


def test_colour_is_only_for_terminals(table):
    assert "\033[" in run_on_terminal("status", table).out
    assert "\033" not in run_on_terminal("status", table, env={"NO_COLOR": "1"}).out
    assert "\033" not in run_on_terminal("status", table, env={"TERM": "dumb"}).out
    assert "\033" not in run("status", table, env={"TERM": "xterm"}).out


def test_control_characters_never_reach_the_terminal(new_table):
    name = "a\033[2J\x07\nforged\x9b\u202e"
    table = new_table(schema(field(name, "long")), name=name, configuration={name: name})
    for words in (
        ["status", table],
        ["status", table, "--json"],
        ["audit", table],
        ["widen", table, f"`{name}`", "int"],
        ["widen", table, "x", name],
        [name],
    ):
        shown = run_on_terminal(*words, env={"NO_COLOR": "1"}).out.replace("\r\033[K", "")
        assert "forged" in shown, words
        assert not re.search("[\033\x07\x9b\u202e]|\nforged", shown), words


def test_append_looks_in_the_current_folder_and_then_in_the_table(table, tmp_path):
    write_ids(tmp_path / "both.parquet", [1])
    write_ids(table.path / "both.parquet", [-1])
    write_ids(table.path / "sub/inside.parquet", [2])
    run("append", table, "both.parquet", "sub/inside.parquet", cwd=tmp_path)
    assert ids(duckdb_rows(table)) == [1, 2]
    assert "sub/inside.parquet" in [add["path"] for add in table.live_files()]
    assert (tmp_path / "both.parquet").exists()


def test_a_file_inside_the_table_is_not_copied_however_it_is_spelled(table, tmp_path):
    (tmp_path / "link").symlink_to(table)
    for name in "abcd":
        write_ids(table.path / f"{name}.parquet", [ord(name)])
    spellings = [
        table.path / "a.parquet",
        f"{table.name}/../{table.name}/b.parquet",
        "link/c.parquet",
        f"file://{table}/d.parquet",
    ]
    run("append", "link", *spellings, cwd=tmp_path)
    assert sorted(add["path"] for add in table.live_files()) == [f"{n}.parquet" for n in "abcd"]


def test_a_folder_with_the_tables_name_as_its_prefix_is_outside(table):
    run("append", table, write_ids(table.path.with_name(table.name + "0") / "a.parquet", [1]))
    assert ids(duckdb_rows(table)) == [1]


def test_a_source_may_be_a_url(tmp_path):
    url = write_ids(tmp_path / "a.parquet", [1]).as_uri()
    run("create", tmp_path / "t", "--like", url)
    run("append", tmp_path / "t", url)
    assert ids(duckdb_rows(tmp_path / "t")) == [1]


def test_a_verbatim_commit_can_create_a_table(table, new_table):
    copy = new_table()
    run("commit", copy, table.commit_path(0), "--verbatim", "--read-version", -1)
    assert copy.commit_path(0).read_bytes() == table.commit_path(0).read_bytes()


def test_append_names_what_it_cannot_read(table, tmp_path):
    assert "cannot read" in run("append", table, tmp_path / "absent.parquet", code=2).err
    assert "*.parquet" in run("append", table, tmp_path, code=2).err
    assert "absent.parquet" in run("append", table, "absent.parquet", code=1).err
    assert table.version == 0


def test_partition_values_come_from_folders_or_the_option(new_table, tmp_path):
    table = new_table(schema(id="integer", city="string"), partition_by=["city"])
    run("append", table, write_ids(tmp_path / "in/city=Oslo/a.parquet", [1]))
    run("append", table, write_ids(tmp_path / "b.parquet", [2]), "--partition", "city=a=b, c")
    run("append", table, write_ids(tmp_path / "c.parquet", [3]), "--partition", "city=")
    assert [row["city"] for row in duckdb_rows(table)] == ["Oslo", "a=b, c", None]


@pytest.mark.parametrize("once", [("--txn", "s3://job:17"), ("--idempotency-key", "k")])
def test_a_repeated_append_is_a_duplicate(table, tmp_path, once):
    source = write_ids(tmp_path / "a.parquet", [1])
    assert run("append", table, source, *once).out.startswith("Committed version 1.")
    assert run("append", table, source, *once).out.startswith("Already committed")
    assert ids(duckdb_rows(table)) == [1]


def test_the_policy_is_chosen_with_options(table, tmp_path):
    evolve = ("append", table, write_ids(tmp_path / "a.parquet", [0.5], "float64"), "--evolve")
    run(*evolve, code=1)
    run(*evolve, "--policy-evolve", "never", code=1)
    run(*evolve, "--policy-evolve", "always", "--rules", "iceberg", code=1)
    run(*evolve, "--policy-evolve", "always")
    assert ids(duckdb_rows(table)) == [0.5]


def test_constraints_need_the_jobs_word(new_table, tmp_path):
    table = new_table(
        schema(id="integer"),
        protocol={"minReaderVersion": 1, "minWriterVersion": 3},
        configuration={"delta.constraints.positive": "id > 0"},
    )
    add = json.dumps(table.write_file({"id": [2]}))
    for words in (
        ["append", table, write_ids(tmp_path / "a.parquet", [1])],
        ["commit", table, "-"],
    ):
        run(*words, stdin=add, code=1)
        run(*words, "--constraints-enforced", stdin=add)
    assert ids(duckdb_rows(table)) == [1, 2]


def test_a_write_is_followed_by_the_checkpoint_that_is_due(new_table, tmp_path):
    table = new_table(schema(id="integer"), configuration={"delta.checkpointInterval": "2"})
    for value in range(3):
        run("append", table, write_ids(tmp_path / "a.parquet", [value]))
    assert [int(path.name[:20]) for path in table.log.glob("*.checkpoint.parquet")] == [2]


def test_the_first_line_says_what_happened(table):
    assert run("checkpoint", table).out.startswith("Wrote a checkpoint at version 0.\n")
    assert run("repair", table).out == "Nothing to do; the table is at version 0.\n"


def test_a_failed_checkpoint_is_only_a_warning(new_table, tmp_path):
    table = new_table(schema(id="integer"), configuration={"delta.checkpointInterval": "1"})
    (table.log / "_last_checkpoint").mkdir()
    done = run("append", table, write_ids(tmp_path / "a.parquet", [1]), "--json")
    assert done.json["version"] == 1
    assert "warning: committed, but the checkpoint" in done.err


def test_create_like_takes_a_parquet_file_and_nothing_else(tmp_path):
    source = tmp_path / "a.parquet"
    pq.write_table(pa.table({"id": [1], "a": ["x"], "b": [True]}), source)
    run("create", tmp_path / "t", "--like", source, "--partition-by", "a, b")
    assert run("status", tmp_path / "t", "--json").json["partition_columns"] == ["a", "b"]
    for content in (b"", b"PAR1", b"id,name\n1,a\n", b"\xff" * 12 + b"PAR1"):
        source.write_bytes(content)
        refusal = run("create", tmp_path / "u", "--like", source, code=4 if content else 2)
        assert "Parquet" in refusal.err, content
    assert not (tmp_path / "u").exists()


def test_a_rewrite_in_steps(table, tmp_path):
    for value in range(4):
        table.append({"id": [value]})
    run("widen", table, "id", "long")
    units = run("rewrite", table, "--plan", "--units", 2).out.splitlines()
    assert len(units) == 2
    results = [run("rewrite", table, "--work", "-", stdin=unit).out for unit in units]
    assert table.version == 5
    (tmp_path / "results").write_text("".join(results), "utf-16", newline="\r\n")
    run("rewrite", table, "--finish", tmp_path / "results", "--prune")
    assert run("status", table, "--json").json["type_changes"] == []
    assert ids(duckdb_rows(table)) == [0, 1, 2, 3]


def test_status_shows_the_id_and_the_files_that_await_a_rewrite(table):
    size = table.append({"id": [1]})["add"]["size"]
    assert "to rewrite" not in run("status", table).out
    run("widen", table, "id", "long")
    table.append({"id": [2**40]})
    status = run("status", table, "--json").json
    assert status["id"] == table.newest("metaData")["id"]
    assert (status["files_to_rewrite"], status["bytes_to_rewrite"]) == (1, size)
    text = run("status", table).out
    assert status["id"] in text and f"1 file ({size} B) with an older type" in text
    assert "to rewrite" not in run("status", table, "--version", 2).out
    run("rewrite", table)
    assert "no files" in run("status", table).out


def test_status_reads_many_footers_only_when_asked(table):
    add = table.append({"id": [1]})["add"]
    for number in range(1000):
        (table.path / f"{number}.parquet").hardlink_to(table.path / add["path"])
    table.commit(*({"add": add | {"path": f"{number}.parquet"}} for number in range(1000)))
    run("widen", table, "id", "long")
    assert "not counted; --backlog" in run("status", table).out
    assert run("status", table, "--backlog", "--json").json["files_to_rewrite"] == 1001


def test_a_dry_run_of_commit_shows_properties_and_remarks_on_a_misspelt_key(new_table):
    old = {"delta.appendOnly": "true", "delta.appendOnlyy": "true"}
    table = new_table(schema(id="integer"), configuration=old)
    new = {
        "delta.appendOnlyy": "true",
        "delta.checkpointIntervall": "5",
        "delta.TargetFileSize": "1",
        "delta.randomPrefixLength": "2",
        "delta.ofAnotherEngine": "1",
        "checkpointIntervall": "5",
    }
    action = json.dumps({"metaData": table.newest("metaData") | {"configuration": new}})
    text = run("commit", table, "-", "--dry-run", stdin=action).out
    assert "delta.appendOnly: true -> (unset)" in text
    assert re.findall(r"(\S+) is not a known property; did you mean (\S+)\?", text) == [
        ("delta.checkpointIntervall", "delta.checkpointInterval"),
        ("delta.TargetFileSize", "delta.targetFileSize"),
    ]
    assert run("commit", table, "-", "--json", stdin=action).codes == ["property_misspelt"] * 2
