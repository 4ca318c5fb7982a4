"""A running `deltawarden serve`, and requests to it."""

import http.client
import json
import socket
import subprocess
from dataclasses import dataclass

from harness.environment import BINARY, free_port, wait_until
from harness.program import merged_environment
from harness.tables import json_lines


@dataclass
class Reply:
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def text(self):
        return self.body.decode()

    @property
    def json(self):
        return json.loads(self.body)


class Daemon:
    """Serves on a free loopback port, or on the Unix socket `unix`, until stop().

    `config` is a dict or YAML text. `tls` is the ssl.SSLContext that requests should use.
    """

    def __init__(
        self, folder, *args, config=None, env=None, port=None, unix=None, tls=None, program=BINARY
    ):
        folder.mkdir(parents=True, exist_ok=True)
        self.port, self.unix, self.tls = port or free_port(), unix, tls
        listen = f"unix:{unix}" if unix else f"127.0.0.1:{self.port}"
        self.url = listen if unix else f"{'https' if tls else 'http'}://{listen}"
        self.config_path, self.log_path = folder / "config.yaml", folder / "daemon.log"
        self.command = [str(arg) for arg in (program, "serve", "--listen", listen, *args)]
        if config is not None:
            self.write_config(config)
            self.command += ["--config", str(self.config_path)]
        self.env = merged_environment(env)
        self.process = None

    def write_config(self, config):
        text = config if isinstance(config, str) else json.dumps(config, indent=1, default=str)
        self.config_path.write_text(text)

    def start(self):
        with self.log_path.open("ab") as log:
            self.process = subprocess.Popen(
                self.command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=self.env
            )
        wait_until(self._is_ready, "the daemon to be ready")
        return self

    def _is_ready(self):
        assert self.process.poll() is None, f"the daemon exited:\n{self.log}"
        try:
            return self.get("/readyz").status != 503
        except OSError:
            return False

    def stop(self):
        """Stops it gracefully and asserts a clean exit, which is where sanitizers report."""
        if self.process is None or self.process.returncode is not None:
            return
        self.process.terminate()
        try:
            code = self.process.wait(30)
        finally:
            self.kill()
        assert code == 0, f"the daemon exited {code}:\n{self.log}"

    def kill(self):
        self.process.kill()
        self.process.wait()

    @property
    def log(self):
        return self.log_path.read_text(errors="backslashreplace")

    def connect(self, timeout=60):
        if self.tls:
            return http.client.HTTPSConnection(
                "127.0.0.1", self.port, timeout=timeout, context=self.tls
            )
        if not self.unix:
            return http.client.HTTPConnection("127.0.0.1", self.port, timeout=timeout)
        connection = http.client.HTTPConnection("localhost")
        connection.sock = socket.socket(socket.AF_UNIX)
        connection.sock.settimeout(timeout)
        connection.sock.connect(str(self.unix))
        return connection

    def request(self, method, path, body=None, *, token=None, headers=None, status=None):
        """Sends a dict as JSON and a list as JSON lines. Asserts `status` if it is given."""
        if isinstance(body, dict):
            body = json.dumps(body)
        elif isinstance(body, list):
            body = json_lines(body)
        sent = {"Content-Type": "application/json"} if body is not None else {}
        if token:
            sent["Authorization"] = f"Bearer {token}"
        connection = self.connect()
        try:
            payload = body.encode() if isinstance(body, str) else body
            connection.request(method, path, payload, sent | (headers or {}))
            response = connection.getresponse()
            reply = Reply(response.status, response.headers, response.read())
        finally:
            connection.close()
        assert status in (None, reply.status), f"{method} {path}: {reply.status} {reply.text}"
        return reply

    def get(self, path, **options):
        return self.request("GET", path, **options)

    def post(self, path, body=None, **options):
        return self.request("POST", path, body, **options)

    def put(self, path, body, **options):
        return self.request("PUT", path, body, **options)

    def delete(self, path, **options):
        return self.request("DELETE", path, **options)
