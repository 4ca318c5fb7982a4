"""What the tests of the Python package and the LogStore share."""

import shutil
import subprocess
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from harness.environment import ROOT, need

SPARK_CLIENT = ROOT / "clients/spark"


def build_log_store():
    need(shutil.which("mvn"), "Maven")
    subprocess.run(["mvn", "-B", "-q", "package"], cwd=SPARK_CLIENT, check=True)
    return SPARK_CLIENT / "target/deltawarden-spark.jar"


@contextmanager
def relay(daemon, on_write):
    """Yields a URL in front of `daemon`. on_write(forward) returns a Reply, or None to hang up."""

    class Handler(BaseHTTPRequestHandler):
        def answer(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            headers = {k: v for k, v in self.headers.items() if k == "Idempotency-Key"}

            def forward():
                return daemon.request(self.command, self.path, body or None, headers=headers)

            reply = forward() if self.command == "GET" else on_write(forward)
            if reply:
                self.send_response(reply.status)
                self.send_header("Content-Length", str(len(reply.body)))
                self.end_headers()
                self.wfile.write(reply.body)

        do_GET = do_PUT = do_POST = answer

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def in_turn(*steps):
    """An on_write for relay() that takes each step once, and then only forwards."""
    remaining = list(steps)
    return lambda forward: remaining.pop(0)(forward) if remaining else forward()


def lose_reply(forward):
    forward()


def lose_request(_forward):
    pass
