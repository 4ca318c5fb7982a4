"""Action, schema and configuration files give the same result however they were saved."""

import json

import pytest

from harness import duckdb_rows, run, schema

SAVERS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "UTF-16 from Windows": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n \n")).encode(),
    "no final newline": lambda text: text.rstrip().encode(),
}
LAYOUTS = {
    "lines": lambda actions: "".join(json.dumps(a, ensure_ascii=False) + "\n" for a in actions),
    "pretty": lambda actions: "".join(json.dumps(a, indent=2) + "\n" for a in actions),
    "array": lambda actions: json.dumps(actions, indent=2, ensure_ascii=False) + "\n",
}
saved_every_way = pytest.mark.parametrize("save", SAVERS.values(), ids=SAVERS)


@saved_every_way
@pytest.mark.parametrize("lay_out", LAYOUTS.values(), ids=LAYOUTS)
def test_actions(new_table, tmp_path, save, lay_out):
    table = new_table(schema(id="integer", city="string"), partition_by=["city"])
    cities = ["Zürich", "東京"]
    adds = [table.write_file({"id": [1]}, partition={"city": city}) for city in cities]
    (tmp_path / "actions").write_bytes(save(lay_out(adds)))
    run("commit", table, tmp_path / "actions")
    assert table.actions(1, "add") == [action["add"] for action in adds]
    assert [row["city"] for row in duckdb_rows(table)] == cities


@pytest.mark.parametrize("name", ["byte-order mark", "UTF-16 from Windows"])
def test_a_verbatim_commit_stays_strict(new_table, name):
    table = new_table(schema(id="integer"))
    text = LAYOUTS["lines"]([table.write_file({"id": [1]})])
    run("commit", table, "-", "--verbatim", stdin=SAVERS[name](text), code=2)
    run("commit", table, "-", "--verbatim", stdin=text)
    assert table.commit_path(1).read_text() == text


@saved_every_way
def test_a_schema(new_table, tmp_path, save):
    columns, table = schema(größe="integer"), new_table()
    (tmp_path / "schema").write_bytes(
        save(json.dumps(columns, indent=2, ensure_ascii=False) + "\n")
    )
    run("create", table, "--schema", tmp_path / "schema")
    assert table.schema == columns


@pytest.mark.parametrize("command", ["create", "commit"])
def test_a_code_page_is_named_as_the_fault(new_table, tmp_path, command):
    table, columns, saved = new_table(), schema(größe="integer"), tmp_path / "saved"
    text = "\n" + json.dumps(columns, ensure_ascii=False)
    saved.write_bytes(text.encode("cp1252"))
    option = ["--schema"] if command == "create" else []
    problem = run(command, table, *option, saved, "--json", code=2).json
    assert problem["code"] == "bad_encoding"
    assert "line 2 is not UTF-8" in problem["detail"]


@pytest.mark.parametrize(
    "save", [*SAVERS.values(), lambda text: text.encode("latin-1")], ids=[*SAVERS, "Latin-1"]
)
def test_a_configuration(tmp_path, save):
    text = "listen: 127.0.0.1:9\n# café\ntables:\n  - name: a\n    uri: /a\n"
    (tmp_path / "c.yaml").write_bytes(save(text))
    found = run("check-config", tmp_path / "c.yaml", "--json").json
    assert (found["listen"], found["tables"]) == ("127.0.0.1:9", 1)
