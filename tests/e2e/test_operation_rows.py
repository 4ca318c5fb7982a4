"""The table of operations is consistent, and docs/openapi.yaml and the Python client match it."""

import inspect
from types import SimpleNamespace

import pytest
import yaml

from deltawarden import Table
from harness import ROOT, run_tool

SPEC = yaml.safe_load((ROOT / "docs/openapi.yaml").read_text())
TABLE = "/v1/tables/{name}"

# The client's method, where it is not named after the operation.
METHODS = {
    "rewrite-plan": "plan_rewrite",
    "rewrite-finish": "finish_rewrite",
    "retype-plan": "plan_retype",
    "retype-finish": "finish_retype",
}
# Arguments that the client leaves out: it sends whole files, and has commit_verbatim().
# A dry run of its rewrite() counts the backlog.
NOT_IN_CLIENT = {
    "status": {"backlog"},
    "create": {"file_size", "file_path", "allowed_files"},
    "commit": {"verbatim"},
}
# A value for each parameter that has no default, or whose value the client takes apart.
SAMPLES = {
    "schema": {"type": "struct"},
    "actions": "{}",
    "results": "{}",
    "types": {"id": "long"},
    "txn": ("loader", 1),
}
BY_TYPE = {
    "boolean": True,
    "integer": 1,
    "number": 1.5,
    "string": "a",
    "array": ["a"],
    "object": {"a": "b"},
}


@pytest.fixture(scope="module")
def rows():
    return run_tool("operation_rows").json


@pytest.fixture(scope="module")
def served(rows):
    return [row for row in rows if row["method"]]


def types_of(row):
    return {each["argument"]: each["type"] for each in row["arguments"]}


def resolved(node):
    if "$ref" not in node:
        return node
    _, _, section, name = node["$ref"].split("/")
    return SPEC["components"][section][name]


def test_options_have_help_and_refer_to_their_own_command(rows):
    forms = {}
    for row in rows:
        names = [option["name"] for option in row["options"]]
        assert len(names) == len(set(names)), row["name"]
        for option in row["options"]:
            assert option["help"], option
            assert bool(option["placeholder"]) == (option["type"] != "boolean"), option
            assert set(option["related"]) <= set(names), option
            assert forms.setdefault(option["name"], option["kind"]) == option["kind"], option


def test_a_write_is_a_post_that_takes_dry_run_and_more_than_a_reading_token(served):
    for row in served:
        assert row["writes"] == (row["method"] == "POST") == ("dry_run" in types_of(row)), row[
            "name"
        ]


def test_the_description_has_the_route_of_each_operation_and_no_other(served):
    described = {
        (method.upper(), path.removeprefix(TABLE))
        for path, item in SPEC["paths"].items()
        for method in item
        if path.startswith(TABLE) and method != "parameters"
    }
    others = {("GET", "/findings"), ("DELETE", "/findings"), ("PUT", "/log/{version}")}
    assert described - others == {(row["method"], row["route"]) for row in served}
    jobs = SPEC["components"]["schemas"]["Job"]["properties"]["operation"]["enum"]
    assert set(jobs) == {row["name"] for row in served if row["is_job"]}


def test_the_description_has_each_argument_with_its_type(served):
    for row in served:
        described = SPEC["paths"][TABLE + row["route"]][row["method"].lower()]
        parameters = map(resolved, described.get("parameters", []))
        schemas = {each["name"]: each["schema"] for each in parameters if each["in"] == "query"}
        body = described.get("requestBody")
        if row["takes_body"]:
            assert body["required"], row["name"]
        elif body:
            schemas |= body["content"]["application/json"]["schema"]["properties"]
        types = {name: resolved(each)["type"] for name, each in schemas.items()}
        assert types == types_of(row), row["name"]
        assert ("202" in described["responses"]) == row["is_job"], row["name"]


def test_each_count_of_bytes_in_the_description_prints_as_a_size(rows):
    schemas = SPEC["components"]["schemas"].values()
    (keys,) = [each["properties"] for each in schemas if "locks_out" in each.get("properties", {})]
    assert {key for row in rows for key in row["sizes"]} == {key for key in keys if "bytes" in key}


class Sent(Exception):
    """Ends a call of the client at its request."""


def refuse_to_send(method, path, body=None, **query):
    raise Sent(method, path, body, query)


def test_the_python_client_can_send_each_argument_of_each_operation(served):
    table = Table(SimpleNamespace(request=refuse_to_send), "name")
    for row in served:
        call = getattr(table, METHODS.get(row["name"], row["name"].replace("-", "_")))
        values = {name: BY_TYPE[kind] for name, kind in types_of(row).items()} | SAMPLES
        taken = inspect.signature(call).parameters
        with pytest.raises(Sent) as sent:
            call(**{name: value for name, value in values.items() if name in taken})
        method, path, body, query = sent.value.args
        assert (method, path) == (row["method"], "/v1/tables/name" + row["route"])
        arguments = query if row["takes_body"] else query | (body or {})
        given = {name for name, value in arguments.items() if value and name != "key"}
        assert given == set(types_of(row)) - NOT_IN_CLIENT.get(row["name"], set()), row["name"]
