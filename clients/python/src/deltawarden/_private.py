"""Requests to a private child, which is started again whenever this process has none."""

import json
import os
import re
import socket
import threading
import warnings
import weakref
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from ._child import Child, receive_exactly, receive_some
from ._last_write import LastWrite
from ._program import find_program
from ._storage_options import StoreSettings
from ._transport import Failure, Response, Transport
from .errors import OutcomeUnknown, StoreError, Unavailable, WardenError
from .results import ACTIVE, Json

RETRIES = 5
IDLE_CONNECTIONS = 8
RECEIVE_BYTES = 65_536
END_OF_HEAD = b"\r\n\r\n"
CONTENT_LENGTH = re.compile(rb"\r\nContent-Length: (\d+)", re.IGNORECASE)
# The child is no service. What it starts, such as a credential program, must not think so either.
SYSTEMD_VARIABLES = ("NOTIFY_SOCKET", "LISTEN_", "WATCHDOG_", "JOURNAL_STREAM")
# Requests read the log for themselves, so only findings() gains by polling a cloud.
WATCH = {"remote_poll_seconds": 30, "remote_max_poll_seconds": 600}
UNPRINTABLE_IN_YAML = re.compile("[\x7f-\x9f\u2028\u2029\ufeff\ufffe\uffff]")
CONFIG_KEY = re.compile(r"settings:\d+: tables\[0\]\.(?:(storage|policy)\.)?([^:]*): ")


@dataclass
class _ProcessState:
    """What a fork must not inherit: a lock that may be held, and the parent's jobs."""

    lock: threading.RLock = field(default_factory=threading.RLock)
    jobs: dict[str, Json] = field(default_factory=dict)  # by id, as last seen

    def unfinished_jobs(self) -> list[Json]:
        jobs = list(self.jobs.values())
        return [job for job in jobs if job["state"] in ACTIVE and not job["cancel_requested"]]


def _warn_of_jobs(by_process: dict[int, _ProcessState]) -> None:
    for job in by_process.get(os.getpid(), _ProcessState()).unfinished_jobs():
        warnings.warn(
            f"the {job['operation']} of {job['table']!r} may not have finished, because nothing "
            "waited for it. Call wait() on the job, or close() on the table.",
            RuntimeWarning,
            stacklevel=1,
        )


class PrivateTransport(Transport):
    """A fork, or a copy from pickle, starts a child of its own at its first request."""

    is_private = True

    def __init__(
        self, name: str, uri: str, settings: StoreSettings, policy: Mapping[str, Any]
    ) -> None:
        super().__init__(RETRIES)
        self._arguments = (name, uri, settings, dict(policy))
        self._settings = settings
        table = {"name": name, "uri": uri, "storage": settings.values, "policy": dict(policy)}
        text = json.dumps(
            {"tables": [table], "watch": WATCH, "spot_check": False},
            ensure_ascii=False,
            default=list,
        )
        self._config = UNPRINTABLE_IN_YAML.sub(lambda m: f"\\u{ord(m[0]):04x}", text).encode()
        self._environment = {
            variable: value
            for variable, value in (os.environ | settings.environment).items()
            if not variable.startswith(SYSTEMD_VARIABLES)
        }
        self.last_write: LastWrite | None = None
        self._child: Child | None = None
        self._by_process: dict[int, _ProcessState] = {}
        self._is_closed = False
        weakref.finalize(self, _warn_of_jobs, self._by_process)

    def __reduce__(self) -> tuple[Any, ...]:
        return PrivateTransport, self._arguments

    def child(self) -> Child:
        with self._state().lock:
            if self._is_closed:
                raise WardenError("the table is closed", "Call deltawarden.open() again.", "closed")
            if not (self._child and self._child.is_running()):
                self.stop_child()
                self._child = self._start()
            return self._child

    def stop_child(self) -> None:
        """The next request starts another, which knows nothing of the table yet."""
        with self._state().lock:
            child, self._child = self._child, None
            if child:
                child.stop()

    def close(self) -> None:
        with self._state().lock:
            self._is_closed = True
            self._state().jobs.clear()
            self.stop_child()

    def remember_job(self, job: Json) -> Json:
        """Returns the one copy of the job's description, which every Job keeps up to date."""
        known = self._state().jobs.setdefault(job["id"], job)
        known.update(job)
        return known

    def unfinished_jobs(self) -> list[Json]:
        return self._state().unfinished_jobs()

    def _state(self) -> _ProcessState:
        process = os.getpid()
        return self._by_process.get(process) or self._by_process.setdefault(
            process, _ProcessState()
        )

    def _start(self) -> Child:
        try:
            return Child(find_program(self._environment), self._config, self._environment)
        except WardenError as error:
            raise self._in_terms_of_open(error) from error.__cause__

    def _in_terms_of_open(self, error: WardenError) -> WardenError:
        """The child names a fault by its place in a configuration that the user never saw."""
        error.detail = error.detail.removeprefix(f"table {self._arguments[0]}: ")
        error.args = (error.detail,)
        found = CONFIG_KEY.match(error.detail)
        if not found and error.code == "bad_store_setting":
            return StoreError(error.detail, error.hint, error.code)
        if not found:
            return error
        section, key, fault = found[1], found[2], error.detail[found.end() :]
        if section == "storage":
            given = self._settings.given_as.get(key, key)
            return StoreError(f"storage_options[{given!r}]: {fault}", error.hint, error.code)
        place = f"policy[{key!r}]" if section else "the table's location"
        return WardenError(f"{place}: {fault}", error.hint, error.code)

    def _is_worth_repeating(self, problem: Json) -> bool:
        """The child has already been patient with its store, and no other daemon can answer."""
        return problem["kind"] != "storage" and super()._is_worth_repeating(problem)

    def _exchange(
        self, method: str, target: str, body: bytes, headers: dict[str, str]
    ) -> Response | Failure:
        """http.client would take longer than the child does to answer."""
        lines = [f"{method} {target} HTTP/1.1", "Host: localhost", f"Content-Length: {len(body)}"]
        for name, value in headers.items():
            if "\r" in value or "\n" in value or "\0" in value:
                raise ValueError(f"the {name} must be one line of text")
            lines.append(f"{name}: {value}")
        request = "\r\n".join(lines).encode("latin-1") + END_OF_HEAD + body
        try:
            child = self.child()
            connection = _take_connection(child)
        except WardenError as error:  # not raised, because an earlier attempt may have committed
            return Failure(error, retryable=False)
        except OSError as cause:
            return Failure(Unavailable(f"cannot reach the deltawarden program: {cause}"))
        is_reusable = False  # after an interrupt, it would hold the answer to this request
        try:
            response, is_reusable = _ask(connection, request)
        except OSError as cause:
            return Failure(OutcomeUnknown(f"no reply from the deltawarden program: {cause}"))
        finally:
            if is_reusable and len(child.idle) < IDLE_CONNECTIONS:
                child.idle.append(connection)
            else:
                connection.close()
        return response


def _take_connection(child: Child) -> socket.socket:
    try:
        return child.idle.pop()
    except IndexError:
        return child.connect(b"h")


def _ask(connection: socket.socket, request: bytes) -> tuple[Response, bool]:
    """The response, and whether the connection can take another request."""
    # The child may refuse before it has read the body; its reply is still there.
    with suppress(BrokenPipeError, ConnectionResetError):
        connection.sendall(request, socket.MSG_NOSIGNAL)
    received = b""
    while END_OF_HEAD not in received:
        received += receive_some(connection, RECEIVE_BYTES)
    head, _, body = received.partition(END_OF_HEAD)
    length = CONTENT_LENGTH.search(head)
    body += receive_exactly(connection, int(length[1]) - len(body) if length else 0)
    response = Response(int(head.split(maxsplit=2)[1]), body.decode(errors="replace"))
    return response, b"\r\nconnection: close" not in head.lower()
