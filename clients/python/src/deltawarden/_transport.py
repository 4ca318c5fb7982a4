"""Requests, retries, and what is known about a write that got no answer."""

import http.client
import json
import random
import socket
import ssl
import time
from contextlib import closing, suppress
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlencode, urlsplit

from .errors import OutcomeUnknown, Unavailable, WardenError, from_problem
from .results import Json

FIRST_PAUSE_SECONDS = 0.25
LONGEST_PAUSE_SECONDS = 30
PROBLEM_FIELDS = {"status", "detail", "kind", "code", "hint", "retryable"}


@dataclass(frozen=True)
class Reply:
    text: str
    # An earlier attempt may have taken effect, so a duplicate may be this call's own commit.
    after_unknown: bool

    @property
    def json(self) -> Json:
        return _json_object(self.text)


@dataclass(frozen=True)
class _Failure:
    error: WardenError
    retryable: bool = True
    retry_after: int = 0


def _json_object(text: str) -> Json:
    try:
        value = json.loads(text)
    except ValueError:
        return {}
    return value if isinstance(value, dict) else {}


def _query_string(query: Json) -> str:
    given = {
        name: "true" if value is True else value
        for name, value in query.items()
        if value is not None and value is not False
    }
    encoded = urlencode(given, doseq=True).replace("+", "%20")
    return f"?{encoded}" if encoded else ""


def _failure(response: http.client.HTTPResponse, text: str) -> _Failure:
    problem, status = _json_object(text), response.status
    pause = response.getheader("Retry-After", "")
    retry_after = int(pause) if pause.isdecimal() else 0
    if problem.keys() >= PROBLEM_FIELDS:
        return _Failure(from_problem(problem), problem["retryable"] or status == 504, retry_after)
    detail, hint = (
        f"HTTP status {status} did not come from deltawarden",
        "Check the URL and any proxy.",
    )
    if 400 <= status < 500:
        return _Failure(WardenError(detail, hint, status=status), status == 429, retry_after)
    return _Failure(OutcomeUnknown(detail, hint, status=status), True, retry_after)


def _unknown(cause: WardenError, key: str | None) -> OutcomeUnknown:
    remedy = "Read the table's status."
    if key:
        remedy = f"Repeat the call with key={key!r}; a stream that was read must be opened anew."
    error = OutcomeUnknown(
        f"the write may have taken effect: {cause.detail}",
        f"Keep the data files. {remedy}",
        "outcome_unknown",
        cause.status,
        cause.findings,
    )
    error.key = key
    return error


class Transport:
    """Opens a connection for each request, so threads and forked processes can share it."""

    def __init__(
        self, url: str, token: str | None, tls: ssl.SSLContext | None, timeout: float, retries: int
    ) -> None:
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
        self.tls, self.timeout, self.retries = tls, timeout, retries

    def request(
        self,
        method: str,
        route: str,
        body: Json | bytes | None = None,
        *,
        key: str | None = None,
        **query: Any,
    ) -> Reply:
        headers = dict(self.headers)
        if key:
            headers["Idempotency-Key"] = key.encode().decode("latin-1")  # goes out as UTF-8
        if isinstance(body, dict):
            body = json.dumps(body).encode()
            headers["Content-Type"] = "application/json"
        target = self.prefix + route + _query_string(query)
        unsure, attempts = False, 0
        while isinstance(answer := self._attempt(method, target, body, headers), _Failure):
            # No later refusal clears the doubt: the earlier request may still be under way.
            unsure |= isinstance(answer.error, OutcomeUnknown)
            if not answer.retryable or attempts >= self.retries:
                if unsure and method != "GET":
                    raise _unknown(answer.error, key)
                if isinstance(answer.error, OutcomeUnknown):
                    raise Unavailable(answer.error.detail, answer.error.hint)
                raise answer.error
            pause = FIRST_PAUSE_SECONDS * 2 ** min(attempts, 10) * random.uniform(0.5, 1)
            time.sleep(min(max(pause, answer.retry_after), LONGEST_PAUSE_SECONDS))
            attempts += 1
        return Reply(answer, unsure)

    def _attempt(
        self, method: str, target: str, body: bytes | None, headers: dict[str, str]
    ) -> str | _Failure:
        try:
            connection = self._connect()
        except OSError as cause:
            hint = "Check the URL, the certificate, and that the daemon is running."
            error = Unavailable(f"cannot reach {self.url}: {cause}", hint, "unreachable")
            return _Failure(error, not isinstance(cause, ssl.SSLCertVerificationError))
        with closing(connection):
            try:
                # The daemon may refuse before it has read the body; its reply is still there.
                with suppress(BrokenPipeError, ConnectionResetError):
                    connection.request(method, target, body, headers)
                response = connection.getresponse()
                text = response.read().decode(errors="replace")
            except (OSError, http.client.HTTPException) as cause:
                return _Failure(OutcomeUnknown(f"no reply from {self.url}: {cause}"))
        is_plain_text = target == f"{self.prefix}/metrics"
        if response.status in (200, 202) and (is_plain_text or _json_object(text)):
            return text
        return _failure(response, text)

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
