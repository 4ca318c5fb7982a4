"""The Python package's routes, connections, installation and documented examples."""

import re
import shutil
import subprocess
import sys

import pytest

from deltawarden import Client, Conflict, Refused, Unavailable, WardenError
from harness import ROOT, duckdb_rows, run, schema
from harness.scripted import Response
from harness.tls import self_signed, trusting

TOKEN = "a-token-that-is-long-enough-0123456789"


def test_every_route(serve, tmp_path, new_table):
    (tmp_path / "lake").mkdir()
    client = Client(serve(config={"roots": [{"uri": tmp_path / "lake"}]}).url)
    handle, table = client.table("db/é 1+?"), new_table(name="lake/db/é 1+?")
    assert handle.create(schema(id="short")).version == 0
    assert handle.enable().version == 1
    table.write_file({"id": [1]}, "a.parquet")
    assert handle.append(["a.parquet"]).details["added_files"] == 1
    assert handle.commit([table.write_file({"id": [2]})], read_version=2).version == 3
    add = table.write_file({"id": [3]})
    with pytest.raises(Conflict):
        handle.commit_verbatim(3, [add])
    assert handle.commit_verbatim(4, [add]).committed
    assert handle.checkpoint().details["checkpoint_written"]
    with pytest.raises(Refused) as refusal:
        handle.widen({"id": "byte"}, dry_run=True)
    assert refusal.value.findings[0].code == "unsupported_type_change"

    handle.widen({"id": "integer"})
    results = [
        run("rewrite", table, "--work", "-", stdin=unit).out for unit in handle.plan_rewrite(2)
    ]
    assert handle.finish_rewrite(results).details["rewritten_files"] == 3
    assert handle.prune().details["pruned_columns"] == ["id"]
    handle.widen({"id": "long"})
    assert handle.rewrite(dry_run=True).wait().dry_run
    job, seen = handle.rewrite(prune=True), []
    needs_polling = job.state != "done"
    assert job.wait(seen.append).details["rewritten_files"] == 3
    assert job.progress.files_done == 3
    assert seen[-1:] == ([job.progress] if needs_polling else [])
    job.cancel()
    assert [client.job(job.id).state] == [listed.state for listed in client.jobs()] == ["done"]
    assert not handle.repair().committed
    assert handle.drop_feature().wait().details["dropped_features"] == ["typeWidening"]

    assert handle.status(0).num_files == 0
    assert (
        handle.audit(deep=True)
        == handle.dismiss_findings().findings
        == handle.findings().findings
        == []
    )
    assert [listed.name for listed in client.tables().tables] == [handle.name]
    assert client.is_healthy() and client.is_ready()
    assert "deltawarden_" in client.metrics()
    assert duckdb_rows(table) == [{"id": 1}, {"id": 2}, {"id": 3}]


def test_a_failed_job_raises_its_error(serve, table):
    add = table.append({"id": [1]})
    handle = Client(serve(table).url).table("orders")
    handle.widen({"id": "long"})
    (table.path / add["add"]["path"]).unlink()
    job = handle.rewrite()
    with pytest.raises(WardenError, match=add["add"]["path"]):
        job.wait()


def test_tokens_and_tls(serve, table, tmp_path, monkeypatch):
    tls = self_signed(tmp_path, "daemon")
    trust = trusting(tls)
    tokens = [{"name": "ann", "token": TOKEN, "role": "admin"}]
    url = serve(table, config={"tls": tls, "tokens": tokens}, tls=trust).url
    with pytest.raises(Unavailable, match="certificate verify failed"):
        Client(url, token=TOKEN).tables()
    with pytest.raises(WardenError) as denied:
        Client(url, tls=trust).tables()
    assert denied.value.status == 401
    monkeypatch.setenv("DELTAWARDEN_TOKEN", TOKEN + "\n")
    assert Client(url, tls=trust).table("orders").status().version == 0


def test_a_unix_socket_and_a_daemon_that_is_down(serve, table, tmp_path):
    daemon = serve(table, unix=tmp_path / "s")
    client = Client(daemon.url, retries=0)
    assert client.table("orders").widen({"id": "long"}).version == 1
    daemon.stop()
    assert not client.is_healthy()
    with pytest.raises(Unavailable, match="cannot reach"):
        client.table("orders").prune()


@pytest.mark.usefixtures("open_table")
def test_the_documented_examples_run(serve, table, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.DOTALL)
    exec("".join(blocks).replace("http://127.0.0.1:7474", serve(table).url), {})
    assert {"id": 6178466636} in duckdb_rows(table)
    assert duckdb_rows(tmp_path / "lake/orders", columns="id") == [{"id": id} for id in "123"]


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_it_installs_and_works_without_pyarrow(serve, table, tmp_path, source):
    def call(*command):
        return subprocess.run(command, cwd=tmp_path, check=True, stdout=subprocess.PIPE).stdout

    pip = (sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check")
    offline = ("--no-index", "--no-build-isolation")
    leftovers = shutil.ignore_patterns("build", "*.egg-info", "__pycache__")
    package = shutil.copytree(
        ROOT / "clients/python", tmp_path / "repo/clients/python", ignore=leftovers
    )
    if source == "wheel":
        call(*pip, "wheel", *offline, package)
        (wanted,) = tmp_path.glob("*.whl")
    else:
        git = ("git", "-C", "repo", "-c", "user.name=test", "-c", "user.email=test@example.invalid")
        for step in (["init"], ["add", "."], ["commit", "-m", "Package"]):
            call(*git, *step)
        wanted = f"git+file://{tmp_path}/repo#subdirectory=clients/python"
    call(*pip, "install", *offline, "--target", "installed", wanted)

    assert (tmp_path / "installed/deltawarden/py.typed").exists()
    program = f"""import sys; sys.path.insert(0, "installed"); import deltawarden.spark
print(deltawarden.Client("{serve(table).url}").table("orders").widen({{"id": "long"}}).version)"""
    assert call(sys.executable, "-I", "-S", "-c", program) == b"1\n"


@pytest.mark.parametrize("name", ["orders", "metrics"])
def test_a_web_page_does_not_pass_for_a_tables_status(scripted, name):
    server = scripted(lambda request: Response(200, "<html>Sign in</html>"))
    with pytest.raises(Unavailable, match="did not come from deltawarden"):
        Client(server.url, retries=0).table(name).status()
