"""`tables`, `jobs` and `findings`, which ask a running daemon."""

import json
import re

import pytest

from harness import run, schema, wait_until
from harness.scripted import Response
from harness.serving import listed, orders_table

ODD = "sales/ü ?#%\x1b[31m"


@pytest.fixture
def lake(new_table, serve, tmp_path):
    """A daemon with a sound table, and two to which another writer adds a file of a wrong size."""
    tables = [
        orders_table(new_table, f"lake/{name}") for name in ("orders", "sales/eu", "sales/us")
    ]
    daemon = serve(config={"roots": [{"uri": str(tmp_path / "lake")}]})
    wait_until(lambda: [each["health"] for each in listed(daemon).values()] == ["ok"] * 3)
    for table in tables[1:]:
        table.commit({"add": table.write_file({"id": [3], "note": ["c"]})["add"] | {"size": 1}})
    wait_until(lambda: [each["health"] for each in listed(daemon).values()].count("error") == 2)
    return daemon


def test_tables_lists_health_and_size(lake):
    remote = ("--server", lake.url)
    as_json = run("tables", *remote, "--json").json["tables"]
    assert [(each["name"], each["health"]) for each in as_json] == [
        (name, each["health"]) for name, each in listed(lake).items()
    ]
    heading, *rows, summary = run("tables", *remote).out.splitlines()
    assert [row.split()[:4] for row in rows] == [
        ["orders", "ok", "1", "1"],
        ["sales/eu", "error", "2", "2"],
        ["sales/us", "error", "2", "2"],
    ]
    assert heading.index("HEALTH") == rows[0].index("ok") == rows[1].index("error")
    assert summary.startswith("3 tables, 2 need attention")
    assert len(run("tables", "sales/", *remote, "--json").json["tables"]) == 2
    assert run("tables", "x", *remote).out.startswith("No table's name")


def test_findings_covers_the_unhealthy_tables_or_those_named(lake):
    remote = ("--server", lake.url)
    report = run("findings", *remote, "--json")
    assert [entry["table"] for entry in report.json["tables"]] == ["sales/eu", "sales/us"]
    assert report.codes == ["file_size_mismatch"] * 2
    assert run("findings", *remote).out.startswith("error file_size_mismatch in 2 tables\n")
    assert run("findings", "orders", *remote).out == "orders: ok\n"
    assert "sales/eu: error\n  error    file_size" in run("findings", "sales/eu", *remote).out
    assert 'did you mean "orders"' in run("findings", "ordres", *remote, code=4).err
    assert "`deltawarden tables`" in run("findings", "/srv/elsewhere", *remote, code=4).err


def test_a_finding_on_a_past_commit_can_be_dismissed(table, serve):
    daemon = serve(table)
    transaction = {"txn": {"appId": "a", "version": 1}}
    table.commit(transaction, transaction)
    wait_until(lambda: listed(daemon)["orders"]["health"] == "warning")
    assert run("findings", "orders", "--dismiss", "--server", daemon.url).out == "orders: ok\n"
    assert run("findings", "--server", daemon.url).out == "No table needs attention.\n"


def test_jobs_says_why_one_failed(new_table, serve):
    sound, words = orders_table(new_table), new_table(schema(x="string"), name="words")
    words.append({"x": ["seven"]})
    remote = ("--server", serve(sound, words).url)
    assert run("jobs", *remote).out.startswith("No jobs.")
    run("compact", "orders", *remote)
    problem = run("retype", "words", "x", "long", *remote, "--json", code=1).json

    done, failed = run("jobs", *remote, "--json").json["jobs"]
    text = run("jobs", *remote).out
    assert re.search(rf"^orders +compact +done +[\d :-]+Z  {done['id']}$", text, re.M)
    assert f"{failed['id']}\n  {problem['code']}: {problem['detail']}\n" in text
    assert run("jobs", "wo", *remote, "--json").json["jobs"] == [failed]
    assert run("jobs", "--cancel", done["id"], *remote, "--json").json["jobs"][0]["state"] == "done"
    run("jobs", "--cancel", "absent", *remote, code=4)


def test_cancelling_a_running_job_shows_its_progress(scripted):
    progress = {"step": "rewriting", "files_done": 1, "files_total": 4}
    job = {"id": "7", "table": ODD, "state": "running", "cancel_requested": True}
    server = scripted(lambda _: Response(200, json.dumps(job | {"progress": progress})))
    text = run("jobs", "--cancel", "7", "--server", server.url).out
    assert "  rewriting: 1 of 4 files; it stops at its next step\n" in text
    assert "\x1b" not in text
    assert [request.method for request in server.requests] == ["DELETE"]
