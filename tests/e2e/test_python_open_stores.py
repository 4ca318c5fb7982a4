"""deltawarden.open on object stores, and delta-rs's storage_options."""

import os
import signal
import sys

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable

from deltawarden import Refused, StoreError, _files, _write
from deltawarden._storage_options import store_settings
from deltawarden._uploads import Upload
from harness import ROOT
from harness.clients import child_of
from harness.memory_cloud import MemoryCloud
from harness.scripted import Response

URLS = {"AWS_": "s3://lake/t", "AZURE_": "az://lake/t", "GOOGLE_": "gs://lake/t"}
# The names that object_store's builders take, by the setting that each must become.
NAMES = {
    "AWS_ACCESS_KEY_ID": "aws_access_key_id access_key_id",
    "AWS_CHECKSUM_ALGORITHM": "aws_checksum_algorithm checksum_algorithm",
    "AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE": "container_authorization_token_file",
    "AWS_CONTAINER_CREDENTIALS_FULL_URI": "container_credentials_full_uri",
    "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI": "container_credentials_relative_uri",
    "AWS_DEFAULT_REGION": "aws_default_region default_region",
    "AWS_ENDPOINT": "aws_endpoint endpoint",
    "AWS_ENDPOINT_URL": "aws_endpoint_url endpoint_url",
    "AWS_ENDPOINT_URL_S3": "aws_endpoint_url_s3",
    "AWS_ENDPOINT_URL_STS": "endpoint_url_sts",
    "AWS_METADATA_ENDPOINT": "metadata_endpoint",
    "AWS_REGION": "aws_region region",
    "AWS_REQUEST_PAYER": "request_payer",
    "AWS_ROLE_ARN": "role_arn",
    "AWS_ROLE_SESSION_NAME": "role_session_name",
    "AWS_SECRET_ACCESS_KEY": "secret_access_key",
    "AWS_SERVER_SIDE_ENCRYPTION": "server_side_encryption",
    "AWS_SESSION_TOKEN": "session_token",
    "AWS_SKIP_SIGNATURE": "skip_signature",
    "AWS_SSE_BUCKET_KEY_ENABLED": "sse_bucket_key_enabled",
    "AWS_SSE_CUSTOMER_KEY_BASE64": "sse_customer_key_base64",
    "AWS_SSE_KMS_KEY_ID": "sse_kms_key_id",
    "AWS_TOKEN": "aws_token token",
    "AWS_VIRTUAL_HOSTED_STYLE_REQUEST": "virtual_hosted_style_request",
    "AWS_WEB_IDENTITY_TOKEN_FILE": "web_identity_token_file",
    "AZURE_AUTHORITY_HOST": "authority_host",
    "AZURE_AUTHORITY_ID": "authority_id",
    "AZURE_CLIENT_ID": "azure_client_id client_id",
    "AZURE_CLIENT_SECRET": "client_secret",
    "AZURE_CREDENTIAL_TYPE": "credential_type",
    "AZURE_ENDPOINT": "azure_endpoint endpoint",
    "AZURE_FABRIC_TOKEN_SERVICE_URL": "fabric_token_service_url",
    "AZURE_FEDERATED_TOKEN_FILE": "federated_token_file",
    "AZURE_IDENTITY_ENDPOINT": "identity_endpoint",
    "AZURE_MSI_ENDPOINT": "msi_endpoint",
    "AZURE_MSI_RESOURCE_ID": "msi_resource_id",
    "AZURE_OBJECT_ID": "object_id",
    "AZURE_SKIP_SIGNATURE": "skip_signature",
    "AZURE_STORAGE_ACCESS_KEY": "azure_storage_access_key access_key",
    "AZURE_STORAGE_ACCOUNT_KEY": "azure_storage_account_key account_key",
    "AZURE_STORAGE_ACCOUNT_NAME": "account_name",
    "AZURE_STORAGE_ENCRYPTION_KEY": "encryption_key",
    "AZURE_STORAGE_MASTER_KEY": "master_key",
    "AZURE_STORAGE_SAS_KEY": "sas_key",
    "AZURE_STORAGE_SAS_TOKEN": "sas_token",
    "AZURE_STORAGE_TOKEN": "azure_storage_token bearer_token token",
    "AZURE_STORAGE_USE_EMULATOR": "use_emulator",
    "AZURE_TENANT_ID": "tenant_id",
    "AZURE_USE_AZURE_CLI": "use_azure_cli",
    "AZURE_USE_FABRIC_ENDPOINT": "use_fabric_endpoint",
    "GOOGLE_APPLICATION_CREDENTIALS": "application_credentials",
    "GOOGLE_BASE_URL": "base_url",
    "GOOGLE_BEARER_TOKEN": "bearer_token",
    "GOOGLE_SERVICE_ACCOUNT": "google_service_account service_account",
    "GOOGLE_SERVICE_ACCOUNT_KEY": "service_account_key",
    "GOOGLE_SERVICE_ACCOUNT_PATH": "service_account_path",
    "GOOGLE_SKIP_SIGNATURE": "skip_signature",
}
ONE = pa.table({"id": [1]})


def test_each_name_of_object_stores_becomes_a_setting_that_the_program_has():
    known = (ROOT / "storage/remote/settings.c").read_text()
    for setting, names in NAMES.items():
        assert f'"{setting}"' in known
        url = URLS[setting[: setting.index("_") + 1]]
        for name in (*names.split(), *names.upper().split(), setting):
            assert store_settings(url, {name: "value"}).values == {setting: "value"}


def test_options_of_another_shape_are_converted(tmp_path):
    settings = store_settings(
        "s3://lake/t",
        {
            "timeout": "1m 30s",
            "aws_connect_timeout": "500ms",
            "retry_timeout": "2h",
            "backoff_config.max_backoff": "1.5s",
            "max_retries": 3,
            "imdsv1_fallback": False,
            "aws_ca_bundle": tmp_path,
            "proxy_url": "http://127.0.0.1:1",
            "session_token": None,
            "bucket": "lake",
            "allow_http": True,
            "conditional_put": "etag",
            "allow_invalid_certificates": "false",
        },
    )
    assert settings.values == {
        "DELTAWARDEN_STORE_TIMEOUT": "90",
        "DELTAWARDEN_STORE_DEADLINE": "7200",
        "DELTAWARDEN_STORE_MAX_WAIT_MS": "1500",
        "DELTAWARDEN_STORE_RETRIES": "3",
        "AWS_EC2_METADATA_V1_DISABLED": "true",
        "AWS_CA_BUNDLE": str(tmp_path),
    }
    assert settings.environment["https_proxy"] == "http://127.0.0.1:1"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"regoin": "hush"}, r"(?s)storage_options\['regoin'\].*AWS_REGION"),
        ({"a b: [": "hush"}, "unknown key"),
        ({"AWS_S3_LOCKING_PROVIDER": "dynamodb"}, "could overwrite a commit"),
        ({"allow_invalid_certificates": "true"}, "is not supported"),
        ({"allow_http": "false", "endpoint": "http://127.0.0.1:1/hush"}, "has no TLS"),
        ({"region": "hush", "AWS_REGION": "other"}, "contradicts 'region'"),
        ({"bucket": "hush"}, "not the one in the table's URL"),
        ({"timeout": "hush"}, "not a duration"),
        ({"client_kwargs": {"hush": 1}}, "is a dict"),
        ({"sse_customer_key_base64": "hush"}, "not supported"),
    ],
)
def test_an_option_that_cannot_be_honoured_is_refused(open_table, options, message):
    with pytest.raises(StoreError, match=message) as refusal:
        open_table("s3://lake/t", options)
    assert "hush" not in str(refusal.value)


@pytest.mark.parametrize(
    ("url", "name", "reason"),
    [
        ("s3://lake/t", "AWS_S3_ALLOW_UNSAFE_RENAME", "create-if-absent"),
        ("s3://lake/t", "pool_idle_timeout", "no such setting"),
        ("s3://lake/t", "azure_storage_account_key", "another cloud"),
        ("file:///t", "region", "not in a cloud"),
    ],
)
def test_an_option_without_effect_gives_a_warning(open_table, url, name, reason):
    with pytest.warns(UserWarning, match=f"{name}.* has no effect: .*{reason}"):
        open_table(url, {name: "true"})


@pytest.mark.daemon
def test_a_first_write_does_not_bury_the_files_in_a_cloud(cloud, open_table, monkeypatch):
    monkeypatch.setattr(_write, "OTHER_CREATOR_SECONDS", 0)
    monkeypatch.setenv("AZURITE_BLOB_STORAGE_URL", cloud.endpoint)
    url, options = cloud.new_url(), cloud.deltars_options()
    handle = open_table(url, options)
    with Upload(handle._transport.child(), "day=1/000000_0") as file:
        pq.write_table(pa.table({"id": [7]}), file)
    with pytest.raises(Refused, match="holds Parquet files such as day=1/000000_0"):
        handle.write(pa.table({"id": [8], "day": [2]}))
    assert handle.convert().wait().details["added_files"] == 1


@pytest.mark.daemon
def test_delta_rs_and_we_take_the_same_options(cloud, open_table, monkeypatch):
    """The environment leads nowhere, and no cloud's library is there to do the writing."""
    monkeypatch.setitem(sys.modules, "deltawarden._stores", None)
    monkeypatch.setattr(_files, "SHARE_BYTES", 1 << 20)
    monkeypatch.setenv("AZURITE_BLOB_STORAGE_URL", cloud.endpoint)
    url, options = cloud.new_url(), cloud.deltars_options()
    noise = np.random.default_rng(1).integers(0, 2**62, 2_300_000)  # each file has several parts
    with open_table(url, options) as handle:
        handle.write(pa.table({"id": noise}), txn=("loader", 1))
        assert handle.write(ONE, txn=("loader", 1)).duplicate
        assert handle.write(ONE, dry_run=True).dry_run
        unused = handle.vacuum(retain_hours=0, force=True, dry_run=True).wait()
        assert unused.details["deleted_files"] == 0
    stored = DeltaTable(url, storage_options=options).to_pyarrow_dataset().to_table()["id"]
    assert np.array_equal(np.sort(stored), np.sort(noise))

    url = cloud.new_url()
    with open_table(url, options) as handle:
        handle.write(pa.table({"id": [1, 2], "day": ["a b", "é"]}), partition_by="day")
        handle.retype({"id": pa.string()})
    stored = DeltaTable(url, storage_options=options).to_pyarrow_dataset().to_table().sort_by("id")
    assert stored.to_pydict() == {"id": ["1", "2"], "day": ["a b", "é"]}


def test_uploads_are_encrypted_as_asked_and_their_failures_are_clear(open_table):
    with MemoryCloud("s3") as cloud:
        handle, keys = open_table(cloud.table, cloud.settings | {"sse_kms_key_id": "the-key"}), []

        def on_upload(act):
            def script(request):
                if request.method != "PUT" or ".parquet" not in request.target:
                    return cloud.answer(request)
                keys.append(request.headers["x-amz-server-side-encryption-aws-kms-key-id"])
                return act()

            cloud.script = script

        on_upload(lambda: Response(403, "<Error><Code>AccessDenied</Code></Error>"))
        with pytest.raises(StoreError, match="AccessDenied"):
            handle.write(ONE)
        child = child_of(handle)
        on_upload(lambda: os.kill(child, signal.SIGKILL) or Response(500))
        with pytest.raises(StoreError, match="Nothing was committed"):
            handle.write(ONE)
        assert (set(keys), cloud.objects) == ({"the-key"}, {})


def test_a_stream_that_breaks_leaves_nothing_in_the_store(open_table, monkeypatch):
    monkeypatch.setattr(_files, "BUFFER_BYTES", 1 << 20)
    batch = pa.record_batch({"id": np.random.default_rng(1).integers(0, 2**62, 1_300_000)})

    def batches():
        yield batch
        raise OSError("the source broke")

    with MemoryCloud("s3") as cloud, open_table(cloud.table, cloud.settings) as handle:
        with pytest.raises(OSError, match="the source broke"):
            handle.write(pa.RecordBatchReader.from_batches(batch.schema, batches()))
        assert any("partNumber" in request.query for request in cloud.take())
        assert cloud.objects == {}
