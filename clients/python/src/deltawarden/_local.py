"""A table's folder on a disk. Unlike pyarrow's file system, it takes names in any encoding."""

import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache

import pyarrow as pa

from .errors import StoreError

BUFFER_BYTES = 16 << 10  # a small file is then one system call
SYNC_FILE_RANGE_WRITE = 2


@cache
def _sync_file_range() -> Callable[[int, int, int, int], object]:
    """Linux's call, or one that does nothing."""
    with suppress(ImportError, AttributeError, OSError, TypeError):
        import ctypes

        call = ctypes.CDLL(None).sync_file_range
        call.argtypes = (ctypes.c_int, ctypes.c_int64, ctypes.c_int64, ctypes.c_uint)
        return call
    return lambda *_: None


class LocalFolder:
    """As much of a pyarrow file system as writing needs. It makes the folders that it lacks."""

    type_name = "folder"

    def __init__(self, root: str) -> None:
        self._root = root
        self._made: list[str] = []

    def open_output_stream(self, path: str, compression: None) -> pa.NativeFile:
        try:
            return pa.BufferedOutputStream(self._create(path), BUFFER_BYTES)
        except OSError as cause:
            reason = os.strerror(cause.errno) if cause.errno else cause
            raise StoreError(
                f"cannot write a file in {os.path.dirname(path)}: {reason}",
                "Check the table's path, and that this user may write there.",
            ) from cause

    def delete_file(self, path: str) -> None:
        os.unlink(path)

    def start_saving(self, path: str) -> None:
        """Has the disk work in the meantime, so that the program's sync finds little left to do."""
        with suppress(OSError):
            descriptor = os.open(path, os.O_RDONLY)
            try:
                _sync_file_range()(descriptor, 0, 0, SYNC_FILE_RANGE_WRITE)
            finally:
                os.close(descriptor)

    def remove_new_root(self) -> None:
        """If the table's folder was made here, and nothing has come into it."""
        for folder in reversed(self._made if self._root in self._made else []):
            with suppress(OSError):
                os.rmdir(folder)

    def _create(self, path: str) -> pa.NativeFile:
        with suppress(FileNotFoundError):
            return pa.OSFile(os.fsencode(path), "wb")
        self._make_folder(os.path.dirname(path))
        return pa.OSFile(os.fsencode(path), "wb")

    def _make_folder(self, path: str) -> None:
        """The program syncs the folders within a table, but cannot know which above it are new."""
        parent = os.path.dirname(path)
        if not os.path.lexists(parent):
            self._make_folder(parent)
        with suppress(FileExistsError):
            os.mkdir(path)
            self._made.append(path)
        if len(path) <= len(self._root):
            _sync(parent)


def _sync(folder: str) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
