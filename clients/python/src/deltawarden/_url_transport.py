"""Requests to a daemon at a URL."""

import http.client
import socket
import ssl
from contextlib import closing, suppress
from urllib.parse import urlsplit

from ._transport import Failure, Response, Transport
from .errors import OutcomeUnknown, Unavailable


class UrlTransport(Transport):
    """Opens a connection for each request."""

    def __init__(
        self, url: str, token: str | None, tls: ssl.SSLContext | None, timeout: float, retries: int
    ) -> None:
        super().__init__(retries)
        self.url, self.parts = url, urlsplit(url)
        if self.parts.scheme != "unix" and not (
            self.parts.scheme in ("http", "https") and self.parts.hostname
        ):
            raise ValueError(f"{url!r} is not http://HOST:PORT, https://HOST:PORT or unix:PATH")
        token = (token or "").strip()
        if not (token.isascii() and token.isprintable()):
            raise ValueError("the token must be one line of ASCII")
        self.headers = {"Authorization": f"Bearer {token}"} if token else {}
        self.prefix = "" if self.parts.scheme == "unix" else self.parts.path.rstrip("/")
        self.tls, self.timeout = tls, timeout

    def _exchange(
        self, method: str, target: str, body: bytes, headers: dict[str, str]
    ) -> Response | Failure:
        try:
            connection = self._connect()
        except OSError as cause:
            hint = "Check the URL, the certificate, and that the daemon is running."
            error = Unavailable(f"cannot reach {self.url}: {cause}", hint, "unreachable")
            return Failure(error, not isinstance(cause, ssl.SSLCertVerificationError))
        with closing(connection):
            try:
                # The daemon may refuse before it has read the body; its reply is still there.
                with suppress(BrokenPipeError, ConnectionResetError):
                    connection.request(
                        method, self.prefix + target, body or None, self.headers | headers
                    )
                response = connection.getresponse()
                text = response.read().decode(errors="replace")
            except (OSError, http.client.HTTPException) as cause:
                return Failure(OutcomeUnknown(f"no reply from {self.url}: {cause}"))
        pause = response.getheader("Retry-After", "")
        return Response(response.status, text, int(pause) if pause.isdecimal() else 0)

    def _connect(self) -> http.client.HTTPConnection:
        connection: http.client.HTTPConnection
        if self.parts.scheme == "https":
            connection = http.client.HTTPSConnection(
                self.parts.netloc, timeout=self.timeout, context=self.tls
            )
        else:
            connection = http.client.HTTPConnection(
                self.parts.netloc or "localhost", timeout=self.timeout
            )
        try:
            if self.parts.scheme == "unix":
                connection.sock = socket.socket(socket.AF_UNIX)
                connection.sock.settimeout(self.timeout)
                connection.sock.connect(self.url.removeprefix("unix:"))
            else:
                connection.connect()
        except OSError:
            connection.close()
            raise
        return connection
