"""Reaches a table's folder, by the variables that the daemon reads too.

A setting that names an endpoint, an identity or a key is honoured, or it is an error.
"""

import os
from typing import Any

from .._local import LocalFolder
from ..errors import StoreError, WardenError
from ..results import Status
from . import aws, azure, gcs, s3
from .settings import OWN_FILESYSTEM


def open_folder(status: Status, filesystem: Any) -> tuple[Any, str]:
    """The file system and the table's path in it. A store's URL is not percent-decoded."""
    location = status.location
    if location.startswith("/"):
        if filesystem is None and not os.path.isdir(f"{location}/_delta_log"):
            raise WardenError(
                f"this machine has no table at {location}",
                "Mount the table at the same path as the daemon does.",
            )
        return filesystem or LocalFolder(location), location.rstrip("/")
    scheme, _, rest = location.partition("://")
    scheme = scheme.lower()
    authority, _, path = rest.partition("/")
    bucket, _, host = authority.partition("@")
    if not filesystem:
        filesystem = _open_store(scheme, bucket, host, status)
    # One written in Python, such as s3fs, has encryption settings of its own.
    elif not filesystem.type_name.startswith("py::") and _is_encrypted(scheme, status):
        raise StoreError(
            "this table's settings ask for encryption, which filesystem= would leave out",
            "Leave out filesystem=.",
        )
    return filesystem, f"{bucket}/{path}".rstrip("/")


def _open_store(scheme: str, bucket: str, host: str, status: Status) -> Any:
    if scheme in s3.SCHEMES:
        return s3.open_bucket(bucket, status)
    if scheme in azure.SCHEMES:
        return azure.open_account(host, status)
    if scheme in gcs.SCHEMES:
        return gcs.open_service(status)
    raise StoreError(f"this client cannot write to {scheme}:// URLs", OWN_FILESYSTEM)


def _is_encrypted(scheme: str, status: Status) -> bool:
    if scheme in s3.SCHEMES:
        return bool(aws.encryption(status))
    return bool(azure.scope(status) if scheme in azure.SCHEMES else gcs.kms_key(status))
