"""HTTP servers on loopback that record requests and misbehave on demand."""

import http.client
import json
import select
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote, urlsplit


@dataclass
class Request:
    method: str
    target: str
    headers: http.client.HTTPMessage
    body: bytes
    connection: int
    time: float = field(default_factory=time.monotonic)

    @property
    def path(self):
        return unquote(urlsplit(self.target).path)

    @property
    def query(self):
        return dict(parse_qsl(urlsplit(self.target).query, keep_blank_values=True))

    @property
    def form(self):
        return dict(parse_qsl(self.body.decode()))

    @property
    def key(self):
        """What it addresses, which for an upload to GCS is in the query."""
        return self.query.get("name", self.path)

    @property
    def is_listing(self):
        return "prefix" in self.query or "delimiter" in self.query

    @property
    def is_write(self):
        return self.method not in ("GET", "HEAD")

    @property
    def is_commit(self):
        return self.is_write and "_delta_log/" in self.key and self.key.endswith(".json")


@dataclass
class Response:
    """A dict as `body` is sent as JSON. A header whose value is None is left out."""

    status: int = 200
    body: bytes | str | dict = b""
    headers: dict = field(default_factory=dict)
    cut_after: int | None = None  # the connection closes after this many bytes of the body

    @property
    def payload(self):
        body = json.dumps(self.body) if isinstance(self.body, dict) else self.body
        return body.encode() if isinstance(body, str) else body


HANG_UP = Response(status=0)


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def answer(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        request = Request(self.command, self.path, self.headers, body, self.client_address[1])
        self.server.requests.append(request)
        response = self.server.script(request)
        if response is HANG_UP or response.cut_after is not None:
            self.close_connection = True
        if response is not HANG_UP:
            self.write(response)

    def write(self, response):
        self.send_response_only(response.status)
        headers = {name.lower(): value for name, value in response.headers.items()}
        for name, value in ({"content-length": len(response.payload)} | headers).items():
            if value is not None:
                self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(response.payload[: response.cut_after])

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = answer

    def log_message(self, *_):
        pass


class Scripted(ThreadingHTTPServer):
    """Answers with `script(request)`, which may be replaced at any time. Use it in a `with`."""

    request_queue_size = 256

    def __init__(self, script=None, tls=None):
        super().__init__(("127.0.0.1", 0), _Handler)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.script = script or (lambda request: Response(404))
        self.requests = []
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.server_port}"

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.005,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def finish_request(self, request, client_address):
        with suppress(ConnectionError):  # clients hang up on replies that they refuse
            super().finish_request(request, client_address)

    def play(self, *responses):
        """Answers with these in order, and then with the last again."""
        queue = list(responses)
        self.script = lambda request: queue.pop(0) if len(queue) > 1 else queue[0]

    def take(self):
        """The requests since the last call."""
        taken, self.requests = self.requests, []
        return taken


class Proxy(Scripted):
    """Passes requests on to a loopback port after `delay` seconds. A script may call forward()."""

    def __init__(self, port, delay=0.0, tls=None):
        super().__init__(self.forward, tls)
        self.upstream_port, self.delay = port, delay
        self._local = threading.local()

    def finish_request(self, request, client_address):
        self._local.upstream = http.client.HTTPConnection("127.0.0.1", self.upstream_port, 60)
        try:
            super().finish_request(request, client_address)
        finally:
            self._local.upstream.close()

    def forward(self, request):
        time.sleep(self.delay)
        upstream = self._local.upstream
        if upstream.sock and select.select([upstream.sock], [], [], 0)[0]:
            upstream.close()  # the server ended it while it was idle
        upstream.request(request.method, request.target, request.body or None, request.headers)
        reply = upstream.getresponse()
        headers = dict(reply.getheaders()) | {"Transfer-Encoding": None}
        return Response(reply.status, reply.read(), headers)

    def lose_reply(self, matches, afterwards=None):
        """The first request that matches is applied, but its reply never comes."""

        def script(request):
            response = self.forward(request)
            if not matches(request):
                return response
            self.script = afterwards or self.forward
            return HANG_UP

        self.script = script
