"""The pyarrow file system for a table's location, from the variables that the daemon reads too."""

import os
from typing import Any

import pyarrow.fs as fs

from .errors import WardenError


def open_folder(location: str, filesystem: Any) -> tuple[Any, str]:
    """The file system and the table's path in it. A store's URL is not percent-decoded."""
    if location.startswith("/"):
        if filesystem is None and not os.path.isdir(f"{location}/_delta_log"):
            raise WardenError(
                f"this machine has no table at {location}",
                "Mount the table at the same path as the daemon does.",
            )
        return filesystem or fs.LocalFileSystem(), location.rstrip("/")
    scheme, _, rest = location.partition("://")
    authority, _, path = rest.partition("/")
    bucket, _, host = authority.partition("@")
    return filesystem or _from_environment(scheme, host), f"{bucket}/{path}".rstrip("/")


def _setting(*names: str) -> str | None:
    return next(filter(None, map(os.environ.get, names)), None)


def _from_environment(scheme: str, host: str) -> Any:
    if scheme in ("s3", "s3a"):
        return fs.S3FileSystem(
            region=_setting("AWS_REGION", "AWS_DEFAULT_REGION"),
            endpoint_override=_setting("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL"),
        )
    if scheme == "gs":
        return fs.GcsFileSystem()
    account = host.partition(".")[0] or _setting("AZURE_STORAGE_ACCOUNT_NAME")
    if scheme in ("az", "abfs", "abfss") and account:
        return fs.AzureFileSystem(account, account_key=_setting("AZURE_STORAGE_ACCOUNT_KEY"))
    raise WardenError(
        f"the environment does not describe this {scheme}:// store",
        "Pass a pyarrow file system as filesystem=.",
    )
