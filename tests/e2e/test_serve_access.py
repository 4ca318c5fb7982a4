"""Tokens, roles, TLS, and requests that a web page made."""

import base64
import json
import ssl

import pyarrow as pa
import pytest

from harness import Table, field, schema
from harness.serving import (
    ORDERS,
    await_job,
    data_file,
    entry,
    listed,
    orders_table,
    reload,
    widening,
)
from harness.tls import self_signed, trusting

READ, APPEND, ADMIN, OTHER = (f"{name}-0123456789abcdef" for name in ("r", "a", "admin", "other"))
TOKENS = [
    {"name": "viewer", "token": READ, "role": "read"},
    {"name": "loader", "token": APPEND, "role": "append", "tables": ["ord*"]},
    {"name": "owner", "token": ADMIN, "role": "admin"},
    {"name": "stranger", "token": OTHER, "role": "admin", "tables": ["payroll"]},
]


@pytest.fixture
def daemon(serve, orders, new_table):
    return serve(orders, orders_table(new_table, "payroll"), config={"tokens": TOKENS})


def test_only_probes_need_no_token(daemon):
    for path in ("/", "/metrics", "/v1/tables", ORDERS, f"{ORDERS}/findings", "/v1/jobs", "/x"):
        for token in (None, READ[:-1], READ + "0"):
            reply = daemon.get(path, token=token, status=401)
            assert "WWW-Authenticate" in reply.headers
            assert "orders" not in reply.text
    daemon.get("/healthz", status=200)
    daemon.get(ORDERS, headers={"Authorization": f"bearer  {READ}"}, status=200)
    assert READ[:-1] not in daemon.log


def test_a_reader_writes_nothing(daemon, orders):
    add = orders.write_file({"id": [3], "note": ["c"]})
    daemon.get(f"{ORDERS}/audit?deep", token=READ, status=200)
    daemon.post(f"{ORDERS}/append", {"files": [add["add"]["path"]]}, token=READ, status=403)
    daemon.post(f"{ORDERS}/commits?dry_run=true", [add], token=READ, status=403)
    daemon.put(f"{ORDERS}/log/2", [add], token=READ, status=403)
    assert orders.version == 1


def test_the_append_role_covers_adding_rows_by_any_route(daemon, orders):
    def add():
        return orders.write_file({"id": [3], "note": ["c"]})

    daemon.post(f"{ORDERS}/append", {"files": [data_file(orders, 3)]}, token=APPEND, status=200)
    assert "loader" in json.dumps(orders.actions(2, "commitInfo"))
    daemon.post(f"{ORDERS}/commits", [add()], token=APPEND, status=200)
    daemon.put(f"{ORDERS}/log/4", [add()], token=APPEND, status=200)
    assert "table=orders version=4 caller=loader verdict=committed" in daemon.log


def test_the_append_role_covers_nothing_else_by_any_route(daemon, orders):
    remove = {"remove": {"path": orders.live_files()[0]["path"], "dataChange": True}}
    for action in (remove, orders.metadata_action(description="changed")):
        daemon.post(f"{ORDERS}/commits?read_version=1", [action], token=APPEND, status=403)
        daemon.put(f"{ORDERS}/log/2", [action], token=APPEND, status=403)
    wide = orders.write_file(pa.table({"id": [2**40]}))["add"]["path"]
    evolving = {"files": [wide], "evolve": True}
    daemon.post(f"{ORDERS}/append", evolving, token=APPEND, status=403)
    for route in ("widen", "enable", "prune", "repair", "checkpoint", "rewrite", "drop-feature"):
        daemon.post(f"{ORDERS}/{route}", token=APPEND, status=403)
    assert orders.version == 1
    daemon.post(f"{ORDERS}/append", evolving, token=ADMIN, status=200)


@pytest.mark.parametrize("step", [1, -1])
def test_the_append_role_moves_an_identity_mark_only_onward(serve, new_table, step):
    def marked(mark, note_mark=None):
        def with_mark(value):
            return {} if value is None else {"delta.identity.highWaterMark": value * step}

        identity = {"delta.identity.start": 0, "delta.identity.step": step}
        identity["delta.identity.allowExplicitInsert"] = False
        key = field("id", "long", metadata=identity | with_mark(mark))
        return schema(key, field("note", "string", metadata=with_mark(note_mark)))

    protocol = {"minReaderVersion": 1, "minWriterVersion": 6}
    table = new_table(marked(None), name="orders", protocol=protocol)
    daemon = serve(table, config={"tokens": TOKENS})
    for version, mark in ((1, 5), (2, 9)):
        action = table.metadata_action(marked(mark))
        daemon.put(f"{ORDERS}/log/{version}", [action], token=APPEND, status=200)
    for changed in (marked(8), marked(None), marked(9, note_mark=1)):
        daemon.put(f"{ORDERS}/log/3", [table.metadata_action(changed)], token=APPEND, status=403)


def test_a_token_cannot_append_another_table_s_file(daemon, orders):
    payroll = Table(orders.path.parent / "payroll")
    theirs = payroll.live_files()[0]
    name = theirs["path"]
    for path in (f"../payroll/{name}", f"{payroll}/{name}", f"file://{payroll}/{name}"):
        daemon.post(f"{ORDERS}/append", {"files": [path]}, token=APPEND, status=422)
        actions = [{"add": theirs | {"path": path}}]
        daemon.post(f"{ORDERS}/commits", actions, token=APPEND, status=422)
        daemon.put(f"{ORDERS}/log/2", actions, token=APPEND, status=422)
    assert orders.version == 1


@pytest.mark.parametrize("through_a_link", [False, True])
def test_a_named_table_has_no_second_name_below_a_root(serve, orders, tmp_path, through_a_link):
    (tmp_path / "link").symlink_to(orders.path)
    named = {"name": "guarded", "uri": tmp_path / "link" if through_a_link else orders.path}
    root = {"uri": orders.path.parent, "prefix": "ord."}
    daemon = serve(config={"tokens": TOKENS, "tables": [named], "roots": [root]})
    alias = "/v1/tables/ord.orders"
    daemon.get(alias, token=APPEND, status=404)
    daemon.post(f"{alias}/append", {"files": [data_file(orders, 3)]}, token=APPEND, status=404)
    daemon.put(f"{alias}/log/0", orders.actions(0), token=ADMIN, status=404)
    assert list(listed(daemon, token=ADMIN)) == ["guarded"]


def test_a_token_sees_only_roots_that_could_hold_its_tables(serve, tmp_path):
    prefixes = ["o", "orders.", "pay", "payroll.", "x"]
    for prefix in prefixes:
        (tmp_path / prefix).mkdir()
    roots = [{"uri": tmp_path / prefix, "prefix": prefix} for prefix in prefixes]
    daemon = serve(config={"tokens": TOKENS, "roots": roots})
    for token, expected in ((READ, prefixes), (APPEND, ["o", "orders."]), (OTHER, ["pay"])):
        seen = daemon.get("/v1/tables", token=token).json["roots"]
        assert [root["prefix"] for root in seen] == expected


def test_a_token_sees_its_own_tables_alone(daemon):
    daemon.post(f"{ORDERS}/widen", widening(), token=ADMIN, status=200)
    job = await_job(daemon, daemon.post(f"{ORDERS}/rewrite", token=ADMIN).json, token=ADMIN)
    assert list(listed(daemon, token=OTHER)) == ["payroll"]
    for path in ("/", "/metrics", "/v1/jobs"):
        assert "orders" in daemon.get(path, token=READ, status=200).text
        assert "orders" not in daemon.get(path, token=OTHER, status=200).text
    for path in (ORDERS, f"{ORDERS}/findings", "/v1/tables/absent"):
        daemon.get(path, token=OTHER, status=403)
    daemon.get(f"/v1/jobs/{job['id']}", token=OTHER, status=404)
    daemon.delete(f"/v1/jobs/{job['id']}", token=READ, status=403)


def test_a_browser_s_password_opens_the_page_and_nothing_else(daemon):
    basic = {"Authorization": "Basic " + base64.b64encode(f"anyone:{ADMIN}".encode()).decode()}
    assert daemon.get("/", status=401).headers["WWW-Authenticate"].startswith("Basic")
    assert "orders" in daemon.get("/", headers=basic, status=200).text
    daemon.post(f"{ORDERS}/widen", widening(), headers=basic, status=401)
    for malformed in ("Basic", "Basic !", "Basic ====", "Basic QQ=="):
        daemon.get("/", headers={"Authorization": malformed}, status=401)


def test_a_web_page_can_neither_read_nor_write(serve, orders):
    daemon = serve(orders, config={"allowed_hosts": ["gate.example"]})
    for headers in (
        {"Origin": "https://site.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Host": "site.example", "Origin": "http://site.example"},
        {"Host": "127.0.0.1.site.example"},
        {"Host": "localhost.site.example:7474"},
    ):
        daemon.post(f"{ORDERS}/widen", widening(), headers=headers, status=403)
        reply = daemon.get(ORDERS, headers=headers, status=403)
        assert "Access-Control-Allow-Origin" not in reply.headers
    assert orders.version == 1
    for host in ("localhost:7474", "LOCALHOST", "[::1]:7474", "gate.example:443"):
        daemon.get(ORDERS, headers={"Host": host}, status=200)
    daemon.get("/", headers={"Sec-Fetch-Site": "cross-site"}, status=200)


def test_a_reload_changes_tokens_and_tables_but_a_bad_file_nothing(serve, orders, new_table):
    other = orders_table(new_table, "other")
    daemon = serve(config={"tokens": TOKENS[:1], "tables": [entry(orders)]})
    assert reload(daemon, {"tokens": TOKENS[2:3], "tables": [entry(other)]})
    daemon.get("/v1/tables", token=READ, status=401)
    assert list(listed(daemon, token=ADMIN)) == ["other"]

    for bad in ("tables: [", {"tabels": []}, {"tables": [{"name": "a", "uri": "ftp://x/y"}]}):
        assert not reload(daemon, bad)
        assert list(listed(daemon, token=ADMIN)) == ["other"]
        daemon.get("/v1/tables", status=401)
    assert "deltawarden_config_reload_ok 0" in daemon.get("/metrics", token=ADMIN).text


def test_a_reload_ends_a_dry_run(serve, orders):
    daemon = serve(orders, config={"dry_run": True})
    assert not daemon.post(f"{ORDERS}/widen", widening(), status=200).json["committed"]
    assert reload(daemon, {"dry_run": False})
    assert daemon.post(f"{ORDERS}/widen", widening(), status=200).json["committed"]


def test_a_token_comes_from_systemd_s_credentials(serve, orders, tmp_path):
    (tmp_path / "loader.token").write_text(APPEND + "\n")
    tokens = [{"name": "loader", "token_file": "loader.token", "role": "append"}]
    daemon = serve(orders, config={"tokens": tokens}, env={"CREDENTIALS_DIRECTORY": tmp_path})
    daemon.get(ORDERS, token=APPEND, status=200)


def test_tls_and_a_new_certificate_without_dropping_a_connection(serve, orders, tmp_path):
    old, new = self_signed(tmp_path, "old"), self_signed(tmp_path, "new")
    daemon = serve(orders, config={"tls": old}, tls=trusting(old))
    assert f"listening on {daemon.url}" in daemon.log
    kept = daemon.connect()
    kept.connect()

    assert not reload(daemon, {"tls": old | {"key": new["key"]}})
    daemon.get(ORDERS, status=200)
    assert reload(daemon, {"tls": new})
    with pytest.raises(ssl.SSLCertVerificationError):
        daemon.get(ORDERS)
    daemon.tls = trusting(new)
    daemon.post(f"{ORDERS}/widen", widening(), status=200)

    kept.request("GET", ORDERS)
    reply = kept.getresponse()
    assert (reply.status, reply.headers["Connection"]) == (200, "close")
    kept.close()
