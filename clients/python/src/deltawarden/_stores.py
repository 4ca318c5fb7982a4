"""The pyarrow file system for a table's location, from the variables that the daemon reads too."""

import os
from typing import Any

import pyarrow.fs as fs

from .errors import WardenError

S3_SCHEMES = ("s3", "s3a", "s3n")
GCS_SCHEMES = ("gs", "gcs")
AZURE_SCHEMES = ("az", "azure", "abfs", "abfss", "wasb", "wasbs")
OWN_FILESYSTEM = "Pass a pyarrow file system as filesystem=."

# pyarrow ignores these, and would write to another store or as another user than the daemon.
AZURE_ONLY_FOR_DAEMON = (
    "AZURE_STORAGE_ENDPOINT",
    "AZURE_STORAGE_CONNECTION_STRING",
    "AZURE_STORAGE_SAS_KEY",
    "AZURE_STORAGE_SAS_TOKEN",
)
GCS_ONLY_FOR_DAEMON = ("STORAGE_EMULATOR_HOST", "GOOGLE_BASE_URL", "GOOGLE_SERVICE_ACCOUNT_KEY")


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
    return filesystem or _from_environment(scheme.lower(), host), f"{bucket}/{path}".rstrip("/")


def _setting(*names: str) -> str | None:
    return next(filter(None, map(os.environ.get, names)), None)


def _refuse_settings(names: tuple[str, ...]) -> None:
    if name := next(filter(os.environ.get, names), None):
        raise WardenError(f"{name} is set, which pyarrow does not read", OWN_FILESYSTEM)


def _from_environment(scheme: str, host: str) -> Any:
    if scheme in S3_SCHEMES:
        return fs.S3FileSystem(
            region=_setting("AWS_REGION", "AWS_DEFAULT_REGION"),
            endpoint_override=_setting("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL"),
        )
    if scheme in GCS_SCHEMES:
        _refuse_settings(GCS_ONLY_FOR_DAEMON)
        return fs.GcsFileSystem()
    if scheme in AZURE_SCHEMES:
        _refuse_settings(AZURE_ONLY_FOR_DAEMON)
        account = host.partition(".")[0] or _setting(
            "AZURE_STORAGE_ACCOUNT_NAME", "AZURE_STORAGE_ACCOUNT"
        )
        if account:
            key = _setting("AZURE_STORAGE_ACCOUNT_KEY", "AZURE_STORAGE_KEY")
            return fs.AzureFileSystem(account, account_key=key)
    raise WardenError(f"the environment does not describe this {scheme}:// store", OWN_FILESYSTEM)
