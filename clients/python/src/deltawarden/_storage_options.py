"""Turns delta-rs's `storage_options` into the program's store settings.

The names are those of object_store's three builders and its HTTP client, and delta-rs's own. The
program refuses a name that it does not know, so only the differences are listed here.
"""

import math
import os
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field

from .errors import StoreError

PREFIX_BY_SCHEME = {
    **dict.fromkeys(("s3", "s3a", "s3n"), "AWS_"),
    **dict.fromkeys(("az", "azure", "abfs", "abfss", "adl", "wasb", "wasbs", "https"), "AZURE_"),
    **dict.fromkeys(("gs", "gcs"), "GOOGLE_"),
}
CLOUD_PREFIXES = ("AWS_", "AZURE_", "GOOGLE_")
# Settings of the program's that do not begin with their cloud's prefix.
UNPREFIXED = (
    "AZURITE_",
    "CLOUDSDK_",
    "DELTAWARDEN_",
    "GCE_",
    "IDENTITY_HEADER",
    "SSL_CERT_FILE",
    "STORAGE_EMULATOR_HOST",
)
# From here on, names are without the prefix.
AZURE_STORAGE_NAMES = (
    "ACCESS_KEY",
    "ACCOUNT_KEY",
    "ACCOUNT_NAME",
    "CONNECTION_STRING",
    "ENCRYPTION_KEY",
    "ENCRYPTION_SCOPE",
    "MASTER_KEY",
    "SAS_KEY",
    "SAS_TOKEN",
    "TOKEN",
    "USE_EMULATOR",
)
RENAMED = {
    "CERTIFICATE_PATH": "DELTAWARDEN_STORE_CA_FILE",
    "MAX_RETRIES": "DELTAWARDEN_STORE_RETRIES",
}
# The setting, and its units in a second. Where several names give one setting, the longest wins.
DURATIONS = {
    "BACKOFF_CONFIG.MAX_BACKOFF": ("DELTAWARDEN_STORE_MAX_WAIT_MS", 1000),
    "CONNECT_TIMEOUT": ("DELTAWARDEN_STORE_TIMEOUT", 1),
    "READ_TIMEOUT": ("DELTAWARDEN_STORE_TIMEOUT", 1),
    "RETRY_TIMEOUT": ("DELTAWARDEN_STORE_DEADLINE", 1),
    "TIMEOUT": ("DELTAWARDEN_STORE_TIMEOUT", 1),
}
SECONDS_BY_UNIT = {
    **dict.fromkeys(("ms", "msec", "millis"), 0.001),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600),
    **dict.fromkeys(("d", "day", "days"), 86400),
}
PROXY_VARIABLES = {"PROXY_URL": ("http_proxy", "https_proxy"), "PROXY_EXCLUDES": ("no_proxy",)}
BUCKET_NAMES = ("BUCKET", "BUCKET_NAME", "CONTAINER_NAME")
ENDPOINT_NAME = re.compile(r"ENDPOINT(_URL(_S3)?)?$|BASE_URL$")
# Going on without one of these could be unsafe, unless it is false.
FABRIC = "Put the notebook's token in bearer_token."
REFUSED = {
    "ALLOW_INVALID_CERTIFICATES": "Name the store's authority in DELTAWARDEN_STORE_CA_FILE.",
    "DISABLE_SYSTEM_CERTIFICATES": "Name the only authorities in DELTAWARDEN_STORE_CA_FILE.",
    "FABRIC_CLUSTER_IDENTIFIER": FABRIC,
    "FABRIC_SESSION_TOKEN": FABRIC,
    "FABRIC_WORKLOAD_HOST": FABRIC,
    "PROXY_CA_CERTIFICATE": "Add it to the file that DELTAWARDEN_STORE_CA_FILE names.",
    "S3_EXPRESS": "Use a general purpose bucket.",
    "S3_LOCKING_PROVIDER": (
        "A writer that relies on DynamoDB could overwrite a commit of ours. Move all the table's "
        "writers to conditional puts, and then leave this out."
    ),
}
COMMITS = "commits always use the store's create-if-absent, and so should the table's other writers"
WITHOUT_EFFECT = {
    re.compile(r"(S3_|MOUNT_)?ALLOW_UNSAFE_RENAME|COPY_IF_NOT_EXISTS|CONDITIONAL_PUT"): COMMITS,
    re.compile(r"DELTA_DYNAMO_\w+|\w+_DYNAMODB"): COMMITS,
    re.compile(
        r"BACKOFF_CONFIG\.(BASE|INIT_BACKOFF)|DEFAULT_CONTENT_TYPE|DISABLE_BULK_DELETE|HTTP[12]_\w+"
        r"|EC2_METADATA_TIMEOUT|FORCE_CREDENTIAL_LOAD|OBJECT_STORE_CONCURRENCY_LIMIT|USER_AGENT"
        r"|(S3_|STS_)?POOL_\w+|RANDOMIZE_ADDRESSES|S3_GET_INTERNAL_SERVER_ERROR_RETRIES"
        r"|UNSIGNED_PAYLOAD"
    ): "deltawarden has no such setting",
}


@dataclass(repr=False)
class StoreSettings:
    """It holds secrets, so it does not print."""

    values: dict[str, str] = field(default_factory=dict)  # for a table's `storage`
    environment: dict[str, str] = field(default_factory=dict)  # for the child
    given_as: dict[str, str] = field(default_factory=dict)  # the user's key for each of `values`


def store_settings(uri: str, options: Mapping[str, object]) -> StoreSettings:
    """Warns of each option that has no effect. No error or warning quotes a value."""
    scheme, _, rest = uri.partition("://")
    prefix = PREFIX_BY_SCHEME.get(scheme.lower(), "")
    settings, allows_http = StoreSettings(), True
    for key, given in options.items():
        value, name = _text(key, given), str(key).upper()
        short = name.removeprefix(prefix)
        if not value:
            continue
        if reason := _why_without_effect(prefix, short, value):
            warnings.warn(f"storage_options[{key!r}] has no effect: {reason}", stacklevel=3)
        elif short in BUCKET_NAMES:
            if value not in re.split("[/@]", rest)[: 2 if scheme == "https" else 1]:
                raise _error(key, "is not the one in the table's URL", "Leave it out.")
        elif short == "ALLOW_HTTP":
            allows_http = _is_true(value)
        else:
            _add(settings, key, prefix, short, value)
    if not allows_http:
        _refuse_plain_http(settings)
    return settings


def _error(key: str, fault: str, hint: str) -> StoreError:
    return StoreError(f"storage_options[{key!r}] {fault}", hint, "bad_store_setting")


def _text(key: str, value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    text = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(text, str | int | float | None):
        raise _error(key, f"is a {type(value).__name__}", "Give it as text.")
    if re.search("[\0\ud800-\udfff]", str(text)):
        raise _error(key, "is not text in UTF-8", "Correct it.")
    return "" if text is None else str(text).strip()


def _is_true(value: str) -> bool:
    return value.lower() in ("true", "yes", "y", "on", "1")


def _is_false(value: str) -> bool:
    return value.lower() in ("false", "no", "n", "off", "0")


def _is_how_we_work(short: str, value: str) -> bool:
    """Whether the option asks for what the program does anyway."""
    if short == "CONDITIONAL_PUT":
        return value.lower() == "etag"
    return short == "DISABLE_TAGGING" or (short in REFUSED and _is_false(value))


def _why_without_effect(prefix: str, short: str, value: str) -> str | None:
    if not prefix:
        return "the table is not in a cloud"
    if short.startswith(CLOUD_PREFIXES):
        return "the table is in another cloud"
    if _is_how_we_work(short, value):
        return None
    return next((why for names, why in WITHOUT_EFFECT.items() if names.fullmatch(short)), None)


def _add(settings: StoreSettings, key: str, prefix: str, short: str, value: str) -> None:
    if _is_how_we_work(short, value):
        return
    if short in REFUSED:
        raise _error(key, "is not supported", REFUSED[short])
    if short in PROXY_VARIABLES:
        settings.environment |= dict.fromkeys(PROXY_VARIABLES[short], value)
        return
    if short in DURATIONS:
        name, units = DURATIONS[short]
        longest = max(math.ceil(_seconds(key, value) * units), int(settings.values.get(name, 1)))
        settings.values[name], settings.given_as[name] = str(longest), key
        return
    if short == "IMDSV1_FALLBACK":
        short, value = "EC2_METADATA_V1_DISABLED", str(not _is_true(value)).lower()
    name = _setting_name(prefix, short)
    if settings.values.setdefault(name, value) != value:
        raise _error(key, f"contradicts {settings.given_as[name]!r}", "Leave one of them out.")
    settings.given_as[name] = key


def _setting_name(prefix: str, short: str) -> str:
    if prefix == "AZURE_" and short == "BEARER_TOKEN":
        return "AZURE_STORAGE_TOKEN"
    if prefix == "AZURE_" and short in AZURE_STORAGE_NAMES:
        return f"AZURE_STORAGE_{short}"
    return short if short.startswith(UNPREFIXED) else RENAMED.get(short, prefix + short)


def _seconds(key: str, value: str) -> float:
    """From a duration as object_store takes it, such as "1m 30s", or from a bare number."""
    term = re.compile(r"(\d+(?:\.\d+)?) *([a-z]*) *")
    terms = [(float(count), unit or "s") for count, unit in term.findall(value)]
    if term.sub("", value) or any(unit not in SECONDS_BY_UNIT for _, unit in terms):
        raise _error(key, "is not a duration", 'Write it like "30s" or "2m".')
    return sum(count * SECONDS_BY_UNIT[unit] for count, unit in terms)


def _refuse_plain_http(settings: StoreSettings) -> None:
    for name, value in settings.values.items():
        if ENDPOINT_NAME.search(name) and value.lower().startswith("http:"):
            hint = "Use an https:// endpoint, or set allow_http to true."
            raise _error(settings.given_as[name], "has no TLS, which allow_http forbids", hint)
