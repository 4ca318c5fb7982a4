"""docs/openapi.yaml and docs/http.md against a real daemon."""

import json
import re
import shutil
import subprocess

import openapi_spec_validator
import yaml
from jsonschema import Draft202012Validator

from harness import ROOT, need, schema
from harness.serving import await_job, data_file, widening

SPEC = yaml.safe_load((ROOT / "docs/openapi.yaml").read_text())
TABLE = "/v1/tables/{name}"


def resolved(node):
    if "$ref" not in node:
        return node
    _, _, section, name = node["$ref"].split("/")
    return SPEC["components"][section][name]


def validate(instance, declared):
    Draft202012Validator(declared | {"components": SPEC["components"]}).validate(instance)


class CheckedClient:
    """Holds each request and reply to the description, and remembers what has been covered."""

    def __init__(self, daemon):
        self.daemon, self.covered = daemon, set()

    def __call__(self, method, template, body=None, status=200, query="", **values):
        operation = SPEC["paths"][template][method.lower()]
        parameters = {resolved(each)["name"] for each in operation.get("parameters", [])}
        assert set(re.findall(r"(\w+)=", query)) <= parameters
        if isinstance(body, dict) and status < 300:
            validate(body, operation["requestBody"]["content"]["application/json"]["schema"])
        path = template.format(**{"name": "orders"} | values)
        reply = self.daemon.request(method, f"{path}?{query}", body, status=status)
        response = resolved(operation["responses"][str(status) if status < 300 else "default"])
        content = response["content"][reply.headers.get_content_type()]
        if "schema" in content:
            validate(reply.json, content["schema"])
        if status < 300:
            self.covered.add(operation["operationId"])
        return reply


def test_the_description_is_valid():
    openapi_spec_validator.validate(SPEC)


def test_every_route_answers_as_described(serve, new_table):
    orders = new_table(name="orders")
    daemon = serve(orders)
    call = CheckedClient(daemon)
    call("GET", "/v1/tables")
    call("GET", f"{TABLE}/findings")
    call("POST", f"{TABLE}/create", schema(id="integer", note="string"))
    job = await_job(daemon, call("POST", f"{TABLE}/convert", {}, status=202).json)
    assert job["error"]["code"] == "table_exists"
    for query in ("dry_run=true", ""):
        call("POST", f"{TABLE}/enable", query=query)
    append = {"files": [{"path": data_file(orders, 1)}], "txn": {"appId": "a", "version": 1}}
    for _ in range(2):
        call("POST", f"{TABLE}/append", append)
    add = orders.write_file({"id": [2], "note": ["b"]})
    call("POST", f"{TABLE}/commits", [add], query="read_version=2&constraints_enforced=true")
    add = orders.write_file({"id": [3], "note": ["c"]})
    call("PUT", f"{TABLE}/log/{{version}}", [add], status=409, version=3)
    call("PUT", f"{TABLE}/log/{{version}}", [add], version=4)
    call("POST", f"{TABLE}/widen", widening(type="short"), status=422)
    call("POST", f"{TABLE}/widen", {}, status=400)
    call("POST", f"{TABLE}/widen", widening())
    call("GET", TABLE)
    call("GET", TABLE, status=404, name="absent")
    call("GET", f"{TABLE}/audit", query="deep=true&since=1")
    call("GET", f"{TABLE}/rewrite/plan", query="units=2")
    call("POST", f"{TABLE}/rewrite/finish", "")
    call("POST", f"{TABLE}/prune", status=422)
    truncate = {"truncate_history": True, "retain_hours": 1.5}
    for route, body in (("rewrite", {"prune": True}), ("drop-feature", truncate)):
        call("POST", f"{TABLE}/{route}", body, query="dry_run=true")
        job = await_job(daemon, call("POST", f"{TABLE}/{route}", body, status=202).json)
        call("GET", "/v1/jobs/{id}", id=job["id"])
    call("DELETE", "/v1/jobs/{id}", id=job["id"])
    (unit,) = call("GET", f"{TABLE}/retype/plan", query="changes=id&changes=long").json["units"]
    call("POST", f"{TABLE}/retype/finish", unit)
    job = await_job(
        daemon, call("POST", f"{TABLE}/retype", widening(type="string"), status=202).json
    )
    assert call("GET", "/v1/jobs/{id}", id=job["id"]).json["state"] == "done"
    call("DELETE", f"{TABLE}/findings")
    for route in ("prune", "repair", "checkpoint"):
        call("POST", f"{TABLE}/{route}")
    call("POST", f"{TABLE}/set", {"properties": {"owner": "me"}, "unset": ["team"]})
    call("POST", f"{TABLE}/restore", {"version": 2})
    call("POST", f"{TABLE}/repair", {"missing_files": True})
    call("GET", f"{TABLE}/history")
    await_job(daemon, call("POST", f"{TABLE}/compact", {"target_size": 4096}, status=202).json)
    for route in ("vacuum", "expire-log"):
        body = {"retain_hours": 0, "force": True}
        call("POST", f"{TABLE}/{route}", body, query="dry_run=true")
        job = await_job(daemon, call("POST", f"{TABLE}/{route}", body, status=202).json)
        call("GET", "/v1/jobs/{id}", id=job["id"])
    for path in ("/v1/jobs", "/v1/tables", "/v1/health", "/healthz", "/readyz", "/metrics", "/"):
        call("GET", path)

    methods = (item for path in SPEC["paths"].values() for item in path.values())
    assert call.covered == {item["operationId"] for item in methods if isinstance(item, dict)}


def test_the_curl_examples_run(serve, orders, tmp_path):
    need(shutil.which("curl") and shutil.which("jq"), "curl and jq")
    orders.write_file({"id": [3], "note": ["c"]}, "batch-17.parquet")
    for name in ("actions.json", "commit.json"):
        add = orders.write_file({"id": [4], "note": ["d"]})
        (tmp_path / name).write_text(json.dumps(add) + "\n")
    daemon = serve(orders)
    script = "".join(re.findall(r"```sh\n(.*?)```", (ROOT / "docs/http.md").read_text(), re.DOTALL))
    script = script.replace("http://127.0.0.1:7474", daemon.url)
    done = subprocess.run(["bash", "-ec", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert re.findall(r'"status":(\d+)', done.stdout) == ["422"]
    assert (len(orders.live_files()), orders.schema) == (4, schema(id="long", note="string"))
