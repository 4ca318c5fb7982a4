"""The program as this process's private child. daemon/serve/private/private.h has the protocol."""

import json
import os
import signal
import socket
import struct
import subprocess
import threading
import weakref
from collections.abc import Mapping
from contextlib import ExitStack, suppress

from .errors import Unavailable, WardenError, from_problem

LOG_VARIABLE = "DELTAWARDEN_LOG"
STOP_SECONDS = 90  # the child gives up on its own work after 60
LENGTH_BYTES = 4

# Held while a socket's far end is in this process. A fork must not copy that end, or the near one
# would never hear that the child has died.
_far_ends = threading.RLock()
_children: weakref.WeakSet["Child"] = weakref.WeakSet()


def send_frame(channel: socket.socket, body: bytes | memoryview) -> None:
    channel.sendall(len(body).to_bytes(LENGTH_BYTES) + body, socket.MSG_NOSIGNAL)


def receive_frame(channel: socket.socket) -> bytes:
    return receive_exactly(channel, int.from_bytes(receive_exactly(channel, LENGTH_BYTES)))


def receive_exactly(channel: socket.socket, size: int) -> bytes:
    received = b""
    while len(received) < size:
        received += receive_some(channel, size - len(received), socket.MSG_WAITALL)
    return received


def receive_some(channel: socket.socket, most: int, flags: int = 0) -> bytes:
    if received := channel.recv(most, flags):
        return received
    raise ConnectionResetError("the deltawarden program ended")


def _socket_pair() -> tuple[socket.socket, socket.socket]:
    near, far = socket.socketpair()
    for end in (near, far):
        end.setblocking(True)  # whatever socket.setdefaulttimeout() says
    return near, far


def _stop(process: subprocess.Popen[bytes], control: socket.socket) -> None:
    """If this is interrupted, the end of the socket still ends the child, only less tidily."""
    with control, suppress(OSError):
        control.settimeout(STOP_SECONDS)
        control.send(b"q", socket.MSG_NOSIGNAL)
        while control.recv(4096):
            pass
    process.kill()
    process.wait()


def _describe_exit(code: int) -> str:
    return f"was killed ({signal.strsignal(-code)})" if code < 0 else f"exited with code {code}"


class Child:
    """Runs until stop() is called, this object is dropped, or this process ends."""

    def __init__(self, program: str, config: bytes, environment: Mapping[str, str]) -> None:
        self.idle: list[socket.socket] = []  # HTTP connections that no thread is using
        self._is_ours = True
        # Once the child has started, nobody reads this pipe, and its log is dropped.
        reading, writing = os.pipe()
        with open(reading, "rb", buffering=0) as output:
            try:
                os.set_blocking(reading, False)
                os.set_blocking(writing, False)
                self._spawn(program, environment, writing)
            finally:
                os.close(writing)
            try:
                send_frame(self._control, config)
                self.location = os.fsdecode(receive_frame(self._control))
            except OSError:
                code = self._process.wait()
                self.stop()
                raise _start_error(program, code, output.read() or b"") from None
            except BaseException:
                self._process.kill()
                self.stop()
                raise

    def _spawn(self, program: str, environment: Mapping[str, str], output: int) -> None:
        with _far_ends, ExitStack() as handed_over:
            self._control, far = _socket_pair()
            handed_over.enter_context(far)
            try:
                log = environment.get(LOG_VARIABLE)
                self._process = subprocess.Popen(
                    [program, "serve", "--private", "--json"],
                    stdin=far.fileno(),
                    stdout=output,
                    stderr=handed_over.enter_context(open(log, "ab")) if log else output,
                    env=environment,
                    start_new_session=True,  # out of the reach of Ctrl-C
                )
            except OSError as cause:
                self._control.close()
                raise Unavailable(
                    f"cannot start {program}: {cause}",
                    f"Check that this user may run it, and may write any {LOG_VARIABLE}.",
                    "cannot_start",
                ) from cause
            self._finalizer = weakref.finalize(self, _stop, self._process, self._control)
            weakref.finalize(self, _close_all, self.idle)
            _children.add(self)

    def is_running(self) -> bool:
        return self._is_ours and self._process.poll() is None

    def connect(self, request: bytes) -> socket.socket:
        """A new socket to the child, for one of the protocol's requests."""
        with _far_ends:
            near, far = _socket_pair()
            with far:
                try:
                    rights = (socket.SOL_SOCKET, socket.SCM_RIGHTS, _as_int(far.fileno()))
                    self._control.sendmsg([request], [rights], socket.MSG_NOSIGNAL)
                except BaseException:
                    near.close()
                    raise
        return near

    def stop(self) -> None:
        self._finalizer()
        _close_all(self.idle)

    def _disown(self) -> None:
        """In a fork. The child stays the parent's, and this process must not speak to it."""
        self._is_ours = False
        self._finalizer.detach()
        self._process.returncode = 0  # or Popen would warn that it is still running
        self._control.close()
        _close_all(self.idle)


def _as_int(descriptor: int) -> bytes:
    return struct.pack("i", descriptor)


def _close_all(connections: list[socket.socket]) -> None:
    with suppress(IndexError):
        while True:
            connections.pop().close()


def _start_error(program: str, code: int, output: bytes) -> WardenError:
    text = output.decode(errors="replace").strip()
    with suppress(ValueError, KeyError, TypeError):
        problem = json.loads(text.rpartition("\n")[2])
        if problem["code"] != "usage":  # which comes from a program without --private
            return from_problem(problem)
    return Unavailable(
        f"{program} {_describe_exit(code)} as it started{': ' if text else ''}{text[-1000:]}",
        "Check that the program is of the same version as this package, and runs by itself.",
        "cannot_start",
    )


def _after_fork() -> None:
    _far_ends.release()
    for child in list(_children):
        child._disown()
    _children.clear()


if hasattr(os, "register_at_fork"):  # a Client also works where there is no fork
    os.register_at_fork(
        before=_far_ends.acquire, after_in_parent=_far_ends.release, after_in_child=_after_fork
    )
