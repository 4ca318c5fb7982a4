"""A past commit's fault fails an audit for as long as it harms the table, and no longer."""

import itertools

import pytest

from harness import duckdb_rows, field, run, schema
from harness.gate import audit, edited, operation
from harness.memory_cloud import MemoryCloud
from harness.peers import deltars_rows
from harness.tables import json_lines, removal, write_ids

DEPTHS = ([], ["--deep"])
PLAIN = schema(id="integer", note="string")


@pytest.fixture
def table(new_table):
    """At version 2, with two files."""
    table = new_table(PLAIN)
    for number in (1, 2):
        table.append({"id": [number], "note": ["a"]})
    return table


def carry_on(table):
    """A commit that mends nothing, whatever it calls itself."""
    table.commit(operation("RESTORE"), table.metadata_action(description=f"at {table.version}"))


def assert_harms(table, code, version):
    for depth in DEPTHS:
        assert (code, "error", version) in audit(table, *depth, code=1)


def assert_mended(table, code, version):
    for depth in DEPTHS:
        assert (code, "note", version) in audit(table, *depth, "--fail-on", "warning")


FAULTS = {
    "unsupported_type_change": {"schema": schema(id="string", note="string")},
    "widening_not_enabled": {"schema": schema(id="long", note="string")},
    "column_dropped": {"schema": schema(id="integer")},
    "partitioning_changed": {"partitionColumns": ["note"]},
    "added_column_not_nullable": {
        "schema": schema(*PLAIN["fields"], field("more", "long", nullable=False))
    },
}


def restore(table):
    run("restore", table, "--version", 2)
    rows = [{"id": 1, "note": "a"}, {"id": 2, "note": "a"}]
    for found in (
        duckdb_rows(table),
        deltars_rows(table),
    ):
        assert sorted(found, key=lambda row: row["id"]) == rows


def delete_every_row(table):
    table.commit(*map(removal, table.live_files()))


@pytest.mark.parametrize("code", FAULTS)
@pytest.mark.parametrize("mend", [restore, delete_every_row])
def test_a_bad_change_harms_until_it_is_undone_or_its_files_are_gone(table, code, mend):
    table.commit(table.metadata_action(**FAULTS[code]))
    carry_on(table)
    assert_harms(table, code, 3)
    mend(table)
    assert_mended(table, code, 3)


def test_a_type_is_mended_only_with_the_last_old_file(table):
    old = table.live_files()
    table.commit(table.metadata_action(schema(id="string", note="string")))
    for add in old:
        assert_harms(table, "unsupported_type_change", 3)
        table.commit(removal(add), table.write_file({"id": ["1"], "note": ["a"]}))
    assert_mended(table, "unsupported_type_change", 3)
    table.commit({"add": old[0]})
    assert_harms(table, "unsupported_type_change", 3)


@pytest.mark.parametrize("written_meanwhile", [False, True])
def test_putting_the_type_back_mends_unless_a_file_has_the_other(table, written_meanwhile):
    table.commit(table.metadata_action(schema(id="string", note="string")))
    if written_meanwhile:
        table.append({"id": ["x"], "note": ["a"]})
    back = table.commit(table.metadata_action(PLAIN))
    (assert_harms if written_meanwhile else assert_mended)(table, "unsupported_type_change", back)


@pytest.mark.parametrize("written_meanwhile", [False, True])
def test_so_does_putting_the_partitions_back(table, written_meanwhile):
    table.commit(table.metadata_action(partitionColumns=["note"]))
    if written_meanwhile:
        table.append({"id": [3]}, partition={"note": "c"})
    back = table.commit(table.metadata_action(partitionColumns=[]))
    (assert_harms if written_meanwhile else assert_mended)(table, "partitioning_changed", back)


def test_a_restore_takes_back_new_partitions_and_the_files_written_into_them(table):
    table.commit(table.metadata_action(partitionColumns=["note"]))
    table.append({"id": [3]}, partition={"note": "c"})
    restore(table)
    assert_mended(table, "partitioning_changed", 3)


@pytest.mark.parametrize("code", FAULTS)
def test_a_fault_that_is_made_again_harms_again(table, code):
    good = table.metadata_action()
    bad = table.metadata_action(**FAULTS[code])
    for action in (bad, good, bad):
        again = table.commit(action)
    carry_on(table)
    assert_harms(table, code, again)


def test_one_mended_fault_neither_hides_another_nor_comes_back_with_it(table):
    table.commit(table.metadata_action(schema(id="string", note="string")))
    restore(table)
    table.append({"id": [3], "note": ["c"]})
    (table.path / table.live_files()[-1]["path"]).unlink()
    found = audit(table, "--deep", code=1)
    assert [code for code, severity, _ in found if severity == "error"] == ["file_missing"]
    run("repair", table, "--missing-files")
    assert_mended(table, "unsupported_type_change", 3)


def test_rows_removed_from_an_append_only_table_must_all_come_back(table):
    table.commit(table.metadata_action(configuration={"delta.appendOnly": "true"}))
    old = table.live_files()
    delete_every_row(table)
    for add in old:
        carry_on(table)
        assert_harms(table, "append_only_table", 4)
        table.commit({"add": add})
    assert_mended(table, "append_only_table", 4)


def test_a_bad_add_harms_until_that_file_is_replaced(new_table):
    table = new_table(PLAIN, partition_by=["id"])
    good, bad = (table.write_file({"note": ["a"]}, partition={"id": "1"}) for _ in range(2))
    table.commit(good, edited(bad, partitionValues={"id": "one"}))
    table.append({"note": ["b"]}, partition={"id": "2"})
    assert_harms(table, "partition_value_invalid", 1)
    table.commit(removal(bad))
    run("checkpoint", table)
    assert_mended(table, "partition_value_invalid", 1)


def test_no_change_of_type_is_excused_while_an_old_file_holds_another(new_table):
    types = ["byte", "short", "integer", "long", "float", "double", "decimal(9,2)", "decimal(9,3)"]
    types += ["boolean", "string", "binary", "date", "timestamp"]
    table = new_table(schema(**{f"c{n}": each for n, each in enumerate(types)}), name="all")
    table.append({f"c{n}": [None] for n in range(len(types))})
    start = table.contents()
    excused = set()
    for shift in range(1, len(types)):
        for path in set(table.contents()) - set(start):
            path.unlink()
        changed = list(itertools.islice(itertools.cycle(types), shift, shift + len(types)))
        table.commit(table.metadata_action(schema(**{f"c{n}": t for n, t in enumerate(changed)})))
        carry_on(table)
        for found in run("audit", table, "--json", code=1).json["tables"][0]["findings"]:
            if "(mended since)" in found["message"]:
                index = int(found["column"][1:])
                excused.add((types[index], changed[index]))
    assert excused == set()


def test_an_overlong_partition_value_is_mended_when_its_file_goes(new_table):
    short = field("code", "string", metadata={"__CHAR_VARCHAR_TYPE_STRING": "varchar(2)"})
    table = new_table(schema(field("id", "integer"), short), partition_by=["code"])
    add = table.append({"id": [1]}, partition={"code": "long"})["add"]
    table.append({"id": [2]}, partition={"code": "ok"})
    assert_harms(table, "string_too_long", 1)
    table.commit(removal(add))
    assert_mended(table, "string_too_long", 1)


@pytest.mark.parametrize(("removed", "code"), [("a.parquet", 0), ("b.parquet", 1)])
def test_a_file_that_is_removed_and_vacuumed_during_an_audit_is_not_lost(tmp_path, removed, code):
    with MemoryCloud("s3") as cloud:
        cloud.create_table(tmp_path)
        body = write_ids(tmp_path / "a.parquet", [1]).read_bytes()
        add = {"partitionValues": {}, "size": len(body), "modificationTime": 1, "dataChange": True}
        adds = {name: add | {"path": name} for name in ("a.parquet", "b.parquet")}
        cloud.objects.update({f"t/{name}": body for name in adds})

        def commit(version, actions):
            cloud.objects[f"t/_delta_log/{version:020}.json"] = json_lines(actions).encode()

        def delete_on_first_read(seen):
            if seen.key.endswith("a.parquet") and cloud.objects.pop("t/a.parquet", None):
                commit(2, [removal(adds[removed])])
            return cloud.answer(seen)

        commit(1, [{"add": each} for each in adds.values()])
        cloud.script = delete_on_first_read
        report = run("audit", cloud.table, "--deep", env=cloud.settings, code=code).out
        assert "t/a.parquet" not in cloud.objects
        assert ("file_missing" in report) == bool(code)
