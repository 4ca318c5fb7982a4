"""A table without a daemon to run."""

import os
import re
from collections.abc import Mapping
from typing import Any
from urllib.parse import quote, unquote

from ._private import PrivateTransport
from ._storage_options import PREFIX_BY_SCHEME, store_settings
from .errors import WardenError
from .table import Table

URL = re.compile(r"[a-z][a-z0-9+.-]*://|file:/", re.IGNORECASE)
LONGEST_NAME = 100


def open(
    location: str | os.PathLike[str],
    storage_options: Mapping[str, object] | None = None,
    *,
    policy: Mapping[str, Any] | None = None,
) -> Table:
    """The table in a folder or at a URL. It need not exist yet.

    `storage_options` takes delta-rs's names. `policy` takes the keys of a configuration's, such as
    {"readers": ["polars"]}. The program runs as a child of this process until the table is closed
    or dropped.
    """
    uri = _uri(location)
    name = _name(uri)
    transport = PrivateTransport(
        name, uri, store_settings(uri, storage_options or {}), policy or {}
    )
    transport.child()
    return Table(transport, name)


def _uri(location: str | os.PathLike[str]) -> str:
    """A path becomes a URL, which can hold any bytes and outlasts a change of directory."""
    # The path classes for clouds print as their URL, and may download a copy for os.fspath().
    if URL.match(str(location)):
        return str(location)
    path = os.fsdecode(location)
    scheme, colon, _ = path.partition(":/")
    if not path or (colon and scheme.lower() in PREFIX_BY_SCHEME):
        raise WardenError(
            f"{path!r} is neither a folder nor a URL",
            "Give a URL as a string: pathlib drops the second slash of s3://.",
            "bad_location",
        )
    path = os.path.expanduser(path)
    try:
        absolute = path if os.path.isabs(path) else os.path.join(os.getcwd(), path)
    except FileNotFoundError:
        raise WardenError(
            f"{path!r} is relative to a working directory that has been deleted",
            "Give an absolute path, or call os.chdir() first.",
            "bad_location",
        ) from None
    return f"file://{quote(os.fsencode(absolute))}"


def _name(uri: str) -> str:
    """The last folder, as far as it can be a table's name."""
    folders = (
        os.path.normpath(unquote(uri).replace("\ufffd", "")).removesuffix("/_delta_log").split("/")
    )
    name = "".join(filter(str.isprintable, folders[-1]))[:LONGEST_NAME]
    return name if name.strip(". ") else "table"
