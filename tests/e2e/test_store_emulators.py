"""The drivers against SeaweedFS, Azurite and fake-gcs-server."""

import base64
import hmac
import json
from urllib.parse import quote, urlencode

import pytest

from harness import run_tool
from harness.emulators import BUCKET, send
from harness.scripted import Proxy, Response

MEBIBYTE = "0123456789abcdef" * 65536


@pytest.fixture
def store(cloud, proxy, open_store):
    """A store behind the proxy that has made its first write already."""
    shell = open_store(cloud.new_url(), cloud.settings(proxy.url))
    assert shell.put(key="first", body="") == {"outcome": "created"}
    proxy.take()
    return shell


def test_the_contract_holds(cloud):
    settings = {"DW_TEST_STORE": cloud.new_url(), "DELTAWARDEN_STORE_PAGE_SIZE": 4}
    result = run_tool("test_store_contract", env=cloud.settings() | settings)
    assert "13 passed, 0 failed" in result.out


def test_a_listing_of_several_pages_starts_at_the_offset(cloud, proxy, open_store):
    settings = cloud.settings(proxy.url) | {"DELTAWARDEN_STORE_PAGE_SIZE": "3"}
    store = open_store(cloud.new_url(), settings)
    names = [f"{number:02}" for number in range(16)]
    for name in names:
        store.put(key=f"log/{name}", body="")
    proxy.take()
    assert store.list(folder="log", after="08") == {"names": names[9:]}
    assert len(proxy.take()) == (6 if cloud.scheme == "az" else 3)


def test_the_probe_runs_once_and_leaves_nothing(cloud, proxy, open_store):
    store = open_store(cloud.new_url(), cloud.settings(proxy.url))
    assert proxy.take() == []
    store.put(key="log/0", body="a")
    store.put(key="log/1", body="b")
    requests = proxy.take()
    assert ["log/.deltawarden-probe-" in request.key for request in requests] == [1, 1, 1, 0, 0]
    assert len({request.connection for request in requests}) == 1
    assert store.get(key="log/" + requests[0].key.split("/")[-1])["error"] == "file_not_found"


def test_a_store_that_ignores_the_condition_gets_no_write(cloud, proxy, open_store):
    def overwrite(request):
        if request.method != "DELETE":
            return Response(200)
        return proxy.forward(request)

    proxy.script = overwrite
    store = open_store(cloud.new_url(), cloud.settings(proxy.url))
    for answer in (store.put(key="a", body=""), store.replace(key="a"), store.stream(key="a")):
        assert answer["error"] == "create_if_absent_unsupported"
    assert {"probe" in request.key for request in proxy.take()} == {True}


def test_a_read_only_store_sends_no_write(cloud, proxy, open_store):
    store = open_store(cloud.new_url(), cloud.settings(proxy.url), read_only=True)
    for write in (store.put, store.replace, store.stream, store.remove):
        assert write(key="a", body="x")["error"] == "read_only"
    assert proxy.take() == []


def test_a_missing_key_costs_one_request(store, proxy):
    for read in (store.get, store.stat, store.read):
        assert read(key="none")["error"] == "file_not_found"
        assert len(proxy.take()) == 1


def test_a_footer_costs_one_request(store, cloud, proxy):
    store.replace(key="file", body=MEBIBYTE)
    proxy.take()
    tail = {"key": "file", "offset": len(MEBIBYTE) - 20000, "size": 20000}
    assert store.read(**tail, size_hint=len(MEBIBYTE)) == {"body": MEBIBYTE[-20000:]}
    assert len(proxy.take()) == 1
    assert store.read(**tail) == {"body": MEBIBYTE[-20000:]}
    assert len(proxy.take()) == (2 if cloud.scheme == "az" else 1)


def test_a_missing_bucket_is_named(cloud, open_store):
    store = open_store(f"{cloud.scheme}://absent/t", cloud.settings())
    answer = store.list(folder="")
    assert answer["error"] == "no_such_bucket"
    assert ": absent" in answer["message"]
    if cloud.scheme != "gs":  # the emulator's 404 does not say what is missing
        assert store.get(key="a")["error"] == "no_such_bucket"


def test_a_wrong_secret_is_refused(s3, azure, open_store):
    wrong = base64.b64encode(b"not the right key").decode()
    for cloud, name, error in (
        (s3, "AWS_SECRET_ACCESS_KEY", "bad_credentials"),
        (azure, "AZURE_STORAGE_ACCOUNT_KEY", "access_denied"),
    ):
        answer = open_store(cloud.new_url(), cloud.settings() | {name: wrong}).get(key="a")
        assert answer["error"] == error
        assert wrong not in str(answer)


def test_libcurl_does_not_resend_a_create_on_a_dead_connection(store, proxy):
    proxy.lose_reply(lambda request: True)
    assert store.put(key="commit", body="ours") == {"outcome": "unknown"}
    assert len(proxy.take()) == 1
    assert store.get(key="commit") == {"body": "ours"}


def is_last_request(request):
    return (
        (
            request.method == "POST"
            and ("uploadId" in request.query or request.query.get("uploadType") == "media")
        )
        or request.headers.get("If-None-Match") == "*"
        or request.headers.get("Content-Range", "*")[-1] != "*"
    )


@pytest.mark.parametrize("mebibytes", [1, 9])
def test_a_file_whose_last_reply_is_lost_is_settled(store, proxy, mebibytes):
    proxy.lose_reply(is_last_request)
    assert store.stream(key="file", body=MEBIBYTE, times=mebibytes) == {}
    assert proxy.script == proxy.forward
    assert store.stat(key="file") == {"size": mebibytes << 20}


def test_a_lost_reply_does_not_pass_off_another_writers_file(store, proxy):
    store.replace(key="file", body="theirs")
    proxy.lose_reply(is_last_request)
    assert store.stream(key="file", body="mine!!")["error"] == "file_exists"
    assert proxy.script == proxy.forward


@pytest.mark.parametrize(
    ("body", "times"),
    [("", 1), ("żółć 123456789", 1), (MEBIBYTE + "é", 17)],
    ids=["empty", "small", "parts"],
)
def test_an_upload_to_google_states_the_checksum_that_the_store_finds(gcs, open_store, body, times):
    with Proxy(gcs.port) as proxy:
        store = open_store(gcs.new_url(), gcs.settings(proxy.url))
        assert store.stream(key="file", body=body, times=times) == {}
        requests = proxy.take()
    name = quote(next(seen.key for seen in requests if seen.key.endswith("/file")), safe="")
    stored = json.loads(send("GET", f"{gcs.endpoint}/storage/v1/b/{BUCKET}/o/{name}"))
    assert requests[-1].headers["X-Goog-Hash"] == f"crc32c={stored['crc32c']}"


def test_a_large_file_goes_in_bounded_parts_and_is_aborted_on_failure(store, cloud, proxy):
    def refuse_second_part(request):
        parts = sum(len(seen.body) > 0 for seen in proxy.requests)
        return Response(403) if request.body and parts == 2 else proxy.forward(request)

    proxy.script = refuse_second_part
    assert store.stream(key="file", body=MEBIBYTE, times=20)["error"] == "access_denied"
    requests = proxy.take()
    assert max(len(request.body) for request in requests) == 8 << 20
    assert (requests[-1].method == "DELETE") == (cloud.scheme != "az")
    assert store.stat(key="file")["error"] == "file_not_found"


def container_signature(azure, permissions):
    expiry, version = "2999-01-01T00:00:00Z", "2018-11-09"
    fields = [permissions, "", expiry, f"/blob/test/{BUCKET}", "", "", "", version, "c", *[""] * 6]
    digest = hmac.digest(base64.b64decode(azure.key), "\n".join(fields).encode(), "sha256")
    signature = base64.b64encode(digest).decode()
    return urlencode({"sv": version, "sr": "c", "sp": permissions, "se": expiry, "sig": signature})


def test_azure_takes_a_shared_access_signature(azure, open_store):
    url, endpoint = azure.new_url(), {"AZURE_STORAGE_ENDPOINT": f"{azure.endpoint}/test"}
    token = "?" + container_signature(azure, "rwdl")
    writer = open_store(url, endpoint | {"AZURE_STORAGE_SAS_TOKEN": token})
    assert writer.put(key="a", body="x") == {"outcome": "created"}

    reader = open_store(url, endpoint | {"AZURE_STORAGE_SAS_KEY": container_signature(azure, "rl")})
    assert reader.list(folder="") == {"names": ["a"]}
    answer = reader.remove(key="a")
    assert answer["error"] == "access_denied"
    assert "SAS permission d" in answer["hint"]
    assert "sig=" not in str(answer)


def test_azure_takes_a_connection_string_and_an_abfss_url(azure, open_store):
    text = f"AccountName=test; accountkey={azure.key};BlobEndpoint={azure.endpoint}/test/;"
    url = azure.new_url().replace(f"az://{BUCKET}", f"abfss://{BUCKET}@test.dfs.localhost")
    store = open_store(url, {"AZURE_STORAGE_CONNECTION_STRING": text})
    assert store.put(key="a", body="x") == {"outcome": "created"}
    assert store.key_of(location=f"{url}/a") == {"key": "a"}
    assert store.key_of(location=f"{url}/a".replace("@test", "@other")) == {"key": None}
