"""Auditing many tables: discovery, the summary, thresholds and the JUnit report."""

import json
from xml.etree import ElementTree

import pytest

from harness import run, schema, wait_until
from harness.serving import listed
from harness.terminal import run_on_terminal


@pytest.fixture
def lake(new_table, tmp_path):
    """A sound table, one that awaits a rewrite (a note), and one with an illegal change."""
    for name in ("sound", "team/waiting", "team/deep/illegal"):
        table = new_table(schema(id="integer"), name=f"lake/{name}", enable=True)
        table.append({"id": [1]})
    table.commit(table.metadata_action(schema(id="string")))
    run("widen", tmp_path / "lake/team/waiting", "id", "long")
    (tmp_path / "lake/not-a-table").mkdir()
    return tmp_path / "lake"


def add_unreadable(new_table):
    table = new_table(schema(id="integer"), name="lake/broken")
    table.commit_path(0).write_text("not json\n")
    return table


def test_recursive_finds_every_table_and_ends_with_a_summary(lake):
    before = sorted(lake.rglob("*"))
    report = run("audit", "lake/", "--recursive", "--json", code=1, cwd=lake.parent).json
    verdicts = {entry["table"]: entry["failed"] for entry in report["tables"]}
    assert verdicts == {
        "lake/sound": False,
        "lake/team/deep/illegal": True,
        "lake/team/waiting": False,
    }
    text = run("audit", lake, "--recursive", code=1).out
    assert f"{lake}/team/deep/illegal" in text and f"{lake}/sound" not in text
    assert text.splitlines()[-1].startswith("3 tables, 1 failed: ")
    assert sorted(lake.rglob("*")) == before


def test_a_lake_is_reported_by_code_with_the_gravest_first(lake, new_table):
    other = new_table(schema(id="integer"), name="lake/z-illegal", enable=True)
    other.append({"id": [1]})
    other.commit(other.metadata_action(schema(id="string")))
    add_unreadable(new_table)
    command = ("audit", lake, "--recursive", "--deep")
    tables = run(*command, "--json", code=4).json["tables"]
    *groups, summary = run(*command, code=4).out.split("\n\n")
    assert summary.startswith("5 tables, 2 failed, 1 unreadable: ")

    headings = [tuple(group.split()[:2]) for group in groups]
    found = [(entry["table"], each) for entry in tables for each in entry["findings"]]
    assert sorted(headings) == sorted({(each["severity"], each["code"]) for _, each in found})
    order = [("error", "warning", "note").index(severity) for severity, _ in headings]
    assert order == sorted(order) and order[-1] == 2
    for table, each in found:
        group = groups[headings.index((each["severity"], each["code"]))]
        assert table in group and each["hint"] in group
        assert (each["message"] in group) == (each["severity"] != "note")
    shared = next(group for group in groups if " in 2 tables\n" in group)
    assert shared.count("hint: ") == 1
    assert f"{lake}/broken (unreadable)" in "".join(groups)

    strict = run(*command, "--fail-on", "note", code=4).out
    assert all(each["message"] in strict for _, each in found)


def test_a_note_names_only_its_first_tables(new_table, tmp_path):
    for number in range(13):
        (tmp_path / f"lake/t{number:02}/_delta_log").mkdir(parents=True)
    text = run("audit", tmp_path / "lake", "--recursive").out
    assert text.startswith("note table_not_created in 13 tables\n")
    assert "t09\n  and 3 more" in text


def test_a_sound_lake_is_one_line_and_a_sound_table_is_named(lake, new_table):
    other = new_table(schema(id="integer"))
    assert run("audit", lake / "sound", other).out == "2 tables: 0 errors, 0 warnings, 0 notes\n"
    assert run("audit", other).out.startswith(f"{other}: ok\n")


def test_a_lake_without_recursive_gets_that_hint(lake):
    assert "hint: Add --recursive" in run("audit", lake, code=4).err


def test_progress_is_only_for_terminals(lake):
    assert "auditing: 0/3 tables" in run_on_terminal("audit", lake, "--recursive").out
    assert run("audit", lake, "--recursive", code=1).err == ""


def test_an_unreadable_table_does_not_end_the_run(lake, new_table):
    broken = add_unreadable(new_table)
    report = run("audit", lake, "--recursive", "--fail-on", "never", "--json", code=4).json
    assert [report["summary"][key] for key in ("tables", "unreadable")] == [4, 1]
    assert report["tables"][0]["findings"][0]["severity"] == "error"
    alone = run("audit", broken, "--json", code=4).json
    assert alone["code"] == report["tables"][0]["error"]["code"]


def test_a_folder_without_tables_does_not_pass(lake):
    assert run("audit", lake / "typo", "--recursive", "--json", code=4).json["code"] == "no_tables"
    run("audit", lake / "sound", lake / "not-a-table", "--recursive", code=4)


def test_fail_on_sets_the_threshold(lake):
    waiting, illegal = lake / "team/waiting", lake / "team/deep/illegal"
    run("audit", waiting, "--deep", "--fail-on", "warning")
    run("audit", waiting, "--deep", "--fail-on", "note", code=1)
    assert run("audit", illegal, "--fail-on", "never", "--json").codes


def test_ignore_leaves_out_findings_by_code(lake):
    illegal = lake / "team/deep/illegal"
    codes = run("audit", illegal, "--json", code=1).codes
    assert run("audit", illegal, "--ignore", ",".join(codes), "--json").codes == []
    assert codes[0] in run("audit", illegal, "--ignore", codes[0][:-1], code=1).err


def test_junit_has_a_case_for_each_table(lake, new_table, tmp_path):
    add_unreadable(new_table)
    new_table(schema(id="integer"), name='lake/z<&"\x01\uffff>')
    run("audit", lake, "--recursive", "--deep", "--junit", tmp_path / "audit.xml", code=4)
    suite = ElementTree.parse(tmp_path / "audit.xml").find("testsuite")
    assert [suite.get(key) for key in ("tests", "failures", "errors")] == ["5", "1", "1"]
    outcomes = [[child.tag for child in case] for case in suite]
    assert outcomes == [["error"], [], ["failure"], ["system-out"], []]
    assert suite[4].get("name").endswith('z<&"\\x01\ufffd>')
    assert "hint: " in suite[2][0].text


def test_an_unwritable_report_is_a_failure(lake, tmp_path):
    failure = run("audit", lake / "sound", "--junit", tmp_path / "absent/a.xml", code=2)
    assert "cannot write" in failure.err


def test_a_configuration_names_the_tables_and_their_policy(lake, new_table, tmp_path):
    strict = new_table(schema(id="integer"), enable=True)
    run("widen", strict, "id", "double")
    config = {
        "tables": [{"name": "strict", "uri": str(strict), "policy": {"rules": ["iceberg"]}}],
        "roots": [{"uri": str(lake / "team")}],
    }
    (tmp_path / "c.yaml").write_text(json.dumps(config))
    tables = run("audit", "--config", tmp_path / "c.yaml", "--json", code=1).json["tables"]
    assert [entry["table"].split("/")[-1] for entry in tables] == ["strict", "illegal", "waiting"]
    assert tables[0]["findings"] != run("audit", strict, "--json").json["tables"][0]["findings"]


def test_a_configured_root_that_is_missing_fails_the_audit(new_table, tmp_path):
    config, root = tmp_path / "c.yaml", tmp_path / "lkae"
    sound = {"name": "sound", "uri": str(new_table(schema(id="integer")))}
    config.write_text(json.dumps({"tables": [sound], "roots": [{"uri": str(root)}]}))
    assert f"there is no folder {root}" in run("audit", "--config", config, code=4).out
    root.mkdir()
    run("audit", "--config", config)


def test_the_report_does_not_repeat_a_secret_in_a_url():
    urls = ["az://lake/t?sig=hunter2", "s3://key:hunter2@lake/t"]
    report = run("audit", *urls, "--json", code=4)
    assert [entry["table"] for entry in report.json["tables"]] == ["az://lake/t", "s3://lake/t"]
    assert "hunter2" not in report.out


@pytest.mark.parametrize("through_daemon", [False, True])
def test_a_log_that_never_had_a_commit_is_a_note(serve, new_table, tmp_path, through_daemon):
    new_table(schema(id="integer"), name="lake/sound")
    log = tmp_path / "lake/refused/_delta_log"
    (log / "_staged_commits").mkdir(parents=True)
    (log.parent / "part-0.parquet").touch()

    def audit(code):
        where = [tmp_path / "lake"]
        if through_daemon:
            daemon = serve(config={"roots": [{"uri": str(tmp_path / "lake")}]})
            wait_until(
                lambda: listed(daemon).get("refused", {}).get("health") in ("ok", "unreadable")
            )
            where = ["--server", daemon.url]
        return run("audit", *where, "--recursive", "--fail-on", "warning", "--json", code=code)

    assert audit(code=0).codes == ["table_not_created"]
    assert run("audit", log.parent, "--json", code=4).json["code"] == "table_not_found"
    (log / f"{0:020}.crc").write_text("{}")
    assert audit(code=4).codes == ["table_not_found"]
