"""Changes of type, schema, history and protocol."""

import pyarrow as pa
import pytest

from harness import array, field, map_of, removal, run, schema, struct
from harness.gate import VERBATIM, accept, column, history, mapped, operation, protocol, refuse

ENABLED = {"delta.enableTypeWidening": "true"}
MAPPING = {"delta.columnMapping.mode": "name", "delta.columnMapping.maxColumnId": "2"}


def refused_widening(table, *changes):
    before = table.contents()
    problem = run("widen", table, *changes, "--json", code=1).json
    assert table.contents() == before
    assert problem["retryable"] is False
    return {finding["code"]: finding for finding in problem["findings"]}


def widened(*types):
    return schema(field("x", types[-1], metadata=history(*types)))


def test_long_to_double_is_refused_and_a_decimal_is_offered(new_table):
    table = new_table(schema(x="long"), enable=True)
    found = refused_widening(table, "x", "double")
    assert list(found) == ["unsupported_type_change"]
    assert "decimal(20" in found["unsupported_type_change"]["hint"]


def test_a_decimal_must_keep_its_whole_digits(new_table):
    table = new_table(schema(x="decimal(2,1)"), enable=True)
    assert list(refused_widening(table, "x", "decimal(2,2)")) == ["unsupported_type_change"]
    run("widen", table, "x", "decimal(4,2)")
    assert table.schema == widened("decimal(2,1)", "decimal(4,2)")


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"features": ["typeWidening"]},
        {"protocol": protocol("typeWidening"), "configuration": ENABLED},
    ],
)
def test_a_widening_needs_the_feature_in_both_lists_and_the_property(new_table, options):
    table = new_table(schema(x="integer"), **options)
    assert list(refuse(table, table.metadata_action(schema(x="long")))) == ["widening_not_enabled"]


def test_every_illegal_change_is_listed_at_any_depth(new_table):
    def nested(type):
        return schema(s=struct(a=array(type)), m=map_of(type, struct(v=type)))

    table = new_table(nested("long"), enable=True)
    changes = ["s.a.element", "int", "m.key", "int", "m.value.v", "string"]
    findings = run("widen", table, *changes, "--json", code=1).json["findings"]
    assert [finding["column"] for finding in findings] == changes[::2]


@pytest.mark.parametrize(
    ("metadata", "configuration", "user"),
    [
        ({}, {"delta.constraints.hashed": "hash(a[1]) > 0"}, "constraint hashed"),
        ({"delta.generationExpression": "hash(a[1])"}, {}, "generated column g"),
    ],
)
def test_a_column_that_an_expression_uses_keeps_its_type(new_table, metadata, configuration, user):
    table = new_table(
        schema(field("g", "integer", metadata=metadata), a=array("byte"), has="byte"),
        protocol=protocol("checkConstraints", "generatedColumns", readers=["typeWidening"]),
        configuration=configuration | ENABLED,
    )
    assert user in refused_widening(table, "a.element", "int")["column_in_use"]["message"]
    run("widen", table, "has", "int")


def test_an_identity_column_keeps_its_type(new_table):
    identity = {"delta.identity.start": 1, "delta.identity.step": 1}
    table = new_table(
        schema(field("x", "long", metadata=identity)),
        protocol=protocol("identityColumns", readers=["typeWidening"]),
        configuration=ENABLED,
    )
    assert "identity_column_changed" in refused_widening(table, "x", "decimal(20,0)")


def test_an_iceberg_table_takes_only_what_iceberg_follows(new_table):
    table = new_table(
        schema(field("x", "integer", metadata=mapped(1, "col-x"))),
        protocol=protocol("icebergCompatV2", readers=["columnMapping", "typeWidening"]),
        configuration=MAPPING | ENABLED | {"delta.enableIcebergCompatV2": "true"},
    )
    assert list(refused_widening(table, "x", "double")) == ["iceberg_incompatible"]
    run("widen", table, "x", "long")


def test_a_verbatim_widening_must_bring_its_history(new_table):
    table = new_table(schema(x="integer"), enable=True)
    bare = table.metadata_action(schema(x="long"))
    assert list(refuse(table, bare, flags=VERBATIM)) == ["history_missing"]
    assert accept(table, table.metadata_action(widened("integer", "long")), flags=VERBATIM) == []


@pytest.mark.parametrize(
    ("type", "types", "code"),
    [
        ("integer", ("short", "integer"), "history_forged"),
        ("long", ("byte", "long"), "history_forged"),
        ("long", ("integer", "double"), "history_inconsistent"),
        ("integer", ("string", "integer"), "history_invalid"),
    ],
)
def test_invented_history_is_refused(new_table, type, types, code):
    table = new_table(schema(x="integer"), enable=True)
    action = table.metadata_action(schema(field("x", type, metadata=history(*types))))
    for flags in ([], VERBATIM):
        assert code in refuse(table, action, flags=flags)


def test_history_stays_while_a_narrow_file_is_live(new_table):
    table = new_table(widened("integer", "long"), enable=True)
    narrow = table.append(column([1], pa.int32()))
    table.append({"x": [2]})
    pruned = table.metadata_action(schema(x="long"))
    assert list(refuse(table, pruned, flags=VERBATIM)) == ["history_still_needed"]
    assert accept(table, pruned, removal(narrow), flags=VERBATIM) == []


def test_the_feature_stays_while_history_or_the_property_does(new_table):
    table = new_table(widened("integer", "long"), enable=True)
    downgrade = {"protocol": {"minReaderVersion": 1, "minWriterVersion": 2}}
    unset = table.metadata_action(configuration={})
    pruned = table.metadata_action(schema(x="long"))
    for rest in (unset, pruned):
        assert list(refuse(table, downgrade, rest, flags=VERBATIM)) == ["feature_in_use"]
    both = table.metadata_action(schema(x="long"), configuration={})
    assert accept(table, downgrade, both, flags=VERBATIM) == []


def test_history_copied_into_a_new_table_is_a_warning(new_table, tmp_path):
    model = new_table(widened("integer", "long"))
    lines = model.commit_path(0).read_text()
    result = run("commit", tmp_path / "copy", "-", "--verbatim", "--json", stdin=lines)
    assert result.codes == ["history_without_feature"]


def test_an_old_oddity_does_not_block_other_changes(new_table):
    odd = field("s", "string", metadata=history("varchar(5)", "string"))
    table = new_table(schema(odd, x="integer"), enable=True)
    assert "history_needless" not in run("widen", table, "x", "long", "--json").codes


@pytest.mark.parametrize(
    ("new_schema", "changes", "code"),
    [
        (schema(x="long"), {}, "column_dropped"),
        (schema(x="integer", y="long"), {}, "unsupported_type_change"),
        (schema(x=array("long"), y="long"), {}, "unsupported_type_change"),
        (schema(X="long", y="long"), {}, "column_renamed"),
        (schema(field("x", "long", nullable=False), y="long"), {}, "nullability_tightened"),
        (schema(field("z", "long", False), x="long", y="long"), {}, "added_column_not_nullable"),
        (schema(x="long", y="long"), {"partitionColumns": ["y"]}, "partitioning_changed"),
    ],
)
def test_what_old_files_forbid_is_legal_in_a_replacement(new_table, new_schema, changes, code):
    table = new_table(schema(x="long", y="long"), enable=True)
    first, second = (table.append({"x": [1], "y": [2]}) for _ in range(2))
    action = table.metadata_action(new_schema, **changes)
    for flags in ([], VERBATIM):
        assert code in refuse(table, action, flags=flags)
        assert code in refuse(
            table, action, removal(first), operation("REPLACE TABLE"), flags=flags
        )
    assert accept(table, action, removal(first), removal(second)) == []
    assert table.schema == new_schema


def test_an_empty_table_is_replaced_only_by_a_commit_that_says_so(new_table):
    table = new_table(schema(x="long"))
    action = table.metadata_action(schema(x="string"))
    assert list(refuse(table, action, flags=VERBATIM)) == ["unsupported_type_change"]
    assert accept(table, operation("WRITE", mode="Overwrite"), action, flags=VERBATIM) == []


def test_a_restore_may_narrow_only_as_far_as_the_files_allow(new_table):
    table = new_table(schema(x="integer"), enable=True)
    table.append({"x": [1]})
    old = table.metadata_action()
    run("widen", table, "x", "long")
    wide = table.append({"x": [2**40]})
    assert list(refuse(table, operation("RESTORE"), old, flags=VERBATIM)) == ["file_too_wide"]
    assert "unsupported_type_change" in refuse(table, old, removal(wide), flags=VERBATIM)
    assert accept(table, operation("RESTORE"), old, removal(wide), flags=VERBATIM) == []


def test_harmless_changes_pass(new_table):
    table = new_table(schema(field("x", "long", nullable=False), s=struct(a="long"), v="void"))
    table.append({"x": [1]})
    loosened = schema(s=struct(b="string", a="long"), x="long", v="date", added="string")
    assert accept(table, table.metadata_action(loosened), flags=VERBATIM) == []


@pytest.fixture
def mapped_table(new_table):
    table = new_table(
        schema(
            field("a", "integer", metadata=mapped(1, "A")),
            field("b", "long", metadata=mapped(2, "B")),
        ),
        features=["columnMapping"],
        enable=True,
        configuration=MAPPING,
    )
    table.append(column([1], pa.int32(), "A"))
    return table


def test_mapped_columns_are_followed_by_identity(mapped_table):
    swapped = schema(field("b", "long", metadata=mapped(1, "A")))
    assert accept(mapped_table, mapped_table.metadata_action(swapped)) == []
    assert mapped_table.schema["fields"][0]["metadata"] == mapped(1, "A") | history(
        "integer", "long"
    )


@pytest.mark.parametrize("metadata", [mapped(2, "moved"), mapped(3, "B"), mapped(1, "C"), {}])
def test_a_mapping_that_loses_or_revives_data_is_refused(mapped_table, metadata):
    kept = mapped_table.schema["fields"][0]
    action = mapped_table.metadata_action(schema(kept, field("b", "long", metadata=metadata)))
    assert "invalid_column_mapping" in refuse(mapped_table, action, flags=VERBATIM)


def test_mapping_cannot_be_turned_off_under_its_files(mapped_table):
    action = mapped_table.metadata_action(schema(a="integer", b="long"), configuration=ENABLED)
    assert "invalid_column_mapping" in refuse(mapped_table, action, flags=VERBATIM)


def test_turning_mapping_on_keeps_the_old_names(new_table):
    table = new_table(schema(x="long"), features=["columnMapping"])
    table.append({"x": [1]})

    def action(physical_name):
        new_schema = schema(field("x", "long", metadata=mapped(1, physical_name)))
        return table.metadata_action(new_schema, configuration=MAPPING)

    assert "column_dropped" in refuse(table, action("col-x"), flags=VERBATIM)
    assert accept(table, action("x"), flags=VERBATIM) == []


@pytest.mark.parametrize(
    ("new_schema", "changes", "code"),
    [
        (schema(x="long", X="long"), {}, "invalid_schema"),
        (schema(x="long", y="bigint"), {}, "invalid_schema"),
        (schema(x="long", y="timestamp_ntz"), {}, "feature_not_listed"),
        (schema(x="long", y=array("variant")), {}, "feature_not_listed"),
        (
            schema(field("y", "long", metadata={"CURRENT_DEFAULT": "1"}), x="long"),
            {},
            "added_column_has_default",
        ),
        (schema(field("", "long"), x="long"), {}, "invalid_schema"),
        (schema(x="long", y=array(struct())), {}, "invalid_schema"),
        (None, {"partitionColumns": ["absent"]}, "invalid_partitioning"),
        (None, {"partitionColumns": ["x"]}, "invalid_partitioning"),
        (None, {"configuration": {"delta.appendOnly": "yes"}}, "invalid_metadata"),
        (None, {"configuration": {"delta.columnMapping.mode": "names"}}, "invalid_metadata"),
        (None, {"configuration": {"delta.checkpointInterval": "0"}}, "invalid_metadata"),
        (None, {"configuration": {"delta.logRetentionDuration": "1 month"}}, "invalid_metadata"),
        (None, {"format": {"provider": "orc", "options": {}}}, "invalid_metadata"),
        (None, {"configuration": ENABLED}, "property_needs_feature"),
        (None, {"configuration": {"delta.constraints.c": "x > 0"}}, "property_needs_feature"),
    ],
)
def test_metadata_that_readers_would_reject_is_refused(new_table, new_schema, changes, code):
    table = new_table(schema(x="long"))
    assert code in refuse(table, table.metadata_action(new_schema, **changes))


@pytest.mark.parametrize(
    ("body", "code"),
    [
        ({"minReaderVersion": 3, "minWriterVersion": 5, "readerFeatures": []}, "invalid_protocol"),
        ({"minReaderVersion": 1, "minWriterVersion": 7}, "invalid_protocol"),
        (protocol("deletionVectors"), "invalid_protocol"),
        (protocol("rowTracking"), "property_needs_feature"),
        (protocol("futureFeature"), "unsupported_feature"),
        ({"minReaderVersion": 1, "minWriterVersion": 1}, "feature_removed"),
    ],
)
def test_an_illegal_protocol_is_refused(new_table, body, code):
    table = new_table(schema(x="long"))
    assert code in refuse(table, {"protocol": body})


@pytest.mark.parametrize(
    ("body", "name"),
    [
        (protocol("futureFeature"), "futureFeature"),
        (protocol("inCommitTimestamp", readers=["catalogManaged"]), "catalogManaged"),
    ],
)
def test_writes_are_refused_by_the_name_of_a_feature_that_we_lack(new_table, body, name):
    table = new_table(schema(x="integer"), protocol=body)
    before = table.contents()
    assert name in run("widen", table, "x", "long", "--enable", code=1).err
    assert table.contents() == before
    assert "unsupported_feature" in run("audit", table, "--json").codes


def test_a_preview_table_keeps_its_feature_name_and_dates_its_history(new_table):
    table = new_table(schema(x="short"), features=["typeWidening-preview"], configuration=ENABLED)
    run("widen", table, "x", "int", "--enable")
    run("widen", table, "x", "long")
    entries = table.schema["fields"][0]["metadata"]["delta.typeChanges"]
    assert [entry["tableVersion"] for entry in entries] == [1, 2]
    assert table.newest("protocol")["readerFeatures"] == ["typeWidening-preview"]
    assert run("audit", table, "--json").codes == []


def test_enabling_a_date_widening_lists_every_feature_that_it_needs(new_table):
    table = new_table(schema(x="date"))
    run("widen", table, "x", "timestamp_ntz", "--enable")
    found = table.newest("protocol")
    assert (found["minReaderVersion"], found["minWriterVersion"]) == (3, 7)
    assert set(found["readerFeatures"]) == {"typeWidening", "timestampNtz"}
    assert set(found["writerFeatures"]) == {*found["readerFeatures"], "appendOnly", "invariants"}
