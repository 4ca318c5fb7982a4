"""A folder on a disk. Unlike pyarrow's own, it takes names in any encoding."""

import os
from contextlib import suppress

import pyarrow as pa

BUFFER_BYTES = 256 << 10  # a small file is then one system call


class LocalFolder:
    """As much of a pyarrow file system as writing needs."""

    type_name = "folder"

    def open_output_stream(self, path: str, compression: None) -> pa.NativeFile:
        try:
            file = pa.OSFile(os.fsencode(path), "wb")
        except FileNotFoundError:
            self._make_folder(os.path.dirname(path))
            file = pa.OSFile(os.fsencode(path), "wb")
        return pa.BufferedOutputStream(file, BUFFER_BYTES)

    def delete_file(self, path: str) -> None:
        os.unlink(path)

    def _make_folder(self, path: str) -> None:
        """The program syncs the folders within a table, but cannot know which above it are new."""
        parent = os.path.dirname(path)
        if not os.path.lexists(parent):
            self._make_folder(parent)
        with suppress(FileExistsError):
            os.mkdir(path)
        if "=" not in os.path.basename(path):
            _sync(parent)


def _sync(folder: str) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
