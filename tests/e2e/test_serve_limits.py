"""Large requests, and clients that are slow, stalled or many."""

import socket
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

from harness import wait_until
from harness.caps import DEEP, MIB, cap
from harness.sanitizers import SANITIZED
from harness.serving import ORDERS, widening

COMMIT = f"POST {ORDERS}/commits HTTP/1.1\r\nHost: localhost\r\n"


@pytest.fixture
def limited(serve, orders):
    """limited(**limits) starts a daemon with a second of CPU time and little memory.

    A sanitizer needs more of both, so under one the tests run without the caps.
    """

    def start(**limits):
        daemon = serve(orders, config={"limits": limits})
        if not SANITIZED:
            cap(daemon.process.pid)
        return daemon

    return start


@pytest.fixture
def dial():
    """dial(daemon, text) opens a connection, sends the text and leaves it open."""
    with ExitStack() as sockets:

        def connect(daemon, text=""):
            opened = sockets.enter_context(socket.create_connection(("127.0.0.1", daemon.port), 30))
            opened.sendall(text.encode())
            return opened

        yield connect


def test_a_large_body_is_refused_before_it_is_sent(limited, dial):
    client = dial(limited(), f"{COMMIT}Content-Length: {2**40}\r\n\r\n")
    assert client.recv(4096).startswith(b"HTTP/1.1 413")


def test_a_client_that_sends_on_still_gets_its_refusal(limited):
    daemon = limited(max_body_bytes=MIB)
    reply = daemon.post(f"{ORDERS}/commits", b" " * (16 * MIB), status=413)
    assert "max_body_bytes" in reply.json["hint"]
    daemon.post(f"{ORDERS}/commit", b" " * (16 * MIB), status=404)


def test_a_chunked_body_is_counted(limited):
    daemon = limited(max_body_bytes=MIB)
    daemon.post(f"{ORDERS}/commits", iter([b" " * MIB] * 3), status=413)
    pieces = iter([b'{"changes":[{"column":"id",', b'"type":"long"}]}'])
    daemon.post(f"{ORDERS}/widen", pieces, status=200)


def unread_bytes(daemon):
    """What the kernel holds, at either end, of the daemon's connections."""
    rows = [line.split() for line in Path("/proc/net/tcp").read_text().splitlines()[1:]]
    address = f"0100007F:{daemon.port:04X}"
    return sum(int(size, 16) for row in rows if address in row[1:3] for size in row[4].split(":"))


def test_unfinished_uploads_hold_bounded_memory(limited, dial):
    daemon = limited(max_body_bytes=MIB)
    almost_all = f"{COMMIT}Content-Length: {MIB}\r\n\r\n" + " " * (MIB - 1)
    stalled = [dial(daemon, almost_all) for _ in range(4)]
    large = b" " * (MIB // 2)
    wait_until(lambda: unread_bytes(daemon) == 0, "the daemon to take in the uploads")
    assert daemon.post(f"{ORDERS}/commits", large, status=503).json["code"] == "too_many_uploads"
    daemon.post(f"{ORDERS}/widen", widening(), status=200)
    stalled[0].close()
    wait_until(lambda: daemon.post(f"{ORDERS}/commits", large).status != 503, "room for a body")


def test_stalled_clients_give_way_to_others(limited, dial):
    daemon = limited(max_connections=8, idle_timeout_seconds=600)
    stages = ["", "GET /v1/ta", COMMIT, f"{COMMIT}Content-Length: 10\r\n\r\n{{"]
    time.sleep(0.1)
    stalled = [dial(daemon, text) for text in stages * 2]
    time.sleep(1.2)
    daemon.post(f"{ORDERS}/widen", widening(), status=200)
    assert stalled[0].recv(1) == b""


def test_a_connection_past_the_limit_is_told_to_come_back(limited, dial):
    daemon = limited(max_connections=2)

    def surplus():
        dial(daemon), dial(daemon)
        reply = daemon.get("/healthz")
        return reply.status == 503 and reply

    reply = wait_until(surplus, "a refusal")
    assert (reply.json["code"], reply.headers["Retry-After"]) == ("too_many_connections", "1")


def test_an_idle_connection_is_closed(limited, dial):
    assert dial(limited(idle_timeout_seconds=1), COMMIT).recv(1) == b""


def test_a_stalled_client_does_not_hold_up_a_stop(limited, dial):
    daemon = limited(idle_timeout_seconds=600)
    dial(daemon, f"{COMMIT}Content-Length: 10\r\n\r\n")
    daemon.get("/healthz", status=200)
    daemon.stop()
    assert daemon.log.rstrip().endswith("stopped")


def test_json_arguments_are_counted_before_they_are_parsed(limited):
    body = '{"files":[' + "{}," * 5_000_000 + "{}]}"
    limited().post(f"{ORDERS}/append", body, status=413)


OVERSIZED = {
    "files": ("append", lambda: '{"files":[' + '"a",' * 500_000 + '"a"]}', "the 500000 allowed"),
    "actions": ("commits", lambda: '{"x":{}}\n' * 1_000_001, "at most 1000000 actions"),
    "deep_arguments": ("append", lambda: f'{{"files":{DEEP}}}', "more than 512 levels deep"),
    "deep_actions": ("commits", lambda: f'{{"x":{DEEP}}}', "more than 512 levels deep"),
    "deep_schema": ("create", lambda: f'{{"fields":{DEEP}}}', "more than 512 levels deep"),
}


@pytest.mark.parametrize("limit", OVERSIZED)
def test_a_request_past_a_limit_is_refused_cheaply(limit, limited):
    route, make, words = OVERSIZED[limit]
    daemon = limited()
    status = 400 if limit.startswith("deep") else 413
    reply = daemon.post(f"{ORDERS}/{route}", make(), status=status)
    assert words in reply.json["detail"]
    assert daemon.get(ORDERS, status=200).json["version"] == 1
