"""history, restore, set and repair --missing-files."""

import datetime
import json

import polars as pl
import pyarrow as pa
import pytest
from deltalake import DeltaTable, write_deltalake

from harness import deltars_rows, duckdb_rows, field, removal, run, schema, write_ids
from harness.maintenance import assert_healthy, delete_rows, features, ids, inline_vector
from harness.retention import NOW, age, old_removal, store_vector


def properties(table):
    return run("status", table, "--json").json["configuration"]


def test_history_agrees_with_delta_rs(new_table):
    table = new_table()
    for mode in ("append", "append", "overwrite"):
        write_deltalake(table.path, pa.table({"id": [1]}), mode=mode)
    run("set", table, "owner=me")
    commits = run("history", table, "--json").json["commits"]
    theirs = DeltaTable(table.path).history()
    assert [(c["version"], c["timestamp_ms"], c["operation"], c["engine"]) for c in commits] == [
        (c["version"], c["timestamp"], c["operation"], c["engineInfo"]) for c in theirs
    ]
    assert (commits[1]["added_files"], commits[1]["removed_files"]) == (1, 2)
    assert commits[1]["parameters"]["mode"] == "Overwrite"


def test_history_shows_type_changes_whatever_the_limit(table):
    table.append({"id": [1]})
    run("widen", table, "id", "long")
    table.commit({"commitInfo": {"userName": "a\x1b[2Jb", "operation": 7}})
    for flags, versions in (([], [3, 2, 1, 0]), (["--limit", 2], [3, 2])):
        commits = run("history", table, *flags, "--json").json["commits"]
        assert [commit["version"] for commit in commits] == versions
        changes = {c["version"]: c["type_changes"] for c in commits if c["type_changes"]}
        assert changes == {2: [{"column": "id", "from": "integer", "to": "long"}]}
    text = run("history", table).out
    assert "integer -> long" in text and "\x1b" not in text
    run("history", table, "--limit", 0, code=2)


def test_restore_goes_back_and_forth_across_a_widening_and_a_drop(new_table):
    table = new_table(schema(id="integer", x="float", day="date"), partition_by=["day"])
    table.append({"id": [1], "x": [0.1]}, partition={"day": "2024-03-01"})
    rows = {table.version: duckdb_rows(table)}
    run("widen", table, "id", "long", "x", "double", "day", "timestamp_ntz", "--enable")
    table.append({"id": [2**40], "x": [0.2]}, partition={"day": "2024-03-02 01:00:00"})
    rows[table.version] = duckdb_rows(table)
    run("drop-feature", table)
    rows[table.version] = duckdb_rows(table)
    narrow, widened, dropped = rows

    for version in (narrow, dropped, widened, narrow, widened, dropped):
        before = table.contents()
        run("restore", table, "--version", version, "--dry-run")
        assert table.contents() == before
        assert run("restore", table, "--version", version, "--json").json["committed"]
        assert not run("restore", table, "--version", version, "--json").json["committed"]
        assert duckdb_rows(table) == rows[version]
        assert_healthy(table)
        if "typeWidening" not in features(table):  # only a version that needs it brings it back
            assert deltars_rows(table) == rows[version]
            assert sorted(pl.read_delta(str(table))["id"]) == ids(rows[version])
    assert rows[narrow][0]["day"] == datetime.date(2024, 3, 1)


@pytest.mark.parametrize(("good", "bad"), [(["p"], ["q"]), ([], ["q"])])
def test_restore_takes_back_an_illegal_repartitioning_but_does_not_repeat_it(new_table, good, bad):
    table = new_table(schema(id="long", p="long", q="long"), partition_by=good)
    table.append({"id": [1], "p": [2], "q": [3]}, partition=dict.fromkeys(good, "2"))
    sound = table.version
    table.commit(table.metadata_action(partitionColumns=bad))
    run("restore", table, "--version", sound)
    run("restore", table, "--version", sound + 1, code=1)
    assert duckdb_rows(table) == deltars_rows(table) == [{"id": 1, "p": 2, "q": 3}]


def test_restore_brings_back_deleted_rows_and_keeps_transactions(new_table):
    enabled = {"delta.enableDeletionVectors": "true"}
    table = new_table(schema(id="integer"), features=["deletionVectors"], configuration=enabled)
    once = delete_rows(table, table.append({"id": [1, 2, 3]})["add"], [0])
    delete_rows(table, once, [0, 1])
    run("append", table, write_ids(table.path / "a.parquet", [4]), "--txn", "job:1")
    for version, expected in ((2, [2, 3]), (1, [1, 2, 3]), (4, [3, 4]), (0, [])):
        run("restore", table, "--version", version)
        assert ids(duckdb_rows(table)) == expected
    again = write_ids(table.path / "b.parquet", [4])
    assert run("append", table, again, "--txn", "job:1", "--json").json["duplicate"]


def test_restore_keeps_row_ids_after_their_tombstone_and_never_lowers_a_mark(new_table):
    identity = {"delta.identity.start": 1, "delta.identity.step": 1}
    identity["delta.identity.allowExplicitInsert"] = True
    used = ["rowTracking", "domainMetadata", "identityColumns"]
    table = new_table(
        schema(field("id", "long", metadata=identity)),
        protocol={"minReaderVersion": 1, "minWriterVersion": 7, "writerFeatures": used},
    )
    for row in (1, 2):
        path = write_ids(table.path / f"{row}.parquet", [row], "int64")
        run("append", table, path, "--constraints-enforced")
    first = table.actions(1, "add")[0]
    table.commit(old_removal(first))
    run("restore", table, "--version", 1)
    [back] = table.actions(kind="add")
    assert (back["baseRowId"], back["defaultRowCommitVersion"]) == (first["baseRowId"], 1)
    assert table.schema["fields"][0]["metadata"]["delta.identity.highWaterMark"] == 2


@pytest.mark.parametrize("lost", ["file", "vector"])
def test_restore_refuses_if_a_file_is_gone(new_table, lost):
    table = new_table(schema(id="integer"), features=["deletionVectors"])
    add = table.append({"id": [1, 2]})["add"]
    marked = add | {"deletionVector": store_vector(table, inline_vector([0]))[0]}
    table.commit(removal(add), {"add": marked})
    table.commit(removal(marked), *([{"add": add}] if lost == "vector" else []))
    run("vacuum", table, *NOW)
    before = table.contents()
    assert run("restore", table, "--version", 2, "--json", code=1).json["code"] == "file_missing"
    assert (
        run("restore", table, "--version", 9, "--json", code=4).json["code"] == "version_not_found"
    )
    run("restore", table, code=2)
    assert table.contents() == before


def test_set_changes_properties_as_delta_rs_reads_them(new_table):
    table = new_table(schema(id="integer"), configuration={"old": "1"})
    changes = ["DELTA.appendonly=true", "note=a=b, é", "--unset", "old,absent"]
    run("set", table, *changes, "--dry-run")
    reply = run("set", table, *changes, "--json").json
    assert (reply["version"], len(reply["property_changes"])) == (1, 3)
    expected = {"delta.appendOnly": "true", "note": "a=b, é"}
    assert DeltaTable(table.path).metadata().configuration == expected
    assert not run("set", table, *changes, "--json").json["committed"]


@pytest.mark.parametrize(
    ("words", "code", "hint"),
    [
        (["delta.apendOnly=true"], "unknown_property", "delta.appendOnly"),
        (["--unset", "delta.logRetentionDurations"], "unknown_property", "RetentionDuration?"),
        (["delta.mine=1"], "unknown_property", "reserved"),
        (["delta.minWriterVersion=7"], "property_not_settable", "--raise-protocol"),
        (["delta.columnMapping.maxColumnId=1"], "property_not_settable", ""),
        (["delta.logRetentionDuration=soon"], "invalid_metadata", ""),
        (["delta.isolationLevel=strict"], "invalid_metadata", ""),
        (["delta.targetFileSize=large"], "invalid_metadata", ""),
        (["delta.randomPrefixLength=0"], "invalid_metadata", ""),
        (["delta.enableDeletionVectors=true"], "property_needs_feature", "--raise-protocol"),
        (["a=1", "--unset", "a"], "bad_argument", "once"),
        ([], "missing_argument", "example"),
    ],
)
def test_set_refuses(table, words, code, hint):
    problem = run("set", table, *words, "--json", code=None).json
    assert problem["code"] == code and hint in problem["hint"]
    assert table.version == 0


@pytest.mark.parametrize(
    ("given", "stored"),
    [
        ("365 days", "interval 365 days"),
        ("INTERVAL 52 WEEKS", "interval 52 weeks"),
        ("interval 1 day 52 weeks", "interval 365 days"),
        ("interval 8760 hour", "interval 8760 hour"),
        ("31536000.5 seconds", "interval 31536000500 milliseconds"),
    ],
)
def test_delta_rs_obeys_what_set_stores(new_table, given, stored):
    table = new_table(schema(id="integer"))
    table.append({"id": [1]})
    run("set", table, f"delta.logRetentionDuration={given}", "delta.appendOnly=True")
    run("checkpoint", table)
    age(table, days=40)
    DeltaTable(table.path).cleanup_metadata()
    assert table.versions[0] == 0
    with pytest.raises(Exception, match=r"(?i)append.only"):
        DeltaTable(table.path).delete()
    assert properties(table)["delta.logRetentionDuration"] == stored


def test_set_raises_the_protocol_when_asked(new_table):
    table = new_table(schema(id="integer"))
    table.append({"id": [1]})
    reply = run("set", table, "delta.enableChangeDataFeed=true", "--raise-protocol", "--json").json
    assert "changeDataFeed" in reply["protocol_change"]["to"]["writerFeatures"]
    DeltaTable(table.path).delete("id = 1")
    assert pa.table(DeltaTable(table.path).load_cdf(starting_version=2).read_all()).num_rows == 1


def test_the_hint_for_a_constraint_in_the_way_of_a_widening_works(new_table):
    table = new_table()
    write_deltalake(table.path, pa.table({"id": pa.array([1], pa.int32())}))
    DeltaTable(table.path).alter.add_constraint({"positive": "id > 0"})
    refused = run("widen", table, "id", "long", "--enable", "--json", code=1).json
    assert "set TABLE --unset delta.constraints.positive" in refused["hint"]
    run("set", table, "--unset", "delta.constraints.positive")
    run("widen", table, "id", "long", "--enable")
    run("set", table, "delta.constraints.positive=id > 0", code=1)
    run("set", table, "delta.constraints.positive=id > 0", "--constraints-enforced")
    assert properties(table)["delta.constraints.positive"] == "id > 0"


def test_repair_gives_up_missing_files_only_when_asked(new_table, tmp_path):
    table = new_table(schema(id="integer"), features=["deletionVectors"])
    table.append({"id": [1]}, "kept.parquet")
    delete_rows(table, table.append({"id": [2, 3, 4]}, "a b.parquet")["add"], [0])
    uncounted = table.write_file({"id": [5]}, "c.parquet")["add"]
    table.commit({"add": uncounted | {"stats": None}})
    for name in ("a b.parquet", "c.parquet"):
        (table.path / name).unlink()
    assert "repair --missing-files" in json.dumps(
        run("audit", table, "--deep", "--json", code=1).json
    )
    assert not run("repair", table, "--json").json["committed"]
    for flags in (["--dry-run"], []):
        reply = run("repair", table, "--missing-files", *flags, "--json").json
        assert (reply["removed_files"], reply["lost_rows"], reply["uncounted_files"]) == (2, 2, 1)
        assert sorted(reply["files"]) == ["a%20b.parquet", "c.parquet"]
    assert ids(duckdb_rows(table)) == ids(deltars_rows(table)) == [1]
    assert_healthy(table)

    table.commit({"add": uncounted | {"path": f"{tmp_path}/elsewhere.parquet"}})
    result = run("repair", table, "--missing-files", "--json")
    assert result.json["removed_files"] == 0 and result.codes == ["file_unchecked"]


def test_a_file_whose_path_was_not_encoded_is_not_given_up(new_table):
    table = new_table(schema(id="integer"))
    adds = [table.write_file({"id": [1]}, name)["add"] for name in ("a%20b", "c%20d")]
    table.commit({"add": adds[0] | {"path": "a%20b"}}, {"add": adds[1] | {"path": "c%20d"}})
    (table.path / "c%20d").unlink()
    reply = run("repair", table, "--missing-files", "--json").json
    assert reply["files"] == ["c%20d"] and "decoded name" in reply["findings"][0]["message"]
    (table.path / "a%20b").rename(table.path / "a b")
    assert ids(deltars_rows(table)) == [1]
