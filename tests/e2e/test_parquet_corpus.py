"""The reader, writer and rewriter on the Parquet project's own test files."""

import itertools

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from harness.parquet import (
    CODECS,
    assert_copies,
    assert_widens,
    bound,
    children,
    leaf_types,
    leaves_of,
    numbers,
    read,
    tool,
    widen,
    wider_types,
)

# pyarrow cannot judge these. They have tests of their own, below.
ODD = {"incorrect_map_schema.parquet", "map_no_value.parquet"}


@pytest.fixture(scope="module")
def corpus(shared_tables):
    return {path.name: path for path in sorted((shared_tables / "parquet").rglob("*.parquet*"))}


@pytest.fixture(scope="module")
def ordinary(corpus):
    paths = [path for path in corpus.values() if path.suffix == ".parquet" and path.name not in ODD]
    assert len(paths) == 69
    return paths


def shape(field):
    kind = field.type
    name = "struct" if pa.types.is_struct(kind) else "map" if pa.types.is_map(kind) else "list"
    inner = [shape(child) for child in children(kind)]
    return [name if inner else "leaf", field.nullable, inner]


def test_footers_describe_what_pyarrow_reads(ordinary):
    bounds_checked = 0
    for path in ordinary:
        print(path.name)
        table, footer = read(path), tool("describe", path)
        assert footer["rows"] == table.num_rows
        assert footer["shape"][2] == [shape(field) for field in table.schema]
        for stats, leaf in zip(footer["stats"], leaves_of(table), strict=True):
            if "min" in stats and "max" in stats and wider_types(leaf.type):
                values = [value for value in numbers(leaf) if value == value]
                assert bound(stats, "min", leaf.type) <= min(values)
                assert bound(stats, "max", leaf.type) >= max(values)
                bounds_checked += 1
    assert bounds_checked > 100


def test_every_file_is_read_and_written_again(ordinary, tmp_path):
    for path, codec in zip(ordinary, itertools.cycle(CODECS.values())):
        print(path.name)
        assert_copies(path, tmp_path / path.name, codec)


def test_every_widenable_column_equals_the_original_cast(ordinary, tmp_path):
    rewritten = 0
    for path in ordinary:
        choices = dict(enumerate(map(wider_types, leaf_types(pq.read_schema(path)))))
        for turn in (0, -1):
            print(path.name, turn)
            targets = {leaf: wider[turn] for leaf, wider in choices.items() if wider}
            assert_widens(path, tmp_path / f"{turn}{path.name}", targets)
            rewritten += bool(targets)
    assert rewritten == 88


def test_encrypted_files_are_refused_by_name(corpus):
    errors = [tool("describe", p)["error"] for p in corpus.values() if p.suffix == ".encrypted"]
    assert errors == ["parquet_encrypted"] * 3


def test_a_map_without_values_widens_its_keys(corpus, tmp_path):
    source, output = corpus["map_no_value.parquet"], tmp_path / "wide.parquet"
    assert tool("describe", source)["shape"][2][1] == ["map", False, [["leaf", False, []]]]
    assert_widens(source, output, dict.fromkeys(range(4), pa.int64()))


def test_a_map_with_optional_keys_is_still_a_map(corpus, tmp_path):
    source, output = corpus["incorrect_map_schema.parquet"], tmp_path / "new.parquet"
    assert tool("describe", source)["shape"][2][0][0] == "map"
    assert widen(source, output, {}, "id=7") == {"stats": []}
    assert tool("describe", output)["rows"] == 1
