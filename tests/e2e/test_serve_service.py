"""The daemon as a system service: sockets, notifications, logs and the units."""

import json
import os
import re
import shlex
import signal
import socket
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing
from http.client import HTTPConnection, HTTPException

import pytest

from harness import BINARY, ROOT, Daemon, run, wait_until
from harness.environment import installed
from harness.program import run_installed
from harness.sanitizers import SANITIZED
from harness.serving import (
    ORDERS,
    await_job,
    await_version,
    data_file,
    entry,
    narrowing,
    reload,
    widening,
)
from harness.tls import self_signed, trusting

UNITS = ROOT / "systemd"


@pytest.fixture
def launch(tmp_path):
    """launch(*args, wrapper=[...], listen=...) starts a daemon by way of another program."""
    started = []

    def start(*args, wrapper=(), listen=None, **options):
        daemon = Daemon(tmp_path / "launched", *args, **options)
        if listen:
            daemon.command[daemon.command.index("--listen") + 1] = listen
        daemon.command = [*map(str, wrapper), *daemon.command]
        started.append(daemon)
        return daemon

    yield start
    for daemon in started:
        daemon.stop()


@pytest.mark.daemon
def test_port_zero_is_logged_as_bound(orders):
    command = [BINARY, "serve", "--listen", "127.0.0.1:0", orders]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        url = next(
            match[1] for line in process.stderr if (match := re.search(r"on (http\S+)", line))
        )
        version = run("status", "orders", "--server", url, "--json", code=None)
        process.send_signal(signal.SIGINT)
        process.communicate()
    assert (version.json["version"], process.returncode) == (1, 0)


def test_a_busy_port_is_a_clear_error(serve, orders):
    first = serve(orders)
    assert "in use" in run("serve", "--listen", f"127.0.0.1:{first.port}", orders, code=2).err


def test_a_unix_socket_is_replaced_only_when_stale(serve, orders, tmp_path_factory):
    path = tmp_path_factory.mktemp("run") / "s"
    first = serve(orders, unix=path)
    run("serve", "--listen", f"unix:{path}", orders, code=2)
    first.get(ORDERS, status=200)
    first.kill()
    serve(orders, unix=path).stop()
    assert not path.exists()
    path.write_text("precious")
    run("serve", "--listen", f"unix:{path}", orders, code=2)
    assert path.read_text() == "precious"


def test_systemd_hears_of_each_stage(serve, orders, tmp_path_factory):
    path = str(tmp_path_factory.mktemp("run") / "notify")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(path)
        manager.settimeout(30)

        def expect(message):
            while not (heard := manager.recv(4096).decode()).startswith(message):
                assert heard == "WATCHDOG=1"

        daemon = serve(orders, config={}, env={"NOTIFY_SOCKET": path, "WATCHDOG_USEC": 600_000})
        expect("READY=1")
        for _ in range(3):
            expect("WATCHDOG=1")
        daemon.process.send_signal(signal.SIGHUP)
        expect("RELOADING=1\nMONOTONIC_USEC=")
        expect("READY=1")
        daemon.process.terminate()
        expect("STOPPING=1")


def test_socket_activation(launch, orders, tmp_path_factory):
    activate = installed("systemd-socket-activate")
    path = tmp_path_factory.mktemp("run") / "s"
    daemon = launch(orders, listen="127.0.0.1:0")
    daemon.command[:0] = [activate, "-l", f"127.0.0.1:{daemon.port}", "-l", str(path)]
    daemon.start().post(f"{ORDERS}/widen", widening(), status=200)
    daemon.unix = path
    assert daemon.get(ORDERS, status=200).json["version"] == 2
    assert daemon.log.count("listening on") == 2
    daemon.stop()
    assert path.exists()


def test_a_restart_behind_a_held_socket_answers_every_request(orders):
    """As the socket unit does, the test keeps the socket open while daemons come and go."""
    answered, is_over = [], threading.Event()

    def ask(port):
        while not is_over.is_set():
            with closing(HTTPConnection("127.0.0.1", port, timeout=30)) as connection:
                connection.connect()
                time.sleep(0.01)  # so that each stop finds connections without a request yet
                connection.request("GET", ORDERS)
                answered.append(connection.getresponse().status)

    with socket.create_server(("127.0.0.1", 0)) as held, ThreadPoolExecutor(4) as pool:
        callers = [pool.submit(ask, held.getsockname()[1]) for _ in range(4)]
        script = 'LISTEN_FDS=1 LISTEN_PID=$$ exec "$@" 3<&0 </dev/null'
        for is_last in (False, False, True):
            enough = len(answered) + 12
            command = ["sh", "-c", script, "sh", BINARY, "serve", orders.path]
            with subprocess.Popen(command, stdin=held) as daemon:
                try:
                    wait_until(
                        lambda n=enough: len(answered) >= n or any(c.done() for c in callers)
                    )
                    if is_last:
                        is_over.set()
                        wait(callers)
                finally:
                    daemon.terminate()
            assert daemon.returncode == 0
    assert [caller.exception() for caller in callers] == [None] * 4
    assert set(answered) == {200}


def test_a_stop_answers_every_commit_that_it_made(serve, orders):
    daemon = serve(orders)
    paths = [data_file(orders, n) for n in range(400)]

    def append(path):
        try:
            return daemon.post(f"{ORDERS}/append", {"files": [path]}).status
        except (OSError, HTTPException):
            return None

    with ThreadPoolExecutor(16) as writers:
        statuses = writers.map(append, paths)
        wait_until(lambda: orders.version > 3, "the first commits")
        daemon.stop()
        answered = {path for path, status in zip(paths, statuses, strict=True) if status == 200}
    assert {
        add["path"] for n in orders.versions[2:] for add in orders.actions(n, "add")
    } == answered


FORGERY = 'x\n<0>forged\x1b[31m" verdict=committed'


def make_events(daemon, orders):
    daemon.post(f"{ORDERS}/widen", widening(), status=200)
    daemon.post(f"{ORDERS}/widen", widening(column=f"`{FORGERY}`"))
    orders.commit({"commitInfo": {"operation": FORGERY}}, narrowing(orders))
    await_version(daemon, 3)
    daemon.stop()
    assert "forged" in daemon.log
    assert "\x1b" not in daemon.log
    return daemon.log.splitlines()


def test_text_logs_are_one_line_an_event(serve, orders):
    for line in make_events(serve(orders), orders):
        assert re.match(r"\d{4}-\d\d-\d\dT[\d:.]+Z (info|notice|warning|error) ", line)


def test_json_logs(serve, orders):
    lines = make_events(serve(orders, config={"log": {"format": "json"}}), orders)
    events = [json.loads(line) for line in lines]
    seen = {(each.get("table"), each.get("version"), each.get("verdict")) for each in events}
    assert {("orders", 2, "committed"), ("orders", 3, "violation")} <= seen


def test_the_journal_gets_priorities(launch, orders):
    daemon = launch(orders)
    daemon.log_path.touch()
    stream = daemon.log_path.stat()
    daemon.env["JOURNAL_STREAM"] = f"{stream.st_dev}:{stream.st_ino}"
    lines = make_events(daemon.start(), orders)
    assert {line[:3] for line in lines} == {"<3>", "<4>", "<5>", "<6>"}


@pytest.mark.parametrize("unit", ["deltawarden.service", "deltawarden-audit.service"])
def test_a_unit_s_exposure_is_low(unit):
    report = run_installed("systemd-analyze", "security", "--offline=true", UNITS / unit).out
    assert float(re.search(r"exposure level for \S+ ([\d.]+)", report)[1]) <= 1.5


def test_the_units_and_the_drop_in_are_well_formed(tmp_path):
    units = [path for path in UNITS.iterdir() if path.suffix in (".service", ".socket", ".timer")]
    for unit in units:
        text = unit.read_text().replace("/usr/bin/deltawarden", str(BINARY))
        (tmp_path / unit.name).write_text(text)
    drop_in = tmp_path / "deltawarden.service.d/lake.conf"
    drop_in.parent.mkdir()
    drop_in.write_text(re.sub(r"(?m)^#(?=\w)", "", (UNITS / "lake.conf.example").read_text()))
    copies = [tmp_path / unit.name for unit in units]
    assert run_installed("systemd-analyze", "verify", "--man=no", *copies).err == ""


def unit_values(unit, key):
    return re.findall(rf"(?m)^#?{key}=(.*)", (UNITS / unit).read_text())


def test_the_reload_command_works_without_the_service_s_credentials(serve, tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    (folder / "secret").write_text("0123456789abcdef")
    tokens = [{"name": "loader", "role": "append", "token_file": "secret"}]
    storage = {"AWS_ACCESS_KEY_ID": "id", "AWS_SECRET_ACCESS_KEY": {"file": "secret"}}
    storage["DELTAWARDEN_STORE_RETRIES"] = 0
    config = {"tokens": tokens, "tables": [{"name": "t", "uri": "s3://b/t", "storage": storage}]}
    env = {"CREDENTIALS_DIRECTORY": folder, "RUNTIME_DIRECTORY": folder}
    daemon = serve(config=config, env=env)
    (line,) = unit_values("deltawarden.service", "ExecReload")
    arguments = shlex.split(line.replace("${RUNTIME_DIRECTORY}", str(folder)))[1:]

    run(*arguments)
    assert "reloaded the configuration" in daemon.log
    daemon.write_config(config | {"tokens": [tokens[0] | {"role": "apend"}]})
    assert "tokens[0].role" in run(*arguments, code=2).err
    assert "keeping the old configuration" in daemon.log


def test_the_socket_unit_keeps_out_of_the_runtime_directory():
    (folder,) = unit_values("deltawarden.service", "RuntimeDirectory")
    addresses = unit_values("deltawarden.socket", "ListenStream")
    assert any(address.startswith("/run/") for address in addresses)
    assert not any(address.startswith(f"/run/{folder}/") for address in addresses)


def allowed_calls(unit):
    def expand(name):
        if not name.startswith("@"):
            return {name}
        listing = run_installed("systemd-analyze", "syscall-filter", name).out
        members = re.findall(r"(?m)^ +(@?[\w-]+)$", listing)
        return set().union(*map(expand, members))

    allowed = set()
    for negated, names in re.findall(r"(?m)^SystemCallFilter=(~?)(.*)", (UNITS / unit).read_text()):
        calls = set().union(*map(expand, names.split()))
        allowed = allowed - calls if negated else allowed | calls
    return allowed


@pytest.fixture
def strace(tmp_path):
    """A wrapper that traces into `trace`, and leaves the daemon as the process that was started."""
    if SANITIZED:
        pytest.skip("a sanitizer makes system calls of its own, and cannot be traced")
    return [installed("strace"), "-D", "-f", "-o", tmp_path / "trace"]


@pytest.mark.parametrize("fault", ["inotify_add_watch:error=ENOSPC", "inotify_init1:error=EMFILE"])
def test_past_inotify_s_limits_tables_are_polled(launch, strace, orders, fault):
    wrapper = [*strace, "--trace", fault.split(":")[0], "--inject", fault]
    daemon = launch(orders, wrapper=wrapper, config={"watch": {"poll_seconds": 3600}}).start()
    assert "fs.inotify.max_user_" in daemon.log
    orders.commit(narrowing(orders))
    wait_until(lambda: "verdict=violation" in daemon.log)


def test_the_system_call_filter_is_wide_enough(launch, strace, scripted, orders, tmp_path):
    if os.geteuid() == 0:
        for folder in (orders.path, orders.log):
            os.chown(folder, -1, 12345)
    tls, trace = self_signed(tmp_path, "gate"), tmp_path / "trace"
    config = {"tls": tls, "tables": [entry(orders), {"name": "remote", "uri": "s3://bucket/t"}]}
    daemon = launch(
        wrapper=strace,
        config=config,
        env={
            "AWS_ACCESS_KEY_ID": "dummy",
            "AWS_SECRET_ACCESS_KEY": "dummy",
            "AWS_ENDPOINT_URL": scripted().url,
        },
        tls=trusting(tls),
    ).start()
    daemon.post(f"{ORDERS}/append", {"files": [data_file(orders, 3)]}, status=200)
    daemon.post(f"{ORDERS}/widen", widening(), status=200)
    assert await_job(daemon, daemon.post(f"{ORDERS}/drop-feature").json)["state"] == "done"
    assert reload(daemon, config | {"tables": [entry(orders)]})
    daemon.stop()
    wait_until(lambda: "exit_group" in trace.read_text(errors="replace"), "the end of the trace")
    made = set(re.findall(r"(?m)^\d+ +(\w+)\(", trace.read_text(errors="replace")))
    assert {"inotify_add_watch", "connect", "linkat"} <= made
    assert made - allowed_calls("deltawarden.service") == set()
