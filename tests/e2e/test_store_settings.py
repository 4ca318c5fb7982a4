"""Locations and settings of stores: which are refused, and that each is documented."""

import json
import re

import pytest

from harness import ROOT, run
from harness.store_settings import SECRET, TOKEN, settings_for


@pytest.mark.parametrize(
    ("location", "settings", "words"),
    [
        ("hdfs://lake/t", {}, "hdfs://"),
        ("s3:///t", {}, "bucket"),
        (f"s3://id:{TOKEN}@bucket/t", {}, "not in a URL"),
        (f"az://lake/t?sv=1&sig={TOKEN}", {}, "AZURE_STORAGE_SAS_TOKEN"),
        ("s3://bucket/a/../b", {}, "'..'"),
        ("s3://bucket/t", {"AWS_REGOIN": "x"}, "did you mean AWS_REGION?"),
        ("s3://bucket/t", {"AWS_REGION": "x/#"}, "region"),
        ("s3://bucket/t", {"AWS_ENDPOINT_URL": f"http://u:{TOKEN}@localhost"}, "plain http"),
        ("s3://bucket/t", {"DELTAWARDEN_STORE_TIMEOUT": "soon"}, "from 1 to 3600"),
        ("az://lake/t", {"AZURE_STORAGE_ACCOUNT_KEY": SECRET}, "AZURE_STORAGE_ACCOUNT_NAME"),
        ("az://lake/t", {"AZURE_STORAGE_CONNECTION_STRING": TOKEN}, "neither AccountName"),
        ("abfss://lake@b.dfs.localhost/t", {"AZURE_STORAGE_ACCOUNT_NAME": "a"}, "another account"),
        ("s3://bucket/t", {"AWS_SERVER_SIDE_ENCRYPTION": "kms"}, "must be aws:kms"),
        ("s3://b/t", {"AWS_SERVER_SIDE_ENCRYPTION": "AES256", "AWS_SSE_KMS_KEY_ID": "k"}, "since"),
        ("s3://bucket/t", {"AWS_SSE_CUSTOMER_KEY_BASE64": TOKEN}, "customer-provided"),
        ("az://lake/t", {"AZURE_STORAGE_ENCRYPTION_KEY": TOKEN}, "customer-provided"),
        ("https://a.blob.core.windows.net.localhost/lake/t", {}, "Azure storage account"),
        (f"https://a.blob.core.windows.net/lake/t?sig={TOKEN}", {}, "AZURE_STORAGE_SAS_TOKEN"),
        ("https://a.blob.core.windows.net/lake/%2E%2E/t", {}, "'..'"),
        ("gs://lake/t", {"GOOGLE_SERVICE_ACCOUNT_KEY": '{"private_key": ' + TOKEN}, "not JSON"),
        ("gs://lake/t", {"GOOGLE_APPLICATION_CREDENTIALS": TOKEN}, "cannot read the file"),
    ],
)
def test_a_bad_location_or_setting_is_refused_without_its_secret(
    open_store, location, settings, words
):
    answer = open_store(location, settings).opened
    assert words in answer["message"] + answer["hint"]
    assert TOKEN not in str(answer)


def test_every_setting_and_error_is_documented():
    page = (ROOT / "docs/stores.md").read_text()
    remote = ROOT / "storage/remote"
    settings = re.findall(r'"([A-Z][A-Z0-9_]+)"', (remote / "settings.c").read_text())
    rows = re.findall(r"DW_CAUSE_\w+\] =\s+{DW_ERR_(\w+)", (remote / "diagnose.c").read_text())
    table = (ROOT / "include/dw/error_table.h").read_text()
    codes = dict(re.findall(r'\((\w+), "(\w+)"', table))
    errors = [codes[name] for name in rows]
    assert settings
    assert errors
    assert [name for name in settings if not re.search(f"`{name}[`=]", page)] == []
    storage_errors = (ROOT / "docs/errors.md").read_text()
    assert [code for code in errors if f"| `{code}` |" not in storage_errors] == []


def test_check_config_refuses_a_store_that_the_daemon_would(scripted, tmp_path):
    server = scripted()
    tables = [
        {"uri": f"az://lake/t?sig={TOKEN}"},
        {"uri": f"s3://id:{TOKEN}@lake/t"},
        {"uri": "s3://lake/t", "storage": {"DELTAWARDEN_STORE_RETRIES": "many"}},
        {"uri": "s3://lake/t", "storage": {"AWS_ENDPOINT_URL_S3": f"{server.url}/?{TOKEN}"}},
        {"uri": "gs://lake/t", "storage": {"GOOGLE_SERVICE_ACCOUNT_KEY": TOKEN}},
        {"uri": "s3://lake/t", "storage": settings_for("s3", server.url)},
        {"uri": "az://account-is-in-the-services-environment/t"},
    ]
    lines = [f"- {json.dumps(table | {'name': f't{n}'})}" for n, table in enumerate(tables)]
    (tmp_path / "c.yaml").write_text("\n".join(["tables:", *lines]))
    env = {"AZURE_STORAGE_ENDPOINT": None}
    result = run("check-config", tmp_path / "c.yaml", "--json", env=env, code=2)
    assert [error["line"] for error in result.json["errors"]] == [2, 3, 4, 5, 6]
    assert TOKEN not in result.out + result.err
    assert server.take() == []
