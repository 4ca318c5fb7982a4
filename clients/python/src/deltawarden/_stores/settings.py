"""Reads the stores' settings from the environment. An empty variable counts as unset."""

import os
from urllib.parse import SplitResult, urlsplit

from ..errors import StoreError
from ..results import Status

OWN_FILESYSTEM = "Pass a pyarrow file system as filesystem=."


def name_in_use(*names: str) -> str | None:
    return next((name for name in names if os.environ.get(name, "").strip()), None)


def setting(*names: str) -> str | None:
    name = name_in_use(*names)
    return os.environ[name].strip() if name else None


def is_true(*names: str) -> bool:
    return (setting(*names) or "").lower() in ("true", "yes", "y", "on", "1")


def number(name: str, default: int) -> int:
    text = setting(name) or str(default)
    if not text.isdecimal():
        raise StoreError(f"{name} must be a whole number", "Correct it.")
    return int(text)


def retries() -> int:
    return number("DELTAWARDEN_STORE_RETRIES", 7)


def timeout_seconds() -> int:
    return number("DELTAWARDEN_STORE_TIMEOUT", 30)


def refuse(*names: str, hint: str = OWN_FILESYSTEM) -> None:
    if name := name_in_use(*names):
        raise StoreError(f"{name} is set, which write cannot honour", hint)


def split_endpoint(url: str) -> SplitResult:
    """The error does not quote the URL, which may hold a secret."""
    parts = urlsplit(url.rstrip("/"))
    if parts.scheme not in ("http", "https") or not parts.hostname or parts.query or parts.username:
        raise StoreError(
            "the store's endpoint is not a plain http:// or https:// URL", "Correct the setting."
        )
    return parts


def daemon_endpoint(status: Status, variable: str) -> str | None:
    """For a job that names none. Only the job itself may send its credentials without TLS."""
    if status.endpoint and not status.endpoint.startswith("https://"):
        raise StoreError(
            f"the daemon reaches this table at {status.endpoint}, but you name no endpoint",
            f"Set {variable} to that store's address.",
        )
    return status.endpoint
