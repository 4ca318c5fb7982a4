"""A command refuses what is past a limit, and spends little on doing so."""

import json
import os
import struct

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from harness import array, run, schema
from harness.caps import DEEP, MIB, cap
from harness.sanitizers import measures_cost
from harness.scripted import Response

pytestmark = measures_cost


def refusal(*command, memory=256 * MIB, codes=(1, 2), **options):
    """The problem that a command answers with, given little memory and a second of CPU."""
    result = run(*command, "--json", code=None, preexec_fn=lambda: cap(memory=memory), **options)
    assert result.code in codes, result
    assert result.json["hint"]
    return result.out


def nested(depth):
    kind = "integer"
    for _ in range(depth):
        kind = array(kind)
    return schema(id="integer", deep=kind)


def too_many_columns(table):
    columns = dict.fromkeys((f"c{n}" for n in range(100_000)), "byte")
    return json.dumps(table.metadata_action(schema(id="integer", **columns)))


OVERSIZED_COMMITS = {
    "actions": (lambda table: '{"x":{}}\n' * 1_000_001, "at most 1000000 actions"),
    "type_depth": (lambda table: json.dumps(table.metadata_action(nested(101))), "100 levels"),
    "columns": (too_many_columns, "more than 100000 fields"),
}


@pytest.mark.parametrize("limit", OVERSIZED_COMMITS)
def test_a_commit_past_a_limit_is_refused_cheaply(limit, new_table, tmp_path):
    table, actions = new_table(schema(id="integer")), tmp_path / "actions.json"
    make, named = OVERSIZED_COMMITS[limit]
    actions.write_text(make(table))
    assert named in refusal("commit", table, actions).replace(",", "")
    assert table.version == 0


def test_an_evolution_past_the_limit_on_columns_is_refused_cheaply(new_table):
    table = new_table(schema(id="integer"), enable=True)
    columns = pa.schema((f"c{n}", pa.int32()) for n in range(100_000))
    pq.ParquetWriter(table.path / "wide.parquet", columns, store_schema=False).close()
    answer = refusal("append", table, table.path / "wide.parquet", "--evolve")
    assert "more than 100000 fields" in answer.replace(",", "")
    assert table.version == 0


TOO_DEEP = "nested more than 512 levels deep"


def test_json_that_is_too_deep_is_called_so_wherever_it_is(new_table):
    table = new_table(schema(id="integer"))
    add = table.write_file({"id": [1]})["add"]
    deep_schema = json.dumps(table.schema).replace('"metadata": {}', f'"metadata": {{"x":{DEEP}}}')
    deep_lines = [f'{{"x":{DEEP}}}', json.dumps({"add": add})[:-2] + f',"x":{DEEP}}}}}']
    for actions in (
        *deep_lines,
        json.dumps(table.metadata_action(schemaString=deep_schema)),
        json.dumps({"add": add | {"stats": f'{{"numRecords":1,"x":{DEEP}}}'}}),
    ):
        problem = json.loads(refusal("commit", table, "-", stdin=actions))
        assert TOO_DEEP in str([problem["detail"], *(f["message"] for f in problem["findings"])])
    assert table.version == 0
    for line in deep_lines:
        table.commit_path(1).write_text(line)
        assert TOO_DEEP in json.loads(refusal("status", table, codes=[4]))["detail"]


def test_a_request_past_the_limit_is_refused_unread(new_table, tmp_path):
    table, actions = new_table(schema(id="integer")), tmp_path / "actions.json"
    actions.touch()
    os.truncate(actions, 256 * MIB + 1)
    assert "larger than 256.0 MiB" in refusal("commit", table, actions, memory=64 * MIB)


def test_a_footer_past_the_limit_is_refused_unread(new_table):
    table = new_table(schema(id="integer"))
    with (table.path / "huge.parquet").open("wb") as file:
        file.write(b"PAR1")
        file.seek(300 * MIB)
        file.write(struct.pack("<I", 256 * MIB + 1) + b"PAR1")
    assert str(256 * MIB) in refusal("append", table, file.name, memory=64 * MIB)


def thrift_structs(field_step, count, each=b"\0"):
    """A field of the compact protocol that holds a list of structs."""
    length = bytes([count & 127 | 128, count >> 7 & 127 | 128, count >> 14])
    return bytes([field_step << 4 | 9, 0xFC]) + length + each * count


ROOT_AND_ID = b"\x29\x2c" + b"\x48\x01r\x15\x02\0" + b"\x15\x02\x25\x02\x18\x02id\0"
OVERSIZED_FOOTERS = {
    "400001 nodes; the limit is 400000": lambda: thrift_structs(2, 400_001),
    "1000001 row groups; the limit is 1000000": lambda: ROOT_AND_ID + thrift_structs(2, 1_000_001),
}


@pytest.mark.parametrize("words", OVERSIZED_FOOTERS)
def test_a_footer_with_too_long_a_list_is_refused_undecoded(words, new_table):
    table, footer = new_table(schema(id="integer")), OVERSIZED_FOOTERS[words]() + b"\0"
    path = table.path / "long.parquet"
    path.write_bytes(b"PAR1" + footer + struct.pack("<I", len(footer)) + b"PAR1")
    assert words in refusal("append", table, path, memory=64 * MIB)


def test_a_log_file_past_the_limit_is_refused_unread(new_table):
    table = new_table(schema(id="integer"))
    table.commit_path(1).touch()
    os.truncate(table.commit_path(1), 2047 * MIB + 1)
    assert "larger than the limit of 2" in refusal("status", table, memory=64 * MIB)


def test_a_reply_of_a_store_past_the_limit_is_refused(scripted):
    listing = "<ListBucketResult>" + " " * 64 * MIB + "</ListBucketResult>"
    server = scripted(lambda sent: Response(200, listing) if sent.is_listing else Response(404))
    env = {"AWS_ENDPOINT_URL": server.url, "AWS_ACCESS_KEY_ID": "a", "AWS_SECRET_ACCESS_KEY": "b"}
    assert "the limit is 64.0 MiB" in refusal("status", "s3://bucket/t", env=env, codes=[4])


def test_a_configuration_or_a_credential_past_the_limit_is_refused(tmp_path):
    path = tmp_path / "large"
    path.write_text("#" * 16 * MIB)
    run("check-config", path)
    os.truncate(path, 16 * MIB + 1)
    assert "too large" in refusal("check-config", path)
    path.write_text("{}" + " " * (MIB - 1))
    env = {"GOOGLE_APPLICATION_CREDENTIALS": path}
    assert "too large" in refusal("status", "gs://bucket/t", env=env, codes=[4])


def test_an_idempotency_key_has_at_most_255_bytes(new_table):
    table = new_table(schema(id="integer"))
    path = table.path / table.write_file({"id": [1]})["add"]["path"]
    assert "255 bytes" in refusal("append", table, path, "--idempotency-key", "é" * 128)
    run("append", table, path, "--idempotency-key", "k" * 255)


def test_a_page_that_would_inflate_past_the_limit_is_refused_uninflated(new_table):
    table = new_table(schema(id="long"))
    rows = 65 * MIB
    zeros = pa.Array.from_buffers(pa.int32(), rows, [None, pa.py_buffer(bytes(4 * rows))])
    one_page = {"data_page_size": 1 << 30, "row_group_size": rows, "max_rows_per_page": rows}
    options = {"compression": "zstd", "use_dictionary": False, **one_page}
    table.write_file(pa.table({"id": zeros}), "bomb.parquet", **options)
    command = ("append", table, table.path / "bomb.parquet", "--upcast")
    assert str(256 * MIB) in refusal(*command, memory=64 * MIB)
    assert table.version == 0
