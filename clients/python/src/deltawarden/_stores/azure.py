"""Azure Blob Storage and OneLake.

As the daemon does, this uses the Blob API alone. pyarrow takes no bearer token, also calls the
account's Data Lake host, and tries other identities when a named one fails. So it is used only
when no identity is named, because it knows more kinds of machine, and to sign with a certificate.
"""

import base64
import hmac
import ssl
from dataclasses import dataclass
from email.utils import formatdate
from functools import partial
from typing import Any
from urllib.parse import quote, urlencode, urlsplit

import pyarrow.fs as fs

from ..errors import StoreError
from ..results import Status
from . import entra
from .https import Host
from .settings import OWN_FILESYSTEM, daemon_endpoint, is_true, refuse, setting, split_endpoint
from .upload import Store, content_md5

SCHEMES = ("az", "azure", "abfs", "abfss", "adl", "wasb", "wasbs")
API_VERSION = "2023-11-03"
PUBLIC_SUFFIX = "core.windows.net"
ACCOUNT_KEY = (
    "AZURE_STORAGE_ACCOUNT_KEY",
    "AZURE_STORAGE_KEY",
    "AZURE_STORAGE_ACCESS_KEY",
    "AZURE_STORAGE_MASTER_KEY",
)
CERTIFICATE = "AZURE_CLIENT_CERTIFICATE_PATH"
UNSUPPORTED_IDENTITIES = (CERTIFICATE, "AZURE_USERNAME", "AZURE_FABRIC_TOKEN_SERVICE_URL")
# Every Azurite has this account, and its key is in the emulator's manual.
EMULATOR_ACCOUNT = "devstoreaccount1"
EMULATOR_KEY = (
    "Eby8vdM02xNOcqFlqUwJPLlmEtlCDXJ1OUzFT50uSRZ6IFsuFq2UVErCz4I6tq/K1SZFPTOtr/KBHBeksoGMGw=="
)


@dataclass(repr=False)
class _Account:
    name: str | None
    endpoint: str | None
    key: str | None
    sas: str | None


def scope(status: Status) -> str | None:
    return status.encryption_key or setting("AZURE_STORAGE_ENCRYPTION_SCOPE")


def open_account(host: str, status: Status) -> Any:
    """`host` is the one in the table's URL, or empty."""
    refuse("AZURE_STORAGE_ENCRYPTION_KEY", hint="Customer-provided keys are not supported.")
    account = _configured_account()
    in_url = host.partition(".")[0]
    is_particular = account.key or account.sas or account.endpoint
    if in_url and account.name not in (None, in_url) and is_particular:
        raise StoreError(
            f"the table is in the storage account {in_url}, but the settings are {account.name}'s",
            "Set AZURE_STORAGE_ACCOUNT_NAME and the credentials for this table.",
        )
    account.name = in_url or account.name
    endpoint = account.endpoint or daemon_endpoint(status, "AZURE_STORAGE_ENDPOINT")
    endpoint = split_endpoint(endpoint or _blob_url(host or account.name)).geturl()
    blobs = partial(Blobs, endpoint, scope(status))
    if is_true("AZURE_SKIP_SIGNATURE"):
        return blobs()
    kind = _credential_type(account)
    if kind == "certificate":
        if scope(status):
            refuse(CERTIFICATE, hint="With an encryption scope, use AZURE_STORAGE_TOKEN.")
        return _with_certificate(endpoint)
    if kind == "access_key":
        return blobs(key=_shared_key(account))
    if kind == "sas_token":
        return blobs(sas=quote((account.sas or "").lstrip("?"), safe="%&=+/:,"))
    if kind or scope(status):  # pyarrow cannot name a scope
        return blobs(token=entra.token_source(kind or "managed_identity"))
    return _as_this_machine(endpoint)


def _credential_type(account: _Account) -> str | None:
    """The one in AZURE_CREDENTIAL_TYPE, or else the first that has a setting."""
    given = {
        "access_key": account.key,
        "sas_token": account.sas,
        "bearer_token": setting("AZURE_STORAGE_TOKEN"),
        "client_secret": setting(*entra.CLIENT_SECRET),
        "workload_identity": setting("AZURE_FEDERATED_TOKEN_FILE"),
    }
    wanted = setting("AZURE_CREDENTIAL_TYPE") or "auto"
    if given.get(wanted) or wanted in ("azure_cli", "managed_identity"):
        return wanted
    if wanted != "auto":
        raise StoreError(
            f"AZURE_CREDENTIAL_TYPE is {wanted}, but no such credential is set", "Correct it."
        )
    if first := next(filter(given.get, given), None):
        return first
    if is_true("AZURE_USE_AZURE_CLI"):
        return "azure_cli"
    if all(map(setting, (CERTIFICATE, "AZURE_TENANT_ID", "AZURE_CLIENT_ID"))):
        return "certificate"
    refuse(*UNSUPPORTED_IDENTITIES, hint=f"Put its token in AZURE_STORAGE_TOKEN. {OWN_FILESYSTEM}")
    if setting(*entra.IDENTITY_ENDPOINT, "AZURE_OBJECT_ID", "AZURE_MSI_RESOURCE_ID"):
        return "managed_identity"
    return "client_id" if setting(*entra.CLIENT_ID) else None


def _configured_account() -> _Account:
    text = setting("AZURE_STORAGE_CONNECTION_STRING") or ""
    pairs = (part.partition("=") for part in text.split(";"))
    fields = {name.strip().lower(): value.strip() for name, _, value in pairs}
    account = _Account(
        fields.get("accountname") or setting("AZURE_STORAGE_ACCOUNT_NAME", "AZURE_STORAGE_ACCOUNT"),
        fields.get("blobendpoint") or setting("AZURE_STORAGE_ENDPOINT", "AZURE_ENDPOINT"),
        fields.get("accountkey") or setting(*ACCOUNT_KEY),
        fields.get("sharedaccesssignature")
        or setting("AZURE_STORAGE_SAS_TOKEN", "AZURE_STORAGE_SAS_KEY"),
    )
    is_emulator = fields.get("usedevelopmentstorage", "").lower() == "true"
    if is_emulator or is_true("AZURE_STORAGE_USE_EMULATOR"):
        base = fields.get("developmentstorageproxyuri") or setting("AZURITE_BLOB_STORAGE_URL")
        base = base or "http://127.0.0.1:10000"
        account.name = account.name or EMULATOR_ACCOUNT
        account.endpoint = account.endpoint or f"{base.rstrip('/')}/{account.name}"
        if not account.key and not account.sas and not setting("AZURE_STORAGE_TOKEN"):
            account.key = EMULATOR_KEY
    elif fields.get("accountname") and not account.endpoint:
        scheme = "http" if fields.get("defaultendpointsprotocol") == "http" else "https"
        suffix = fields.get("endpointsuffix") or PUBLIC_SUFFIX
        account.endpoint = f"{scheme}://{account.name}.blob.{suffix}"
    elif text and not fields.get("accountname") and not fields.get("blobendpoint"):
        raise StoreError(
            "AZURE_STORAGE_CONNECTION_STRING has neither AccountName nor BlobEndpoint",
            "Correct it.",
        )
    return account


def _no_account() -> StoreError:
    return StoreError("no Azure storage account is named", "Set AZURE_STORAGE_ACCOUNT_NAME.")


def _blob_url(host: str | None) -> str:
    """From an account's name, or any of its hosts. A zone or a private link stays in the name."""
    if not host:
        raise _no_account()
    if "." in host:
        return f"https://{host.replace('.dfs.', '.blob.', 1)}"
    suffix = "fabric.microsoft.com" if is_true("AZURE_USE_FABRIC_ENDPOINT") else PUBLIC_SUFFIX
    return f"https://{host}.blob.{suffix}"


def _shared_key(account: _Account) -> tuple[str, bytes]:
    if not account.name:
        raise _no_account()
    try:
        return account.name, base64.b64decode(account.key or "", validate=True)
    except ValueError:
        raise StoreError("the Azure account key is not Base64", "Copy it again.") from None


def _pyarrow_address(endpoint: str) -> tuple[str, dict[str, str]]:
    parts = urlsplit(endpoint)
    # pyarrow puts the account before an authority that begins with a dot, and after any other.
    if parts.path:
        account, authority = parts.path[1:], parts.netloc
    else:
        account, dot, rest = parts.netloc.partition(".")
        authority = dot + rest
    if not authority:
        raise StoreError(f"the endpoint {endpoint} names no account", OWN_FILESYSTEM)
    return account, {
        "blob_storage_authority": authority,
        "dfs_storage_authority": authority.replace(".blob.", ".dfs.", 1),
    }


def _as_this_machine(endpoint: str) -> Any:
    """The machine's managed identity, or the Azure CLI's login."""
    account, hosts = _pyarrow_address(endpoint)
    scheme = urlsplit(endpoint).scheme
    return fs.AzureFileSystem(
        account, blob_storage_scheme=scheme, dfs_storage_scheme=scheme, **hosts
    )


def _check_certificate() -> None:
    """pyarrow ends the whole process over a certificate that it cannot load."""
    path, hint = (
        setting(CERTIFICATE) or "",
        "Name a .pem file with the certificate and its RSA key.",
    )
    if not path.endswith(".pem"):
        raise StoreError(f"{CERTIFICATE} does not end in .pem", hint)
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_cert_chain(path, password="")
    except OSError as cause:
        raise StoreError(f"cannot load the file in {CERTIFICATE}: {cause}", hint) from None


def _with_certificate(endpoint: str) -> Any:
    """Only in a URL can pyarrow be told to try the environment's identity and no other."""
    _check_certificate()
    account, hosts = _pyarrow_address(endpoint)
    uses_tls = str(endpoint.startswith("https:")).lower()
    query = urlencode(hosts | {"credential_kind": "environment", "enable_tls": uses_tls})
    return fs.FileSystem.from_uri(f"abfs://{account}.blob.{PUBLIC_SUFFIX}/?{query}")[0]


class Blobs(Store):
    def __init__(
        self,
        endpoint: str,
        scope: str | None,
        key: tuple[str, bytes] | None = None,
        sas: str = "",
        token: entra.TokenSource | None = None,
    ) -> None:
        super().__init__()
        self._endpoint, self._host, self._scope = endpoint, Host(endpoint), scope
        self._key, self._sas, self._token = key, sas, token

    def _call(
        self, method: str, path: str, body: bytes = b"", kind: str = "", **query: str
    ) -> None:
        url = f"{self._endpoint}/{quote(path)}"
        headers = {"x-ms-date": formatdate(usegmt=True), "x-ms-version": API_VERSION}
        if kind:
            headers["x-ms-blob-type"] = kind
        if self._scope and method == "PUT":
            headers["x-ms-encryption-scope"] = self._scope
        if body:
            headers |= {
                "content-md5": content_md5(body),
                "content-type": "application/octet-stream",
            }
        if self._key:
            signed = _text_to_sign(
                method, f"/{self._key[0]}{urlsplit(url).path}", query, headers, body
            )
            signature = base64.b64encode(hmac.digest(self._key[1], signed.encode(), "sha256"))
            headers["authorization"] = f"SharedKey {self._key[0]}:{signature.decode()}"
        elif self._token:
            headers["authorization"] = f"Bearer {self._token()}"
        parameters = "&".join(filter(None, (urlencode(query), self._sas)))
        target = f"{url}?{parameters}" if parameters else url
        answer = self._host.send(method, target, headers, body or None)
        if answer.status not in (200, 201, 202):
            code = answer.headers.get("x-ms-error-code", "")
            raise StoreError(
                f"cannot write {url}: HTTP {answer.status} {code}".rstrip(),
                "Check this program's Azure settings, the account's firewall, and that it may "
                "write to the table's folder.",
            )

    def delete_file(self, path: str) -> None:
        self._call("DELETE", path)

    def put(self, path: str, body: bytes) -> None:
        self._call("PUT", path, body, "BlockBlob")

    def begin(self, path: str) -> str:
        return ""  # blocks belong to the blob's name

    def put_part(self, path: str, upload: str, number: int, body: bytes) -> str:
        block = base64.b64encode(b"%06d" % number).decode()
        self._call("PUT", path, body, comp="block", blockid=block)
        return block

    def complete(self, path: str, upload: str, parts: list[str]) -> None:
        blocks = "".join(f"<Latest>{block}</Latest>" for block in parts)
        body = f'<?xml version="1.0" encoding="utf-8"?><BlockList>{blocks}</BlockList>'
        self._call("PUT", path, body.encode(), comp="blocklist")

    def abort(self, path: str, upload: str) -> None:
        """There is no such request: Azure drops unlisted blocks after a week."""


def _text_to_sign(
    method: str, resource: str, query: dict[str, str], headers: dict[str, str], body: bytes
) -> str:
    """Azure's "Authorize with Shared Key". The empty lines are headers that are never sent."""
    content = [
        str(len(body) or ""),
        headers.get("content-md5", ""),
        headers.get("content-type", ""),
    ]
    own = [f"{name}:{headers[name]}" for name in sorted(headers) if name.startswith("x-ms-")]
    parameters = [f"{name}:{query[name]}" for name in sorted(query)]
    return "\n".join([method, "", "", *content, *[""] * 6, *own, resource, *parameters])
