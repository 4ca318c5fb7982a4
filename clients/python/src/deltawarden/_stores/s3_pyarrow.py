"""S3 through pyarrow, where botocore is not installed. What pyarrow would ignore is refused."""

import configparser
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pyarrow.fs as fs

from ..errors import StoreError
from ..results import Json, Status
from . import aws
from .settings import is_true, name_in_use, retries, setting

IDENTITY_KEYS = {"aws_access_key_id", "credential_process", "login_session", "role_arn"}
WITHOUT_MACHINE = {
    "AWS_EC2_METADATA_DISABLED": "true",
    "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI": "",
    "AWS_CONTAINER_CREDENTIALS_FULL_URI": "",
}
_environment_lock = threading.Lock()


def open_bucket(bucket: str, status: Status) -> Any:
    profile = _read_profile()
    if need := _beyond_pyarrow(profile, status):
        raise StoreError(
            f"{need} needs botocore 1.36 or later", "Run: pip install 'botocore>=1.36'"
        )
    endpoint, region, style = aws.address(bucket, profile, status)
    options: Json = {
        # This region may be only the daemon's first guess, which pyarrow would not correct.
        "region": aws.named_region(profile) if region == aws.DEFAULT_REGION else region,
        "endpoint_override": endpoint or profile.get("endpoint_url"),
        "force_virtual_addressing": style == "virtual",
        "retry_strategy": fs.AwsStandardS3RetryStrategy(max_attempts=retries() + 1),
    }
    if is_true("AWS_SKIP_SIGNATURE"):
        options["anonymous"] = True
    elif key := setting("AWS_ACCESS_KEY_ID"):
        if not (secret := setting("AWS_SECRET_ACCESS_KEY")):
            raise StoreError("AWS_SECRET_ACCESS_KEY is not set", "Set it.")
        token = setting("AWS_SESSION_TOKEN", "AWS_TOKEN")
        options |= {"access_key": key, "secret_key": secret, "session_token": token}
    with _variables(WITHOUT_MACHINE if _names_identity(profile) else {}):
        return fs.S3FileSystem(**options)


def _read_profile() -> Json:
    """The chosen profile's values from both files."""
    named = setting("AWS_PROFILE", "AWS_DEFAULT_PROFILE")
    name = named or "default"
    sections = (
        (setting("AWS_CONFIG_FILE") or "~/.aws/config", name if name == "default" else ""),
        (setting("AWS_CONFIG_FILE") or "~/.aws/config", f"profile {name}"),
        (setting("AWS_SHARED_CREDENTIALS_FILE") or "~/.aws/credentials", name),
    )
    found = []
    for path, section in sections:
        file = configparser.RawConfigParser(strict=False, allow_no_value=True)
        try:
            file.read(os.path.expanduser(path), encoding="utf-8-sig")
        except (configparser.Error, UnicodeError):  # its message would quote a line
            raise StoreError(f"{path} is not an AWS settings file", "Correct it.") from None
        if file.has_section(section):
            found.append(file[section])
    if named and not found and not setting("AWS_ACCESS_KEY_ID"):
        raise StoreError(f"the AWS profile {name} does not exist", "Correct AWS_PROFILE.")
    return {key: value for values in found for key, value in values.items()}


def _beyond_pyarrow(profile: Json, status: Status) -> str | None:
    if aws.encryption(status):
        return "server-side encryption"
    if aws.pays_for_requests():
        return "AWS_REQUEST_PAYER"
    if "services" in profile and not setting(*aws.ENDPOINT):
        return "a profile with services"
    assumes_role = "role_arn" in profile and "web_identity_token_file" not in profile
    if assumes_role and not setting("AWS_ACCESS_KEY_ID"):
        return "a profile with a role_arn"
    return name_in_use(*aws.ROLE)


def _names_identity(profile: Json) -> bool:
    return bool(
        aws.part_of_identity(profile)
        or setting("AWS_WEB_IDENTITY_TOKEN_FILE")
        or profile.keys() & IDENTITY_KEYS
    )


@contextmanager
def _variables(values: dict[str, str]) -> Iterator[None]:
    """pyarrow has no option to rule out the machine's role. It reads these as it is opened."""
    with _environment_lock:
        before = {name: os.environ.get(name) for name in values}
        os.environ.update(values)
        try:
            yield
        finally:
            for name, value in before.items():
                if value is None:
                    del os.environ[name]
                else:
                    os.environ[name] = value
