"""What the tests of the Python package and the LogStore share."""

import subprocess
from contextlib import contextmanager
from pathlib import Path

from harness.environment import ROOT, installed
from harness.scripted import HANG_UP, Response, Scripted

SPARK_CLIENT = ROOT / "clients/spark"


def build_log_store():
    subprocess.run([installed("mvn"), "-B", "-q", "package"], cwd=SPARK_CLIENT, check=True)
    return SPARK_CLIENT / "target/deltawarden-spark.jar"


@contextmanager
def relay(daemon, on_write):
    """Yields a URL in front of `daemon`. on_write(forward) returns a Reply, or None to hang up."""

    def script(request):
        headers = {k: v for k, v in request.headers.items() if k == "Idempotency-Key"}

        def forward():
            body = request.body or None
            return daemon.request(request.method, request.target, body, headers=headers)

        reply = on_write(forward) if request.is_write else forward()
        return Response(reply.status, reply.body, {"Connection": "close"}) if reply else HANG_UP

    with Scripted(script) as server:
        yield server.url


def in_turn(*steps):
    """An on_write for relay() that takes each step once, and then only forwards."""
    remaining = list(steps)
    return lambda forward: remaining.pop(0)(forward) if remaining else forward()


def lose_reply(forward):
    forward()


def lose_request(_forward):
    pass


def child_of(handle):
    """The process id of the program behind a table from deltawarden.open()."""
    return handle._transport.child()._process.pid


def is_running(process):
    """A zombie is not: a container may have nothing that reaps orphans."""
    try:
        return Path(f"/proc/{process}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False
