"""Every route against every role, and what the role `evolve` may commit."""

import json

import pyarrow as pa
import pytest
import yaml

from harness import ROOT, duckdb_rows, field, schema
from harness.gate import mapped, operation
from harness.serving import ORDERS, await_job, orders_table, widening
from harness.tables import array, bounds, protocol_action, removal, struct

ROLES = ["read", "append", "evolve", "admin"]
TOKENS = [{"name": role, "role": role, "token": role} for role in ROLES]
OPEN, FOR_APPEND = {"/healthz", "/readyz"}, {"append", "commits", "{version}"}


def least_role(method, path):
    if method == "GET":
        return None if path in OPEN else "read"
    return "append" if path.rpartition("/")[2] in FOR_APPEND else "admin"


def test_every_route_against_every_role(serve, orders):
    daemon = serve(orders, config={"tokens": TOKENS})
    job = daemon.post(f"{ORDERS}/vacuum", token="admin", status=202).json
    await_job(daemon, job, token="admin")
    paths = yaml.safe_load((ROOT / "docs/openapi.yaml").read_text())["paths"]
    routes = [(key.upper(), path) for path in paths for key in paths[path] if key != "parameters"]
    assert len(routes) > 30
    callers = [None, *ROLES]
    for caller in callers:
        before = orders.contents()
        for method, template in routes:
            path = template.format(name="orders", version=2, id=job["id"])
            status = daemon.request(method, path, token=caller).status
            if callers.index(caller) < callers.index(least_role(method, template)):
                assert status == (403 if caller else 401), (caller, method, path)
            else:
                assert status not in (401, 403), (caller, method, path)
        assert caller == "admin" or orders.contents() == before


def senders(daemon, table, token):
    """Each way to send actions, as a dry run."""
    version = table.version
    routes = [
        ("POST", f"commits?read_version={version}&dry_run=true"),
        ("POST", f"commits?read_version={version}&verbatim=true&dry_run=true"),
        ("PUT", f"log/{version + 1}?dry_run=true"),
    ]
    return [
        lambda actions, method=method, route=route: daemon.request(
            method, f"{ORDERS}/{route}", actions, token=token
        )
        for method, route in routes
    ]


FIELDS = {
    "id": field("id", "integer"),
    "point": field("point", struct(x="short")),
    "tags": field("tags", array("integer")),
    "key": field("key", "string", nullable=False),
    "day": field("day", "integer"),
}


def with_fields(table, **changed):
    fields = (FIELDS | changed).values()
    return table.metadata_action(schema(*(each for each in fields if each)))


@pytest.fixture
def nested(new_table):
    table = new_table(schema(*FIELDS.values()), name="orders", enable=True, partition_by=["day"])
    row = {"id": [1], "point": [{"x": 1}], "tags": [[1]], "key": ["k"]}
    table.append(row, partition={"day": "1"})
    return table


def test_the_evolve_role_commits_what_evolve_would_make(serve, nested):
    daemon = serve(nested, config={"tokens": TOKENS})
    changes = [
        {"id": field("id", "long")},
        {"point": field("point", struct(x="integer", y="string"))},
        {"tags": field("tags", array("long"))},
        {"more": field("more", struct(a=array("date")), metadata={"comment": "new"})},
    ]
    for change in changes:
        actions = [with_fields(nested, **change)]
        for send in senders(daemon, nested, "append"):
            assert send(actions).status == 403, change
        completed, *verbatim = senders(daemon, nested, "evolve")
        assert completed(actions).status == 200, change
        for send in verbatim:  # a widening lacks its history there, which is the gate's matter
            assert send(actions).status == (200 if "more" in change else 422), change
    assert "evolve role" in senders(daemon, nested, "append")[0](actions).json["hint"]

    local_time = with_fields(nested, at=field("at", "timestamp_ntz"))
    protocol = protocol_action(["typeWidening", "timestampNtz"])
    daemon.put(f"{ORDERS}/log/2", [protocol, local_time], token="evolve", status=200)


def test_the_evolve_role_commits_nothing_else(serve, nested):
    daemon = serve(nested, config={"tokens": TOKENS})
    (live,) = nested.live_files()
    row = {"id": [1], "point": [{"x": 1}], "tags": [[1]], "key": ["k"]}
    copy = nested.write_file(row, partition={"day": "1"})
    wider = with_fields(nested, id=field("id", "long"))
    properties = nested.newest("metaData")["configuration"]
    vector = {"storageType": "i", "pathOrInlineDv": "0", "sizeInBytes": 1, "cardinality": 1}
    invariant = {"delta.invariants": json.dumps({"expression": {"expression": "more > 0"}})}
    forbidden = {
        "a remove": [removal(live)],
        "a remove beside a widening": [wider, removal(live)],
        "an overwrite": [operation("WRITE", mode="Overwrite"), removal(live), copy],
        "a compaction": [removal(live, False), {"add": copy["add"] | {"dataChange": False}}],
        "a live file with other statistics": [wider, {"add": live | {"stats": None}}],
        "a deletion vector": [{"add": live | {"deletionVector": vector}}],
        "change data": [{"cdc": copy["add"] | {"dataChange": False}}],
        "a restore": [operation("RESTORE"), wider],
        "a retype": [operation("RETYPE"), wider],
        "a domain": [{"domainMetadata": {"domain": "d", "configuration": "", "removed": False}}],
        "a feature": [protocol_action(["typeWidening", "deletionVectors"])],
        "an unused feature": [protocol_action(["typeWidening", "timestampNtz"])],
        "a lower protocol": [protocol_action([])],
        "a property": [
            nested.metadata_action(
                configuration=properties | {"delta.deletedFileRetentionDuration": "interval 0 days"}
            )
        ],
        "no properties": [nested.metadata_action(configuration={})],
        "another id": [nested.metadata_action(id="other")],
        "other partitions": [nested.metadata_action(partitionColumns=[])],
    }
    columns = {
        "a dropped column": {"id": None},
        "a dropped field": {"point": field("point", struct(y="short"))},
        "a renamed column": {"id": field("ID", "integer")},
        "a narrower type": {"id": field("id", "short")},
        "another type": {"id": field("id", "string")},
        "a type beyond the policy": {"id": field("id", "double")},
        "a wider partition column": {"day": field("day", "long")},
        "a lifted constraint": {"key": field("key", "string")},
        "a comment": {"id": field("id", "integer", metadata={"comment": "x"})},
        "a required column": {"more": field("more", "long", nullable=False)},
        "a column with a rule": {"more": field("more", "long", metadata=invariant)},
    }
    forbidden |= {name: [with_fields(nested, **change)] for name, change in columns.items()}
    for name, actions in forbidden.items():
        for role in ("append", "evolve"):
            for send in senders(daemon, nested, role):
                reply = send(actions)
                assert (reply.status, reply.json["code"]) == (403, "forbidden"), (name, reply.text)
        assert senders(daemon, nested, "admin")[0](actions).status != 403, name


def test_the_evolve_role_appends_with_evolve_within_the_policy(serve, new_table):
    orders = new_table(schema(id="integer", price="float"), name="orders", enable=True)
    old = orders.append({"id": [1], "price": [0.1]}, stats=bounds(price=0.1))
    daemon = serve(orders, config={"tokens": TOKENS})

    def append(token, status, **columns):
        file = orders.write_file(pa.table(columns))["add"]["path"]
        body = {"files": [file], "evolve": True}
        return daemon.post(f"{ORDERS}/append", body, token=token, status=status).json

    append("append", 403, id=[2**40])
    append("evolve", 200, id=[2**40], note=["new"])
    assert append("evolve", 422, note=[1.5])["kind"] == "refused"
    # The engine adds the old file again, with bounds that hold as doubles.
    wider = orders.metadata_action(schema(id="long", price="double", note="string"))
    daemon.post(f"{ORDERS}/commits", [wider], token="evolve", status=200)
    assert [add["path"] for add in orders.actions(kind="add")] == [old["add"]["path"]]
    assert sorted(row["id"] for row in duckdb_rows(orders)) == [1, 2**40]
    assert not any(orders.actions(version, "remove") for version in orders.versions)


def test_the_evolve_role_neither_turns_widening_on_nor_prunes_its_history(serve, new_table):
    plain, widened = new_table(schema(id="integer"), name="plain"), orders_table(new_table)
    daemon = serve(plain, widened, config={"tokens": TOKENS})
    on = plain.metadata_action(
        schema(id="long"), configuration={"delta.enableTypeWidening": "true"}
    )
    actions = [protocol_action(["typeWidening"]), on]
    daemon.post("/v1/tables/plain/commits", actions, token="evolve", status=403)
    daemon.post(f"{ORDERS}/widen", widening(), token="admin", status=200)
    await_job(daemon, daemon.post(f"{ORDERS}/rewrite", token="admin").json, token="admin")
    pruned = [widened.metadata_action(schema(id="long", note="string"))]
    assert senders(daemon, widened, "evolve")[2](pruned).status == 403
    assert senders(daemon, widened, "admin")[2](pruned).status == 200


@pytest.mark.parametrize(("highest_id", "status"), [(2, 200), (900, 403)])
def test_a_mapped_table_s_new_column_takes_one_id(serve, new_table, highest_id, status):
    def mapping(highest):
        return {"delta.columnMapping.mode": "name", "delta.columnMapping.maxColumnId": str(highest)}

    first = field("id", "long", metadata=mapped(1, "a"))
    orders = new_table(
        schema(first), name="orders", features=["columnMapping"], configuration=mapping(1)
    )
    grown = schema(first, field("more", "long", metadata=mapped(2, "b")))
    actions = [orders.metadata_action(grown, configuration=mapping(highest_id))]
    for send in senders(serve(orders, config={"tokens": TOKENS}), orders, "evolve"):
        assert send(actions).status == status
