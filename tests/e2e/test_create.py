"""create, from a schema or like a file."""

import json

import pyarrow as pa
import pyarrow.parquet as pq

from harness import array, deltars_rows, run, schema


def test_create_from_a_schema_in_sql_spellings(new_table, tmp_path):
    table, source = new_table(), tmp_path / "schema.json"
    source.write_text(json.dumps(schema(id="BIGINT", Day="date", price="NUMERIC(12, 2)")))
    assert run("create", table, "--schema", source, "--partition-by", "day", "--json").json[
        "committed"
    ]
    assert table.schema == schema(id="long", Day="date", price="decimal(12,2)")
    assert table.newest("metaData")["partitionColumns"] == ["Day"]
    assert table.newest("protocol") == {"minReaderVersion": 1, "minWriterVersion": 2}
    assert deltars_rows(table) == []
    assert run("create", table, "--schema", source, "--json", code=3).json["code"] == "table_exists"


def test_create_like_a_file_lists_the_features_that_its_types_need(new_table, tmp_path):
    table, source = new_table(), tmp_path / "like.parquet"
    pq.write_table(pa.table({"at": pa.array([0], pa.timestamp("us")), "n": [[1]]}), source)
    run("create", table, "--like", source, "--dry-run")
    assert not table.path.exists()
    run("create", table, "--like", source, "--enable")
    assert table.schema == schema(at="timestamp_ntz", n=array("long"))
    assert set(table.newest("protocol")["readerFeatures"]) == {"typeWidening", "timestampNtz"}
