"""S3, through botocore.

pyarrow's S3 cannot ask for encryption, ignores a profile's endpoint, and goes on as the machine's
role when a named profile fails.
"""

import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..errors import StoreError
from ..results import Json, Status
from . import aws, s3_pyarrow
from .settings import is_true, retries, setting, timeout_seconds
from .upload import Store, content_md5

SCHEMES = ("s3", "s3a", "s3n")
CHECK_SETTINGS = "Check this program's AWS settings, and that it may write to the table's folder."


def open_bucket(bucket: str, status: Status) -> Any:
    return S3(bucket, status) if _has_botocore() else s3_pyarrow.open_bucket(bucket, status)


def _has_botocore() -> bool:
    """One from before 1.36 does not count: it lacks this option, and may ignore an endpoint."""
    try:
        from botocore.config import Config
    except ImportError:
        return False
    return "request_checksum_calculation" in Config.OPTION_DEFAULTS


@contextmanager
def _explained(action: str) -> Iterator[None]:
    from botocore.exceptions import BotoCoreError, ClientError

    try:
        yield
    except (BotoCoreError, ClientError, FileNotFoundError) as cause:
        raise StoreError(f"cannot {action}: {cause}", CHECK_SETTINGS) from cause


def _rule_out_machine(session: Any, profile: Json) -> None:
    """botocore would pass over an identity that is named only in part."""
    named = aws.part_of_identity(profile)
    if not named:
        return
    sources = session.get_component("credential_provider")
    sources.remove("container-role")
    sources.remove("iam-role")
    if not session.get_credentials():
        raise StoreError(f"{named} is set, but the rest of that identity is not", CHECK_SETTINGS)


def _credentials(session: Any, shared: Json) -> Json:
    """What delta-rs's variables add to the credentials that botocore finds by itself."""
    keys = {}
    if setting("AWS_ACCESS_KEY_ID"):
        keys = {
            "aws_access_key_id": setting("AWS_ACCESS_KEY_ID"),
            "aws_secret_access_key": setting("AWS_SECRET_ACCESS_KEY"),
            "aws_session_token": setting("AWS_SESSION_TOKEN", "AWS_TOKEN"),
        }
    elif not is_true("AWS_SKIP_SIGNATURE"):
        _rule_out_machine(session, session.get_scoped_config())
    if role := setting(*aws.ROLE):
        name = setting("AWS_IAM_ROLE_SESSION_NAME", "AWS_S3_ROLE_SESSION_NAME") or "deltawarden"
        url = setting("AWS_ENDPOINT_URL_STS", "AWS_ENDPOINT_URL", "AWS_ENDPOINT")
        sts = session.create_client("sts", endpoint_url=url, **shared, **keys)
        found = sts.assume_role(RoleArn=role, RoleSessionName=name)["Credentials"]
        keys = {
            "aws_access_key_id": found["AccessKeyId"],
            "aws_secret_access_key": found["SecretAccessKey"],
            "aws_session_token": found["SessionToken"],
        }
    return keys


def _new_session() -> Any:
    """As in the daemon, a key in the environment makes up for a profile that does not exist."""
    from botocore.session import Session

    session = Session()
    if setting("AWS_ACCESS_KEY_ID") and session.profile not in (None, *session.available_profiles):
        return Session(session_vars={"profile": (None, None, None, None)})
    return session


def _new_client(bucket: str, status: Status) -> Any:
    from botocore import UNSIGNED
    from botocore.config import Config

    session = _new_session()
    profile = session.get_scoped_config()
    endpoint, region, style = aws.address(bucket, profile, status)
    session.set_config_variable("region", region)
    if metadata := setting("AWS_EC2_METADATA_SERVICE_ENDPOINT", "AWS_METADATA_ENDPOINT"):
        session.set_config_variable("ec2_metadata_service_endpoint", metadata)
    config = Config(
        retries={"mode": "standard", "max_attempts": retries()},
        connect_timeout=timeout_seconds(),
        read_timeout=timeout_seconds(),
        request_checksum_calculation="when_required",  # other stores lack the newer checksums
        s3={"addressing_style": style} if style else None,
        signature_version=UNSIGNED if is_true("AWS_SKIP_SIGNATURE") else None,
    )
    authorities = setting("DELTAWARDEN_STORE_CA_FILE", "AWS_CA_BUNDLE") or profile.get("ca_bundle")
    shared = {"verify": authorities or ssl.get_default_verify_paths().cafile, "config": config}
    keys = _credentials(session, shared)
    return session.create_client("s3", endpoint_url=endpoint, **shared, **keys)


class S3(Store):
    def __init__(self, bucket: str, status: Status) -> None:
        super().__init__()
        self._encryption = aws.encryption(status)
        self._payer = {"RequestPayer": "requester"} if aws.pays_for_requests() else {}
        with _explained(f"open s3://{bucket}"):
            self._client = _new_client(bucket, status)

    def _call(self, operation: str, path: str, **arguments: Any) -> Any:
        bucket, _, key = path.partition("/")
        if "Body" in arguments:
            arguments["ContentMD5"] = content_md5(arguments["Body"])
        with _explained(f"write s3://{path}"):
            send = getattr(self._client, operation)
            return send(Bucket=bucket, Key=key, **self._payer, **arguments)

    def delete_file(self, path: str) -> None:
        self._call("delete_object", path)

    def put(self, path: str, body: bytes) -> None:
        self._call("put_object", path, Body=body, **self._encryption)

    def begin(self, path: str) -> str:
        return str(self._call("create_multipart_upload", path, **self._encryption)["UploadId"])

    def put_part(self, path: str, upload: str, number: int, body: bytes) -> str:
        reply = self._call("upload_part", path, UploadId=upload, PartNumber=number, Body=body)
        return str(reply["ETag"])

    def complete(self, path: str, upload: str, parts: list[str]) -> None:
        listed = [{"PartNumber": number, "ETag": tag} for number, tag in enumerate(parts, 1)]
        self._call(
            "complete_multipart_upload", path, UploadId=upload, MultipartUpload={"Parts": listed}
        )

    def abort(self, path: str, upload: str) -> None:
        self._call("abort_multipart_upload", path, UploadId=upload)
