"""Table.write on object stores: on the emulators, and through stand-ins that record requests."""

import base64
import hmac
import io
import json
import os
import random
import re
import subprocess
import sys
import urllib.request
from types import SimpleNamespace
from urllib.parse import parse_qsl, urlencode

import pyarrow as pa
import pyarrow.fs
import pytest
from botocore.awsrequest import AWSResponse
from botocore.httpsession import URLLib3Session

from deltawarden import Client, Refused, StoreError, WardenError, _stores
from deltawarden._stores import upload
from harness import ROOT, deltars_rows, schema
from harness.emulators import BUCKET
from harness.program import run_installed
from harness.scripted import Proxy, Response

ONE = pa.table({"id": [1], "p": ["a b%+é=/"], "blob": [b""]})
KEY = {"AZURE_STORAGE_ACCOUNT_KEY": "a2V5"}
KMS = {"AWS_SERVER_SIDE_ENCRYPTION": "aws:kms", "AWS_SSE_KMS_KEY_ID": "job-key"}
TABLE_KEY = {"encryption": "aws:kms", "encryption_key": "table-key"}
SSE = "x-amz-server-side-encryption"
SSE_HEADERS = (SSE, f"{SSE}-aws-kms-key-id", f"{SSE}-bucket-key-enabled")


@pytest.fixture
def settings(monkeypatch):
    """settings(dict) changes the environment. None removes a variable."""

    def apply(values):
        for name, value in values.items():
            if value is None:
                monkeypatch.delenv(name, raising=False)
            else:
                monkeypatch.setenv(name, str(value))

    # Should a setting be ignored, the request for a cloud's own host ends at a closed port.
    closed = os.environ["AWS_ENDPOINT_URL_STS"]
    apply({"https_proxy": closed, "http_proxy": closed, "no_proxy": "127.0.0.1"})
    apply({"DELTAWARDEN_STORE_RETRIES": 0})
    return apply


def served(serve, url, storage):
    daemon = serve(config={"tables": [{"name": "t", "uri": url, "storage": storage}]})
    handle = Client(daemon.url).table("t")
    handle.create(schema(id="long", p="string", blob="binary"), partition_by=["p"])
    return handle


def large_rows():
    """Three parts of an upload."""
    blobs = [random.Random(seed).randbytes(1 << 20) for seed in range(17)]
    return pa.table({"id": range(2, 19), "p": ["large"] * 17, "blob": blobs})


def open_folder(location, filesystem=None, **of_daemon):
    status = dict.fromkeys(("endpoint", "encryption", "encryption_key", "encryption_bucket_key"))
    status |= of_daemon
    return _stores.open_folder(SimpleNamespace(location=location, **status), filesystem)


def put(location, body=b"rows", **of_daemon):
    filesystem, folder = open_folder(location, **of_daemon)
    with filesystem.open_output_stream(f"{folder}/f", compression=None) as sink:
        sink.write(body)


def test_rows_reach_each_emulator_and_refused_ones_are_removed(cloud, serve, settings):
    url = cloud.new_url()
    handle = served(serve, url, cloud.settings())
    settings(cloud.settings())
    rows = pa.concat_tables([ONE, large_rows()])
    assert handle.write(rows).findings == []
    with pytest.raises(Refused) as refusal:
        handle.write(pa.table({"p": ["x"], "new": [1]}))
    found = deltars_rows(url, storage_options=cloud.deltars_options())
    assert sorted(found, key=lambda row: row["id"]) == rows.to_pylist()
    path = re.search(r"p=x/part-[-\w]+\.snappy\.parquet", str(refusal.value))[0]
    with pytest.raises(WardenError, match="does not exist"):
        handle.append([path], dry_run=True)


def account_sas(azure):
    fields = {"sp": "wd", "ss": "b", "srt": "o", "se": "2099-01-01T00:00:00Z", "sv": "2019-12-12"}
    lines = ["test", "wd", "b", "o", "", fields["se"], "", "", fields["sv"], ""]
    signature = hmac.digest(base64.b64decode(azure.key), "\n".join(lines).encode(), "sha256")
    return urlencode(fields | {"sig": base64.b64encode(signature)})


def test_azurite_takes_a_sas_that_can_only_write_and_a_connection_string(azure, serve, settings):
    url, endpoint = azure.new_url(), f"{azure.endpoint}/test"
    handle = served(serve, url, azure.settings())
    sas = account_sas(azure)
    settings({"AZURE_STORAGE_ENDPOINT": endpoint, "AZURE_STORAGE_SAS_TOKEN": f"?{sas}"})
    handle.write(ONE)
    settings({"AZURE_STORAGE_SAS_TOKEN": sas.replace("sp=wd", "sp=rwd")})
    with pytest.raises(StoreError, match="403") as failure:
        handle.write(ONE)
    assert "sig=" not in str(failure.value)
    connection = f"AccountName=test;AccountKey={azure.key};BlobEndpoint={endpoint};"
    settings({"AZURE_STORAGE_ENDPOINT": None, "AZURE_STORAGE_CONNECTION_STRING": connection})
    handle.write(ONE)
    assert deltars_rows(url, storage_options=azure.deltars_options()) == ONE.to_pylist() * 2


def test_a_tables_own_settings_in_the_daemon_reach_the_job(s3, serve, settings):
    def without_encryption(request):
        """SeaweedFS has no key service."""
        if request.method != "PUT":
            return proxy.forward(request)
        s3.signed("PUT", request.target.removeprefix(f"/{BUCKET}"), request.body)
        return Response(200, headers={"ETag": "tag"})

    url = s3.new_url()
    served(serve, url, s3.settings())
    with Proxy(s3.port) as proxy:
        proxy.script = without_encryption
        storage = s3.settings(proxy.url) | KMS | {"AWS_SSE_BUCKET_KEY_ENABLED": "true"}
        daemon = serve(config={"tables": [{"name": "t", "uri": url, "storage": storage}]})
        handle = Client(daemon.url).table("t")
        settings(s3.settings() | {"AWS_ENDPOINT_URL": None})
        with pytest.raises(StoreError, match=proxy.url):
            handle.write(ONE)
        settings(s3.settings(proxy.url))
        proxy.take()
        handle.write(ONE, dry_run=True)
    (sent,) = [request for request in proxy.requests if request.method == "PUT"]
    assert [sent.headers[name] for name in SSE_HEADERS] == ["aws:kms", "job-key", "true"]


def test_a_failed_part_aborts_the_upload_and_commits_nothing(s3, serve, settings):
    handle = served(serve, s3.new_url(), s3.settings())
    with Proxy(s3.port) as proxy:
        proxy.script = lambda request: (
            Response(500) if request.query.get("partNumber") == "2" else proxy.forward(request)
        )
        settings(s3.settings(proxy.url))
        with pytest.raises(StoreError, match="500"):
            handle.write(large_rows())
    of_upload = [request.method for request in proxy.requests if "uploadId" in request.query]
    assert of_upload == ["PUT", "PUT", "PUT", "DELETE"]
    assert handle.status().num_files == 0


@pytest.fixture
def sent(monkeypatch, settings):
    """What would have gone to Azure: each request, or the arguments of pyarrow's file system."""
    found = []

    def record(_opener, request, timeout):
        found.append(request)
        body = json.dumps({"access_token": "from-entra"}).encode()
        return urllib.request.addinfourl(io.BytesIO(body), {}, request.full_url, 200)

    def record_pyarrow(*account, **options):
        return {"account": account, **options}

    monkeypatch.setattr(urllib.request.OpenerDirector, "open", record)
    stand_in = SimpleNamespace(AzureFileSystem=record_pyarrow, GcsFileSystem=record_pyarrow)
    monkeypatch.setattr(_stores.azure, "fs", stand_in)
    monkeypatch.setattr(_stores.gcs, "fs", stand_in)
    settings({"AZURE_STORAGE_ENDPOINT": None, "STORAGE_EMULATOR_HOST": None})
    return found


HOSTS = {
    "acct.dfs.core.windows.net": "acct.blob.core.windows.net",
    "acct.dfs.core.usgovcloudapi.net": "acct.blob.core.usgovcloudapi.net",
    "acct.blob.core.chinacloudapi.cn": "acct.blob.core.chinacloudapi.cn",
    "acct.z12.dfs.storage.azure.net": "acct.z12.blob.storage.azure.net",
    "acct.privatelink.dfs.core.windows.net": "acct.privatelink.blob.core.windows.net",
    "onelake.dfs.fabric.microsoft.com": "onelake.blob.fabric.microsoft.com",
    "0f3a.z0f.dfs.fabric.microsoft.com": "0f3a.z0f.blob.fabric.microsoft.com",
}


@pytest.mark.parametrize("host", HOSTS)
def test_an_azure_table_is_written_in_its_own_cloud(sent, settings, host):
    options, folder = open_folder(f"abfss://c@{host}/t")
    assert folder == "c/t"
    assert options["account"][0] + options["blob_storage_authority"] == HOSTS[host]
    assert options["account"][0] + options["dfs_storage_authority"] == host.replace("blob", "dfs")
    settings({"AZURE_STORAGE_TOKEN": "ready"})
    put(f"abfss://c@{host}/t")
    (request,) = sent
    assert request.full_url == f"https://{HOSTS[host]}/c/t/f"
    assert request.get_header("Authorization") == "Bearer ready"


@pytest.mark.parametrize(
    ("values", "url"),
    [
        ({"AZURE_STORAGE_ACCOUNT": "a"}, "https://a.blob.core.windows.net"),
        ({"AZURE_ENDPOINT": "https://gateway.invalid:8443/x/"}, "https://gateway.invalid:8443/x"),
        (
            {"AZURE_STORAGE_ACCOUNT_NAME": "onelake", "AZURE_USE_FABRIC_ENDPOINT": "true"},
            "https://onelake.blob.fabric.microsoft.com",
        ),
        (
            {"AZURE_STORAGE_CONNECTION_STRING": "AccountName=a;EndpointSuffix=core.cloud.invalid"},
            "https://a.blob.core.cloud.invalid",
        ),
        (
            {"AZURE_STORAGE_USE_EMULATOR": "1", "AZURITE_BLOB_STORAGE_URL": "http://e.invalid"},
            "http://e.invalid/devstoreaccount1",
        ),
        (
            {
                "AZURE_STORAGE_CONNECTION_STRING": "UseDevelopmentStorage=true;"
                "DevelopmentStorageProxyUri=http://e.invalid"
            },
            "http://e.invalid/devstoreaccount1",
        ),
    ],
)
def test_an_azure_endpoint_comes_from_the_settings(sent, settings, values, url):
    settings(values | {"AZURE_STORAGE_SAS_KEY": "sig=a%2Bb"})
    put("az://c/t")
    assert [request.full_url for request in sent] == [f"{url}/c/t/f?sig=a%2Bb"]


def test_a_named_azure_identity_is_the_one_that_writes(scripted, settings, tmp_path):
    entra, blobs = scripted(), scripted(lambda request: Response(201))
    entra.play(Response(200, {"access_token": "granted"}))
    (tmp_path / "jwt").write_text("federated\n")
    (tmp_path / "az").write_text("""#!/bin/sh\necho '{"accessToken": "from-cli"}'\n""")
    (tmp_path / "az").chmod(0o755)
    settings({"AZURE_STORAGE_ENDPOINT": blobs.url, "AZURE_STORAGE_AUTHORITY_HOST": entra.url})
    settings({"AZURE_USE_AZURE_CLI": "true", "PATH": tmp_path})
    put("az://c/t")
    settings({"AZURE_STORAGE_TENANT_ID": "tenant", "AZURE_STORAGE_CLIENT_ID": "app"})
    settings({"AZURE_FEDERATED_TOKEN_FILE": tmp_path / "jwt"})
    put("az://c/t")
    settings({"AZURE_STORAGE_CLIENT_SECRET": "hush"})
    put("az://c/t")
    federated, secret = entra.take()
    assert federated.form["client_assertion"] == "federated"
    assert (secret.path, secret.form["client_id"]) == ("/tenant/oauth2/v2.0/token", "app")
    assert secret.form["client_secret"] == "hush"
    tokens = [request.headers["Authorization"] for request in blobs.take()]
    assert tokens == ["Bearer from-cli", "Bearer granted", "Bearer granted"]

    entra.play(Response(401, {"error_description": "hush", "error_codes": [7000222]}))
    with pytest.raises(StoreError, match="AADSTS7000222") as failure:
        put("az://c/t")
    assert "hush" not in str(failure.value)
    assert blobs.take() == []


@pytest.mark.parametrize(
    ("name", "parameter"),
    [
        ("AZURE_STORAGE_CLIENT_ID", "client_id"),
        ("AZURE_OBJECT_ID", "object_id"),
        ("AZURE_MSI_RESOURCE_ID", "msi_res_id"),
    ],
)
def test_a_named_managed_identity_is_asked_for(scripted, settings, name, parameter):
    metadata, blobs = scripted(), scripted(lambda request: Response(201))
    metadata.play(Response(200, {"access_token": "granted"}), Response(400))
    settings({"AZURE_POD_IDENTITY_AUTHORITY_HOST": metadata.url, name: "loader"})
    settings({"AZURE_STORAGE_ENDPOINT": blobs.url})
    put("az://c/t")
    assert metadata.take()[0].query[parameter] == "loader"
    with pytest.raises(StoreError, match="managed identity service gave no token"):
        put("az://c/t")
    assert [request.headers["Authorization"] for request in blobs.requests] == ["Bearer granted"]


@pytest.mark.parametrize("logged_in", ["loader", "someone-else"])
def test_a_client_id_alone_takes_a_login_only_if_it_is_its_own(
    scripted, settings, tmp_path, logged_in
):
    metadata, blobs = scripted(), scripted(lambda request: Response(201))
    metadata.play(Response(200, {"access_token": "managed"}))
    claims = base64.urlsafe_b64encode(json.dumps({"appid": logged_in}).encode())
    token = f"head.{claims.decode().rstrip('=')}.signature"
    printed = json.dumps({"accessToken": token})
    (tmp_path / "az").write_text(f"#!/bin/sh\necho \"$@\" >{tmp_path}/asked\necho '{printed}'\n")
    (tmp_path / "az").chmod(0o755)
    settings({"AZURE_POD_IDENTITY_AUTHORITY_HOST": metadata.url, "PATH": tmp_path})
    settings({"AZURE_STORAGE_ENDPOINT": blobs.url})
    settings({"AZURE_CLIENT_ID": "loader", "AZURE_TENANT_ID": "tenant"})
    put("az://c/t")
    expected = token if logged_in == "loader" else "managed"
    assert blobs.take()[0].headers["Authorization"] == f"Bearer {expected}"
    assert "--tenant tenant" in (tmp_path / "asked").read_text()


def test_an_azure_certificate_is_left_to_pyarrow_alone(sent, settings, tmp_path):
    _stores.azure.fs.FileSystem = SimpleNamespace(from_uri=lambda url: (url, ""))
    location, pem = "abfss://c@acct.dfs.core.usgovcloudapi.net/t", tmp_path / "loader.pem"
    settings({"AZURE_TENANT_ID": "tenant", "AZURE_CLIENT_ID": "loader"})
    for unusable in (tmp_path / "loader.pfx", pem):
        unusable.write_text("not a certificate")
        settings({"AZURE_CLIENT_CERTIFICATE_PATH": unusable})
        with pytest.raises(StoreError, match="AZURE_CLIENT_CERTIFICATE_PATH"):
            open_folder(location)
    request = ("req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=loader")
    pem.write_text(run_installed("openssl", *request, "-keyout", "-").out)
    url, _ = open_folder(location)
    assert url.startswith("abfs://acct.")
    assert dict(parse_qsl(url.partition("?")[2])) == {
        "blob_storage_authority": ".blob.core.usgovcloudapi.net",
        "dfs_storage_authority": ".dfs.core.usgovcloudapi.net",
        "credential_kind": "environment",
        "enable_tls": "true",
    }


def test_azure_is_asked_again_when_busy_and_a_redirect_is_not_followed(scripted, settings):
    blobs, elsewhere = scripted(), scripted()
    settings({"AZURE_STORAGE_ENDPOINT": blobs.url, "AZURE_STORAGE_TOKEN": "ready"})
    settings({"DELTAWARDEN_STORE_RETRIES": 1})
    blobs.play(Response(503), Response(201))
    put("az://c/t")
    assert [request.body for request in blobs.take()] == [b"rows", b"rows"]
    blobs.play(Response(307, headers={"Location": elsewhere.url}))
    with pytest.raises(StoreError, match="307"):
        put("az://c/t")
    assert elsewhere.requests == []


@pytest.fixture
def amazon(scripted, settings):
    """A server that takes every upload, with keys for it in the environment."""

    def answer(request):
        begun = "<Result><UploadId>1</UploadId></Result>" if request.method == "POST" else ""
        return Response(200, begun, {"ETag": "tag"})

    server = scripted(answer)
    settings({"AWS_ENDPOINT_URL": None, "AWS_ENDPOINT": server.url})
    settings({"AWS_ACCESS_KEY_ID": "job", "AWS_SECRET_ACCESS_KEY": "hush"})
    return server


@pytest.mark.parametrize(
    ("values", "of_daemon", "expected"),
    [
        ({}, {}, (None, None, None)),
        ({"AWS_SERVER_SIDE_ENCRYPTION": "AES256"}, {}, ("AES256", None, None)),
        (KMS | {"AWS_SSE_BUCKET_KEY_ENABLED": "true"}, {}, ("aws:kms", "job-key", "true")),
        ({"AWS_SSE_KMS_KEY_ID": "job-key"}, {"encryption": "AES256"}, ("aws:kms", "job-key", None)),
        (KMS, TABLE_KEY, ("aws:kms", "table-key", None)),
        ({}, TABLE_KEY, ("aws:kms", "table-key", None)),
        (
            {"AWS_SERVER_SIDE_ENCRYPTION": "AES256"},
            {"encryption": "aws:kms"},
            ("aws:kms", None, None),
        ),
    ],
)
def test_every_s3_upload_asks_for_encryption(
    amazon, settings, monkeypatch, values, of_daemon, expected
):
    monkeypatch.setattr(upload, "PART_BYTES", 10)
    settings(values | {"AWS_REQUEST_PAYER": "true"})
    for body in (b"small", b"in several parts"):
        put("s3://b/t", body, **of_daemon)
        requests = amazon.take()
        assert tuple(requests[0].headers[name] for name in SSE_HEADERS) == expected
        assert {request.headers["x-amz-request-payer"] for request in requests} == {"requester"}


def test_a_file_system_that_cannot_encrypt_is_refused(amazon, settings):
    own = pyarrow.fs.S3FileSystem(anonymous=True, region="x", endpoint_override=amazon.url)
    assert open_folder("s3://b/t", own) == (own, "b/t")
    for location in ("s3://b/t", "az://b/t", "gs://b/t"):
        with pytest.raises(StoreError, match="ask for encryption"):
            open_folder(location, own, **TABLE_KEY)
    settings(KMS)
    with pytest.raises(StoreError, match="ask for encryption"):
        open_folder("s3://b/t", own)


@pytest.mark.parametrize(
    ("endpoint", "url", "region"),
    [
        ("s3.us-gov-west-1.amazonaws.com", "lake.s3.us-gov-west-1.amazonaws.com", "us-gov-west-1"),
        ("s3.cn-north-1.amazonaws.com.cn", "lake.s3.cn-north-1.amazonaws.com.cn", "cn-north-1"),
        ("store.invalid:9000", "store.invalid:9000/lake", "eu-west-1"),
        ("lake.s3.ap-south-2.store.invalid", "lake.s3.ap-south-2.store.invalid", "ap-south-2"),
    ],
)
def test_a_job_that_names_no_s3_endpoint_takes_the_daemons(
    amazon, settings, monkeypatch, endpoint, url, region
):
    def record(_session, request):
        requests.append(request)
        return AWSResponse(request.url, 200, {}, SimpleNamespace(stream=lambda: [b""]))

    requests = []
    monkeypatch.setattr(URLLib3Session, "send", record)
    settings({"AWS_ENDPOINT": None, "AWS_REGION": "eu-west-1"})
    put("s3://lake/t", endpoint=f"https://{endpoint}")
    assert [request.url for request in requests] == [f"https://{url}/t/f"]
    assert f"/{region}/s3/".encode() in requests[0].headers["Authorization"]


def test_a_job_takes_the_daemons_azure_endpoint_and_scope(sent, settings):
    settings({"AZURE_STORAGE_TOKEN": "ready"})
    put("az://c/t", endpoint="https://a.blob.core.usgovcloudapi.net", encryption_key="finance")
    (request,) = sent
    assert request.full_url == "https://a.blob.core.usgovcloudapi.net/c/t/f"
    assert request.get_header("X-ms-encryption-scope") == "finance"


@pytest.mark.parametrize("scheme", ["s3", "az", "gs"])
def test_a_job_never_takes_an_endpoint_without_tls_from_the_daemon(sent, settings, scheme):
    settings({"AWS_ENDPOINT_URL": None})
    with pytest.raises(StoreError, match="you name no endpoint"):
        open_folder(f"{scheme}://b/t", endpoint="http://store.invalid")


def test_a_named_aws_identity_and_endpoint_are_the_ones_used(amazon, scripted, settings, tmp_path):
    sts, metadata = scripted(), scripted()
    keys = "<AccessKeyId>role</AccessKeyId><SecretAccessKey>s</SecretAccessKey>"
    found = f"<Credentials>{keys}<SessionToken>t</SessionToken></Credentials>"
    sts.play(Response(200, f"<R><AssumeRoleResult>{found}</AssumeRoleResult></R>"))
    role = "arn:aws:iam::111122223333:role/loader"
    settings({"AWS_IAM_ROLE_ARN": role, "AWS_ENDPOINT_URL_STS": sts.url, "AWS_REGION": "eu-west-1"})
    put("s3://b/t")
    assert sts.take()[0].form["RoleArn"] == role
    assert re.search("=role/.*/eu-west-1/", amazon.take()[0].headers["Authorization"])

    (tmp_path / "config").write_text(
        f"[profile lake]\nendpoint_url={amazon.url}\nregion=eu-north-1\n"
        "aws_access_key_id=profile\naws_secret_access_key=s\n"
        "[profile broken]\ncredential_process=/bin/false\n"
        "[profile half]\nsource_profile=lake\n[profile plain]\nregion=eu-north-1\n"
    )
    unset = ("AWS_IAM_ROLE_ARN", "AWS_REGION", "AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY")
    settings(dict.fromkeys(unset) | {"AWS_CONFIG_FILE": tmp_path / "config"})
    settings({"AWS_EC2_METADATA_SERVICE_ENDPOINT": metadata.url, "AWS_EC2_METADATA_DISABLED": None})
    for profile in ("broken", "missing"):
        settings({"AWS_PROFILE": profile})
        with pytest.raises(StoreError, match="cannot open s3://b"):
            put("s3://b/t")
    for values in ({"AWS_PROFILE": "half"}, {"AWS_PROFILE": "plain", "AWS_ROLE_ARN": role}):
        settings(values)
        with pytest.raises(StoreError, match="the rest of that identity"):
            put("s3://b/t")
    assert metadata.requests == amazon.requests == []
    settings({"AWS_PROFILE": "lake", "AWS_ENDPOINT": None})
    put("s3://b/t")
    assert re.search("=profile/.*/eu-north-1/", amazon.take()[0].headers["Authorization"])


def test_a_stray_aws_variable_does_not_stop_a_working_identity(amazon, settings, tmp_path):
    settings({"AWS_PROFILE": "missing", "AWS_ROLE_ARN": "arn:aws:iam::111122223333:role/other"})
    put("s3://b/t")
    (tmp_path / "keys").write_text("[lake]\naws_access_key_id=profile\naws_secret_access_key=s\n")
    settings({"AWS_SHARED_CREDENTIALS_FILE": tmp_path / "keys", "AWS_PROFILE": "lake"})
    settings({"AWS_ACCESS_KEY_ID": None})
    put("s3://b/t")
    signers = [re.search(r"=(\w+)/", seen.headers["Authorization"])[1] for seen in amazon.take()]
    assert signers == ["job", "profile"]


@pytest.fixture(params=["absent", "old"])
def without_botocore(request, monkeypatch):
    old = SimpleNamespace(Config=SimpleNamespace(OPTION_DEFAULTS={}))
    monkeypatch.setitem(sys.modules, "botocore.config", old if request.param == "old" else None)


def test_pyarrow_alone_writes_to_s3(s3, serve, settings, without_botocore):
    url = s3.new_url()
    handle = served(serve, url, s3.settings())
    settings(s3.settings() | {"AWS_PROFILE": "missing"})
    assert open_folder(url)[0].type_name == "s3"
    handle.write(ONE)
    settings({"AWS_PROFILE": None})
    assert deltars_rows(url, storage_options=s3.deltars_options()) == ONE.to_pylist()


def test_pyarrow_alone_refuses_what_it_would_ignore(amazon, settings, without_botocore, tmp_path):
    with pytest.raises(StoreError, match="encryption needs botocore"):
        open_folder("s3://b/t", **TABLE_KEY)
    for name, value in (KMS | {"AWS_IAM_ROLE_ARN": "arn", "AWS_REQUEST_PAYER": "true"}).items():
        settings({name: value})
        with pytest.raises(StoreError, match="needs botocore"):
            open_folder("s3://b/t")
        settings({name: None})
    (tmp_path / "config").write_text("[profile role]\nrole_arn=arn\n[profile own]\nservices=s\n")
    settings({"AWS_CONFIG_FILE": tmp_path / "config", "AWS_ACCESS_KEY_ID": None})
    settings({"AWS_ENDPOINT": None})
    for profile, cause in (("role", "role_arn"), ("own", "services"), ("missing", "not exist")):
        settings({"AWS_PROFILE": profile})
        with pytest.raises(StoreError, match=cause):
            open_folder("s3://b/t")


# In a process of its own, because pyarrow reads the profiles once.
WRITE_AS_EACH_PROFILE = """
import contextlib, os, sys, types
sys.modules["botocore"] = None
from deltawarden import _stores
table = types.SimpleNamespace(location="s3://b/t", endpoint=None, encryption=None,
                              encryption_key=None, encryption_bucket_key=False)
for os.environ["AWS_PROFILE"] in sys.argv[1:]:
    filesystem, _ = _stores.open_folder(table, None)
    with contextlib.suppress(OSError):
        filesystem.open_output_stream("b/" + os.environ["AWS_PROFILE"])
"""


def test_pyarrow_alone_is_the_machine_only_if_no_one_else_is_named(scripted, settings, tmp_path):
    keys = {"AccessKeyId": "machine", "SecretAccessKey": "s", "Token": "t"}
    agent = scripted(lambda _: Response(200, keys | {"Expiration": "2099-01-01T00:00:00Z"}))
    store = scripted(lambda _: Response(403))
    (tmp_path / "keys").write_text("[lake]\naws_access_key_id=profile\naws_secret_access_key=s\n")
    (tmp_path / "config").write_text(
        "[profile broken]\ncredential_process=/bin/false\n[profile plain]\nregion=eu-west-1\n"
    )
    settings({"AWS_CONFIG_FILE": tmp_path / "config", "AWS_ENDPOINT_URL": store.url})
    settings({"AWS_SHARED_CREDENTIALS_FILE": tmp_path / "keys"})
    settings({"AWS_CONTAINER_CREDENTIALS_FULL_URI": agent.url})
    settings({"PYTHONPATH": ROOT / "clients/python/src"})
    command = [sys.executable, "-c", WRITE_AS_EACH_PROFILE, "lake", "broken", "plain"]
    subprocess.run(command, check=True)
    signers = {
        seen.path: re.findall(r"Credential=(\w+)/", seen.headers["Authorization"] or "")
        for seen in store.take()
    }
    assert signers == {"/b/lake": ["profile"], "/b/broken": [], "/b/plain": ["machine"]}


def test_google_settings_reach_pyarrow(sent, settings, tmp_path):
    def options(**of_daemon):
        found, _ = open_folder("gs://b/t", **of_daemon)
        return {name: found.get(name) for name in ("scheme", "endpoint_override", "anonymous")}

    def expected(scheme, address, anonymous=None):
        return {"scheme": scheme, "endpoint_override": address, "anonymous": anonymous}

    assert options() == expected(None, None)
    assert options(endpoint="https://daemon.invalid") == expected("https", "daemon.invalid")
    settings({"STORAGE_EMULATOR_HOST": "emulator.invalid:4443"})
    assert options() == expected("http", "emulator.invalid:4443", True)
    settings({"GOOGLE_BASE_URL": "https://private.invalid/storage/v1/"})
    assert options() == expected("https", "private.invalid")
    key = tmp_path / "key.json"
    key.write_text('{"client_email": "loader"}')
    settings({"GOOGLE_SERVICE_ACCOUNT": key, "GOOGLE_APPLICATION_CREDENTIALS": key})
    assert options() == expected("https", "private.invalid")
    settings({"GOOGLE_SERVICE_ACCOUNT": "loader@lake.iam.gserviceaccount.com"})
    assert options() == expected("https", "private.invalid")
    settings({"GOOGLE_SERVICE_ACCOUNT_KEY": '{"gcs_base_url": "http://k", "disable_oauth": true}'})
    settings({"GOOGLE_BASE_URL": None})
    assert options() == expected("http", "k", True)


def test_a_google_bearer_token_and_kms_key_are_sent(scripted, settings):
    server = scripted(lambda request: Response(403))
    settings({"STORAGE_EMULATOR_HOST": server.url, "GOOGLE_BEARER_TOKEN": "ready"})
    with pytest.raises(OSError, match="PERMISSION_DENIED"):
        put("gs://b/t", encryption_key="projects/p/cryptoKeys/k")
    assert server.requests[0].query["kmsKeyName"] == "projects/p/cryptoKeys/k"
    assert {request.headers["Authorization"] for request in server.requests} == {"Bearer ready"}


@pytest.mark.parametrize(
    ("location", "values", "cause"),
    [
        ("s3://b/t", {"AWS_SSE_CUSTOMER_KEY_BASE64": "hush"}, "AWS_SSE_CUSTOMER_KEY_BASE64"),
        ("s3://b/t", {"AWS_SERVER_SIDE_ENCRYPTION": "kms"}, "cannot be kms"),
        ("s3://b/t", KMS | {"AWS_SERVER_SIDE_ENCRYPTION": "AES256"}, "with a KMS key"),
        ("s3://b/t", {"AWS_SECRET_ACCESS_KEY": "hush"}, "AWS_SECRET_ACCESS_KEY is set"),
        ("s3://b/t", {"AWS_ACCESS_KEY_ID": "job"}, "aws_secret_access_key"),
        ("s3://b/t", {"AWS_ENDPOINT_URL": "http://me:hush@e.invalid"}, "endpoint"),
        ("az://c/t", KEY, "no Azure storage account"),
        ("az://c@a/t", KEY | {"AZURE_STORAGE_ACCOUNT_NAME": "other"}, "settings are other's"),
        ("az://c@a/t", {"AZURE_STORAGE_ACCESS_KEY": "hush!"}, "not Base64"),
        ("az://c@a/t", {"AZURE_STORAGE_CONNECTION_STRING": "hush"}, "neither AccountName"),
        ("az://c@a/t", {"AZURE_STORAGE_TOKEN": "hush\nhush"}, "one line"),
        ("az://c@a/t", {"AZURE_CLIENT_SECRET": "hush"}, "needs AZURE_TENANT_ID"),
        ("az://c@a/t", {"AZURE_USE_AZURE_CLI": "true", "PATH": "/nonexistent"}, "Azure CLI"),
        ("az://c@a/t", KEY | {"AZURE_CREDENTIAL_TYPE": "sas_token"}, "no such credential"),
        ("az://c@a/t", {"AZURE_STORAGE_ENCRYPTION_KEY": "hush"}, "AZURE_STORAGE_ENCRYPTION_KEY"),
        ("az://c@a/t", {"AZURE_CLIENT_CERTIFICATE_PATH": "/a"}, "AZURE_CLIENT_CERTIFICATE_PATH"),
        ("gs://b/t", {"GOOGLE_SERVICE_ACCOUNT_KEY": '{"key": "hush"}'}, "would not use"),
        ("gs://b/t", {"GOOGLE_SERVICE_ACCOUNT_KEY": "hush"}, "not a JSON object"),
        ("gs://b/t", {"GOOGLE_SERVICE_ACCOUNT_PATH": "/nonexistent"}, "No such file"),
    ],
)
def test_a_setting_that_cannot_be_honoured_is_an_error(sent, settings, location, values, cause):
    settings(values)
    with pytest.raises(StoreError, match=cause) as failure:
        open_folder(location)
    assert "hush" not in str(failure.value)
    assert sent == []


@pytest.mark.parametrize("cloud_name", ["s3", "azure", "gcs"])
def test_every_scheme_that_the_daemon_serves_is_known(cloud_name):
    driver = (ROOT / f"storage/{cloud_name}/{cloud_name}.c").read_text()
    schemes = re.findall(r'"(\w+)"', re.search(r"\.schemes =.*?NULL", driver, re.DOTALL)[0])
    assert len(schemes) > 1
    assert set(schemes) <= set(getattr(_stores, cloud_name).SCHEMES)
