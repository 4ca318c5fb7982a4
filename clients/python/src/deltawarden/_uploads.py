"""Has a private child put files into the cloud, with the very settings that it commits with.

daemon/serve/private/uploads.h has the protocol.
"""

import json
import socket
from contextlib import suppress

from ._child import Child, receive_frame, send_frame
from .errors import StoreError, from_problem

FRAME_BYTES = 1 << 20


class ChildStore:
    """As much of a pyarrow file system as writing needs. A path is relative to the table."""

    type_name = "child"

    def __init__(self, child: Child) -> None:
        self._child = child

    def open_output_stream(self, path: str, compression: None) -> "Upload":
        return Upload(self._child, path)

    def delete_file(self, path: str) -> None:
        with self._child.connect(b"d") as channel:
            send_frame(channel, path.encode())
            _check_answer(channel, path)


def _lost(path: str, cause: OSError) -> StoreError:
    return StoreError(f"cannot write {path}: {cause}", "Nothing was committed. Call write again.")


def _check_answer(channel: socket.socket, path: str) -> None:
    try:
        problem = json.loads(receive_frame(channel))
    except OSError as cause:
        raise _lost(path, cause) from cause
    if problem:
        error = from_problem(problem)
        raise StoreError(error.detail, error.hint, error.code)


class Upload:
    """A file that appears in the store when its `with` block ends, unless something failed."""

    def __init__(self, child: Child, path: str) -> None:
        try:
            self._channel = child.connect(b"w")
        except OSError as cause:
            raise _lost(path, cause) from cause
        self._path = path
        self._buffer = bytearray()
        self._size = 0
        self._is_broken = self.closed = False
        self._send(path.encode())

    def tell(self) -> int:
        return self._size

    def write(self, data: bytes) -> None:
        if self._is_broken:  # Parquet's writer still sends a footer when it is closed
            return
        self._size += len(data)
        self._buffer += data
        while len(self._buffer) > FRAME_BYTES:
            self._send(bytes(self._buffer[:FRAME_BYTES]))
            del self._buffer[:FRAME_BYTES]

    def _send(self, frame: bytes) -> None:
        self._is_broken = True  # until the whole frame has gone
        try:
            send_frame(self._channel, frame)
        except OSError as cause:
            _check_answer(self._channel, self._path)  # which has the reason, if there is one
            raise _lost(self._path, cause) from cause
        self._is_broken = False

    def __enter__(self) -> "Upload":
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        self.closed = True
        try:
            if not failure and not self._is_broken:
                self._send(bytes(self._buffer))
                self._send(b"")
                _check_answer(self._channel, self._path)
        finally:
            with self._channel, suppress(OSError):
                self._channel.shutdown(socket.SHUT_RDWR)  # a fork may hold it open
