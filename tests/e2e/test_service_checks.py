"""What keeps an operator from a false "ok": check-config, `serve --check` and `reload`."""

import json
import os
import re
import shutil
import signal
import socket
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from urllib.parse import unquote

import pytest

from harness import BINARY, run, wait_until
from harness.program import run_installed
from harness.scripted import Response
from harness.serving import ORDERS, entry, orders_table
from harness.tls import self_signed

TOKEN = {"name": "loader", "role": "append", "token": "0123456789abcdef"}


def write_config(folder, config):
    path = folder / "config.yaml"
    path.write_text(json.dumps(config, indent=1, default=str))
    return path


@pytest.fixture(scope="module")
def pem(tmp_path_factory):
    """A folder of certificates and keys, in the forms that people have them in."""
    folder = tmp_path_factory.mktemp("pem")
    for name in ("own", "other"):
        self_signed(folder, name)
    for command in (
        "pkey -in own.key -aes128 -passout pass:dummy -out locked.key",
        "pkey -in own.key -traditional -out traditional.key",
        "genpkey -algorithm ed25519 -out ed25519.key",
        "x509 -in own.crt -outform DER -out der.crt",
    ):
        run_installed("openssl", *command.split(), cwd=folder)
    own, key, other = ((folder / name).read_bytes() for name in ("own.crt", "own.key", "other.crt"))
    for name, content in {
        "both.pem": key + own,
        "chain.crt": own + other,
        "reversed.crt": other + own,
        "windows.crt": b"\xef\xbb\xbf" + own.replace(b"\n", b"\r\n"),
        "cut.crt": own[:100] + own[200:],
        "empty": b"",
    }.items():
        (folder / name).write_bytes(content)
    return folder


@pytest.mark.parametrize(
    "certificate, key, fault",
    [
        ("own.crt", "own.key", None),
        ("own.crt", "traditional.key", None),
        ("both.pem", "both.pem", None),
        ("chain.crt", "own.key", None),
        ("windows.crt", "own.key", None),
        ("own.crt", "other.key", "not the certificate's"),
        ("own.crt", "ed25519.key", "not the certificate's"),
        ("reversed.crt", "own.key", "comes first"),
        ("cut.crt", "own.key", "damaged"),
        ("own.key", "own.crt", "swapped"),
        ("own.crt", "own.crt", "no private key"),
        ("own.crt", "empty", "no private key"),
        ("der.crt", "own.key", "no certificate"),
        ("own.crt", "locked.key", "passphrase"),
    ],
)
def test_the_checks_agree_with_the_daemon_on_tls(pem, orders, tmp_path, certificate, key, fault):
    tls = {"certificate": pem / certificate, "key": pem / key}
    path = write_config(tmp_path, {"tls": tls, "tables": [entry(orders)]})
    for command in (["check-config"], ["serve", "--check", "--config"]):
        run(*command, path, code=2 if fault else 0)
    if fault:
        (error,) = run("check-config", path, "--json", code=2).json["errors"]
        assert (error["key"], error["line"]) == ("tls", 2)
        assert fault in error["message"] + error["hint"]
    command = [BINARY, "serve", "--listen", "127.0.0.1:0", "--config", path]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as daemon:
        serves = any("listening on https" in line for line in daemon.stderr)
        daemon.terminate()
        daemon.communicate()
    assert serves == (not fault)


@pytest.fixture
def open_folder():
    """A folder that every user can enter, which pytest's own are not."""
    with tempfile.TemporaryDirectory(dir="/tmp") as name:
        os.chmod(name, 0o755)
        yield Path(name)


def test_secrets_that_all_can_read_get_a_warning(open_folder, serve):
    tls = self_signed(open_folder, "gate")
    for name in ("token", "id", "secret"):
        (open_folder / name).write_text(f"hidden-{name}")
    storage = {"AWS_ACCESS_KEY_ID": {"file": "id"}, "AWS_SECRET_ACCESS_KEY": {"file": "secret"}}
    storage |= {"AWS_SESSION_TOKEN": "hidden-session", "AWS_REGION": "eu-west-1"}
    config = {
        "tls": tls,
        "tokens": [TOKEN, {"name": "reader", "role": "read", "token_file": "token"}],
        "roots": [{"uri": "s3://lake", "storage": storage}],
    }
    path = write_config(open_folder, config)

    def warned(folder_mode, file_mode):
        open_folder.chmod(folder_mode)
        for file in open_folder.iterdir():
            file.chmod(file_mode)
        return [each["key"] for each in run("check-config", path, "--json").json["warnings"]]

    assert warned(0o755, 0o640) == warned(0o750, 0o644) == []
    assert warned(0o711, 0o644) == [
        "tls.key",
        "tokens[0].token",
        "tokens[1].token_file",
        "roots[0].storage.AWS_SECRET_ACCESS_KEY.file",
        "roots[0].storage.AWS_SESSION_TOKEN",
    ]
    shown = run("check-config", path).out
    assert shown.count("warning: ") == 5 and "is valid" in shown
    assert "hidden" not in shown and TOKEN["token"] not in shown
    token = {"name": "reader", "role": "read", "token_file": open_folder / "token"}
    assert "every user of this machine can read" in serve(config={"tokens": [token]}).log


def check(folder, config, code):
    return run("serve", "--check", "--config", write_config(folder, config), "--json", code=code)


def state_of(folder):
    return {path: path.stat().st_mtime_ns for path in (folder, *folder.rglob("*"))}


def test_the_check_leaves_a_lake_as_it_was(new_table, tmp_path):
    for name in ("lake/orders", "lake/sales/refunds", "alone"):
        orders_table(new_table, name)
    (tmp_path / "lake/orders/day=1").mkdir()
    before = state_of(tmp_path / "lake")
    config = {"roots": [{"uri": "lake"}], "tables": [{"name": "alone", "uri": "alone"}]}
    reply = check(tmp_path, config, code=0).json
    assert (reply["ok"], reply["tables"], reply["findings"]) == (True, 3, [])
    assert state_of(tmp_path / "lake") == before


def test_the_check_reports_every_place_that_is_missing(tmp_path):
    (tmp_path / "empty").mkdir()
    (tmp_path / "file").touch()
    config = {
        "roots": [{"uri": "lkae"}, {"uri": "file"}, {"uri": "empty"}],
        "tables": [{"name": "a", "uri": "absent"}, {"name": "b", "uri": "empty"}],
    }
    findings = check(tmp_path, config, code=1).json["findings"]
    assert [(each["severity"], each["message"]) for each in findings] == [
        ("error", f"there is no folder {tmp_path}/lkae"),
        ("error", f"there is no folder {tmp_path}/file"),
        ("warning", f"there is no table below {tmp_path}/empty"),
        ("error", f"there is no folder {tmp_path}/absent"),
        ("error", f"there is no table at {tmp_path}/empty"),
    ]
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["config.yaml", "empty", "file"]
    assert check(tmp_path, {}, code=4).json["code"] == "no_tables"


def test_the_check_tries_an_object_store(cloud, proxy, tmp_path):
    lake = cloud.new_url()
    run("create", f"{lake}/orders", "--schema", "id INT", env=cloud.settings())
    config = {"roots": [{"uri": lake, "storage": cloud.settings(proxy.url)}]}
    reply = check(tmp_path, config | {"dry_run": True}, code=0).json
    assert (reply["tables"], reply["skipped_writes"]) == (1, True)
    assert {request.method for request in proxy.take()} <= {"GET", "HEAD"}

    assert check(tmp_path, config, code=0).json["findings"] == []
    requests = proxy.take()
    written = {request.key for request in requests if request.is_write}
    assert any("orders/_delta_log/" in key for key in written)
    deleted = [unquote(request.target) for request in requests if request.method == "DELETE"]
    assert all(any(key.split("/")[-1] in target for target in deleted) for key in written)

    proxy.script = lambda request: Response(403) if request.is_write else proxy.forward(request)
    findings = check(tmp_path, config, code=1).json["findings"]
    assert [each["severity"] for each in findings] == ["warning", "error"]


@pytest.fixture
def runtime(tmp_path_factory):
    """A folder whose name is short enough for a socket."""
    return tmp_path_factory.mktemp("run")


def test_a_reload_gives_the_daemon_s_own_verdict(serve, orders, runtime, pem):
    config = {"tables": [entry(orders)]}
    daemon = serve(config=config, env={"RUNTIME_DIRECTORY": f"{runtime}:/nonexistent"})
    assert (runtime / "reload.sock").stat().st_mode & 0o777 == 0o600

    tls = {"certificate": pem / "own.crt", "key": pem / "other.key"}
    daemon.write_config(config | {"tokens": [TOKEN], "tls": tls})
    assert run("reload", runtime, "--json", code=2).json["code"] == "bad_certificate"
    daemon.get(ORDERS, status=200)

    # The new configuration is in force by the time that the command ends.
    for tokens, status in [([TOKEN], 401), ([], 200)] * 5:
        daemon.write_config(config | {"tokens": tokens})
        run("reload", runtime)
        daemon.get(ORDERS, status=status)

    daemon.stop()
    assert list(runtime.iterdir()) == []
    assert run("reload", runtime, "--json", code=4).json["code"] == "server_unreachable"


def test_reloads_at_the_same_time_are_all_answered(serve, runtime):
    serve(config={}, env={"RUNTIME_DIRECTORY": runtime})
    with socket.socket(socket.AF_UNIX) as impatient:
        impatient.connect(str(runtime / "reload.sock"))
    with ThreadPoolExecutor(8) as pool:
        replies = pool.map(lambda _: run("reload", runtime, "--json", timeout=30).json, range(24))
    assert all(reply["reloaded"] for reply in replies)


def test_a_reload_fails_if_the_daemon_dies_first(serve, runtime):
    daemon = serve(config={}, env={"RUNTIME_DIRECTORY": runtime})
    status = Path(f"/proc/{daemon.process.pid}/status")
    daemon.process.send_signal(signal.SIGSTOP)
    wait_until(lambda: "(stopped)" in status.read_text())
    with ThreadPoolExecutor(1) as pool:
        asking = pool.submit(run, "reload", runtime, "--json", code=4)
        wait_until(lambda: re.search(r"ShdPnd:\s0*1\n", status.read_text()), "the SIGHUP")
        daemon.kill()
    assert asking.result().json["code"] == "reload_unanswered"
    serve(config={}, env={"RUNTIME_DIRECTORY": runtime})
    run("reload", runtime)


def test_the_daemon_serves_without_its_reload_socket(serve, orders, runtime):
    shutil.rmtree(runtime)
    daemon = serve(orders, config={}, env={"RUNTIME_DIRECTORY": runtime})
    daemon.get(ORDERS, status=200)
    assert "`deltawarden reload` will not work" in daemon.log
