"""Folders of Parquet files: `append` of them, `convert`, and `create --like` a file in one."""

import datetime
import os
import shutil
import uuid
from decimal import Decimal

import duckdb
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import write_deltalake

from harness import Table, array, deltars_rows, duckdb_rows, run, schema, sorted_rows, struct
from harness.appending import append, int32, put, types
from harness.maintenance import assert_healthy, data_files, ids
from harness.terminal import run_on_terminal

CITIES = ["Oslo", "São Paulo", "a/b=c%", None]
ROWS = pa.table({"id": range(40), "city": CITIES * 10, "year": [2024] * 20 + [2025] * 20})


def rows(table):
    """What DuckDB, delta-rs and Polars agree on."""
    found = duckdb_rows(table)
    assert deltars_rows(table) == found
    assert sorted_rows(pl.read_delta(str(table)).to_arrow().to_pylist()) == found
    return found


def convert(folder, *args, code=0, **options):
    return run("convert", folder, *args, "--json", code=code, **options)


def litter(folder):
    for name in ["_SUCCESS", ".a.parquet.crc", "_metadata", "sub_$folder$", "DONE"]:
        (folder / name).write_bytes(b"")
    for name in ["_temporary/0/a.parquet", ".staging/a.parquet", ".a.parquet"]:
        put(folder, name, id=int32(-1))


def by_duckdb(folder):
    with duckdb.connect() as database:
        database.from_arrow(ROWS).to_parquet(str(folder), partition_by=["city", "year"])


WRITERS = {
    "pyarrow": lambda folder: pq.write_to_dataset(ROWS, folder, partition_cols=["city", "year"]),
    "polars": lambda folder: pl.from_arrow(ROWS).write_parquet(
        folder, partition_by=["city", "year"]
    ),
    "duckdb": by_duckdb,
}


@pytest.mark.parametrize("writer", WRITERS)
def test_convert_takes_what_real_writers_leave(new_table, writer):
    table = new_table()
    WRITERS[writer](table.path)
    litter(table.path)
    before = table.contents()
    rehearsed = convert(table, "--partition-by", "year:long", "--dry-run").json
    assert table.contents() == before
    done = convert(table, "--partition-by", "year:long").json
    assert (done["version"], done["added_files"], rehearsed["added_files"]) == (0, 8, 8)
    assert before.items() <= table.contents().items()
    assert table.newest("metaData")["partitionColumns"] == ["city", "year"]
    assert rows(table) == ROWS.to_pylist()
    assert_healthy(table)
    assert convert(table, code=3).json["code"] == "table_exists"


@pytest.mark.parametrize("writer", WRITERS)
def test_a_table_like_one_file_takes_the_whole_folder(tmp_path, writer):
    source, table = tmp_path / "env=test/in", Table(tmp_path / "t")
    source.parent.mkdir()
    WRITERS[writer](source)
    run("create", table, "--like", next(source.glob("city=Oslo/*/*.parquet")))
    assert table.newest("metaData")["partitionColumns"] == ["city", "year"]
    assert append(table, source)["added_files"] == 8
    assert [row | {"year": int(row["year"])} for row in rows(table)] == ROWS.to_pylist()


def test_convert_finds_the_least_common_types_and_copies_only_what_differs(new_table):
    table = new_table()
    common = {"id": [1], "n": [0.5], "s": [{"a": 1, "b": "x"}], "l": [[1]], "z": ["z"]}
    put(table, "1.parquet", **common)
    narrow = pa.array([{"a": 2}], pa.struct([("a", pa.int8())]))
    put(table, "2.parquet", ID=int32(2), n=[7], s=narrow, l=[[]], z=pa.array([None], "float64"))
    put(table, "3.parquet", id=pa.array([3], pa.uint32()), none=[None])
    put(table, "000004_0", id=[4])
    put(table, "5.parquet", id=pa.array([], pa.string()))
    done = convert(table).json
    assert (done["added_files"], done["conformed_files"]) == (4, 2)
    assert types(table) == {
        "id": "long",
        "n": "double",
        "s": struct(a="long", b="string"),
        "l": array("long"),
        "z": "string",
        "none": "string",
    }
    assert {"1.parquet", "000004_0"} < {add["path"] for add in table.live_files()}
    nulls = dict.fromkeys(types(table))
    expected = [
        nulls | {name: values[0] for name, values in common.items()},
        nulls | {"id": 2, "n": 7.0, "s": {"a": 2, "b": None}, "l": []},
        nulls | {"id": 3},
        nulls | {"id": 4},
    ]
    assert duckdb_rows(table) == deltars_rows(table) == expected
    assert append(table, table)["added_files"] == 0

    # As after a run that was killed between its copies and its commit.
    shutil.rmtree(table.log)
    assert convert(table).json["added_files"] == 4
    assert duckdb_rows(table) == expected


def test_partition_columns_are_strings_unless_typed(new_table):
    table = new_table()
    put(table, "day=2024-03-01/price=1.5/_zip=007/a.parquet", id=[1])
    assert "day?" in convert(table, "--partition-by", "dya", code=2).json["hint"]
    assert convert(table, "--partition-by", "day:int", code=1).codes == ["partition_value_invalid"]
    convert(table, "--partition-by", "price:decimal(10,2),DAY:date")
    day = datetime.date(2024, 3, 1)
    assert rows(table) == [{"id": 1, "day": day, "price": Decimal("1.50"), "_zip": "007"}]


@pytest.mark.parametrize(
    ("name", "values", "code"),
    [
        ("p=1/z.parquet", ["text"], "file_type_mismatch"),
        ("p=1/z.parquet", [2**53 + 1], "value_not_convertible"),
        ("p=1/z.parquet", [datetime.timedelta(1)], "unsupported_file_type"),
        ("p=1/z.parquet", None, "file_unreadable"),
        ("z.parquet", [1.5], "partition_value_invalid"),
    ],
)
def test_a_refused_conversion_names_the_file_and_leaves_nothing(new_table, name, values, code):
    table = new_table()
    put(table, "p=1/a.parquet", x=[0.5])
    put(table, "p=1/b.parquet", x=int32(1))
    path = put(table, name, x=values or [1])
    if not values:
        path.write_bytes(path.read_bytes()[:-5])
    before = table.contents()
    problem = convert(table, code=None).json
    assert (problem["code"], name in problem["detail"]) == (code, True)
    assert table.contents() == before


def test_convert_shows_progress_and_can_be_stopped(new_table):
    table = new_table()
    for number in range(100):
        put(table, id=int32(number) if number else [0])
    files = data_files(table)
    assert run_on_terminal("convert", table, interrupt=True).code != 0
    assert (table.version, data_files(table)) == (-1, files)
    assert "reading footers" in run_on_terminal("convert", table).out
    assert ids(duckdb_rows(table)) == list(range(100))


def leave_a_copy(folder):
    """As a conversion does that is killed before its commit."""
    assert convert(folder).json["conformed_files"] == 1
    shutil.rmtree(folder / "_delta_log")


@pytest.mark.parametrize("first", ["", "a=1", "a=1/b=2"])
@pytest.mark.parametrize("second", ["", "a=1", "a=1/b=2"])
def test_a_copy_that_was_left_behind_adds_no_row(table, tmp_path, first, second):
    folder = tmp_path / "in"
    put(folder, "a=1/b=2/x.parquet", id=pa.array([1], "u1"))
    leave_a_copy(folder / first)
    leave_a_copy(folder / first)
    append(table, folder / second, "--cast")
    convert(folder / second)
    assert ids(duckdb_rows(folder / second)) == ids(duckdb_rows(table)) == [1]


def test_a_copy_counts_if_only_a_namesake_of_its_source_is_left(tmp_path):
    source = put(tmp_path, "in/a/x.parquet", id=pa.array([1], "u1"))
    leave_a_copy(source.parent)
    source.unlink()
    put(tmp_path, "in/b/x.parquet", id=[2])
    convert(tmp_path / "in")
    assert ids(duckdb_rows(tmp_path / "in")) == [1, 2]


def test_a_folder_does_not_add_the_copy_of_a_killed_append(new_table):
    table = new_table(schema(id="long", p="string"), partition_by=["p"])
    source = put(table, "staged/a.parquet", id=int32(1))
    append(table, source, "--cast", "--partition", "p=x")
    table.commit_path(1).unlink()
    append(table, source, "--cast", "--partition", "p=x")
    assert append(table, "p=x/", code=1)["code"] == "file_may_repeat_rows"


def test_the_files_of_another_table_are_not_taken_for_its_rows(table, tmp_path):
    for mode in ("append", "overwrite"):
        write_deltalake(tmp_path / "in/other", pa.table({"id": int32(1)}), mode=mode)
    assert convert(tmp_path / "in", code=2).json["code"] == "folder_holds_table"
    assert append(table, tmp_path / "in/other", code=2)["code"] == "folder_holds_table"


def test_nor_are_the_files_in_one_of_its_partitions(table, tmp_path):
    rows = pa.table({"id": int32(1), "a": ["x"], "b": ["y"]})
    for mode in ("append", "overwrite"):
        write_deltalake(tmp_path / "other", rows, mode=mode, partition_by=["a", "b"])
    for folder in (tmp_path / "other/a=x", tmp_path / "other/a=x/b=y"):
        assert convert(folder, code=2).json["code"] == "folder_holds_table"
        assert append(table, folder, code=2)["code"] == "folder_holds_table"
    (tmp_path / "other/_delta_log").rename(tmp_path / "log")
    assert append(table, tmp_path / "other/a=x")["added_files"] == 2


@pytest.mark.parametrize("where", ["inside", "outside"])
@pytest.mark.parametrize("through", ["command", "server"])
def test_append_takes_the_parquet_files_below_a_folder(table, serve, tmp_path, where, through):
    folder = (table.path if where == "inside" else tmp_path) / "out.parquet"
    put(folder, "a.parquet", id=int32(1))
    put(folder, "deep/er/000000_0", id=int32(2))
    put(folder, "b.parquet.tmp", id=int32(-1))
    (folder / "notes.csv").write_text("id\n3\n")
    (folder / "latest").symlink_to("deep")
    litter(folder)
    target = [table] if through == "command" else ["--server", serve(table).url, table.name]
    done = run("append", *target, folder, "--json")
    assert (done.json["added_files"], done.codes) == (2, ["file_skipped"] * 3)
    assert ids(duckdb_rows(table)) == [1, 2]
    (empty := folder / "empty").mkdir()
    assert run("append", *target, empty, "--json", code=2).json["code"] == "no_files"


@pytest.mark.parametrize("command", ["convert", "append", "append from outside"])
def test_a_file_counts_once_whatever_links_lead_to_it(new_table, tmp_path, command):
    table = tmp_path / "plain" if command == "convert" else new_table(schema(id="long")).path
    folder = tmp_path / "outside" if command == "append from outside" else table
    put(folder, "b.parquet", id=[1])
    put(folder, ".blobs/0123", id=[2])
    for link, target in ("a", "b.parquet"), ("c", ".blobs/0123"), ("d", "c.parquet"):
        (folder / f"{link}.parquet").symlink_to(target)
    done = run(*(["convert"] if command == "convert" else ["append", table]), folder, "--json")
    assert [each["message"] for each in done.json["findings"]] == [
        "a.parquet was left out: it is a link to the same file as b.parquet",
        "d.parquet was left out: it is a link to the same file as c.parquet",
    ]
    assert ids(duckdb_rows(table)) == [1, 2]


@pytest.mark.parametrize("name", ["in.parquet", "in.parquet/", ".", "{}", "file://{}/"])
def test_a_request_may_name_a_folder(table, serve, name):
    put(table, "in.parquet/a.parquet", id=int32(1))
    daemon, body = serve(table), {"files": [name.format(table)]}
    assert daemon.post("/v1/tables/orders/append", body).json["added_files"] == 1
    put(table, "in.parquet/b.parquet", id=int32(2))
    again = daemon.post("/v1/tables/orders/append", body).json
    assert (again["added_files"], again["skipped_files"]) == (1, 1)
    assert ids(duckdb_rows(table)) == [1, 2]


def test_a_folder_does_not_bring_back_a_file_that_the_log_has_forgotten(table):
    add = table.append({"id": [1]}, "in/old.parquet")
    gone = {"path": add["add"]["path"], "deletionTimestamp": 10**12, "dataChange": True}
    table.commit({"remove": gone})
    for path in (table.path / "in/old.parquet", table.commit_path(0)):
        os.utime(path, (9e8, 9e8))
    assert append(table, "in", code=1)["code"] == "file_may_repeat_rows"
    assert duckdb_rows(table) == []


def test_a_folder_does_not_add_the_copies_of_an_unfinished_rewrite(table):
    table.append({"id": [1]})
    run("widen", table, "id", "long")
    put(table, f"part-00000-{uuid.uuid4()}-c000.snappy.parquet", id=[2])
    assert append(table, table)["added_files"] == 1
    run("rewrite", table, "--work", "-", stdin=run("rewrite", table, "--plan").out)
    assert append(table, table, code=1)["code"] == "file_may_repeat_rows"
    assert ids(duckdb_rows(table)) == [1, 2]


@pytest.mark.parametrize("flags", [[], ["--evolve"]])
def test_a_folders_value_is_never_dropped_in_silence(new_table, tmp_path, flags):
    table = new_table(schema(id="long", held="string", absent="string"))
    path = put(tmp_path, "city=Oslo/held=a/absent=b/a.parquet", id=[1], held=["a"])
    found = [(each["code"], each["column"]) for each in append(table, path, *flags)["findings"]]
    assert found == [("folder_column_dropped", "city"), ("folder_column_dropped", "absent")]


def test_a_link_keeps_its_partition_folder(new_table, tmp_path):
    table = new_table(schema(id="long", city="string"), partition_by=["city"])
    for id, (link, target) in enumerate(
        [
            (tmp_path / "in/city=A/a.parquet", tmp_path / "raw/0.parquet"),
            (table.path / "city=B/a.parquet", tmp_path / "raw/1.parquet"),
            (table.path / "city=C/a.parquet", table.path / "raw/2.parquet"),
            (tmp_path / "plain/a.parquet", tmp_path / "city=D/3.parquet"),
        ]
    ):
        link.parent.mkdir(parents=True)
        link.symlink_to(put(target.parent, target.name, id=[id]))
        append(table, link)
    assert [row["city"] for row in rows(table)] == list("ABCD")


def test_folders_in_object_stores(cloud, open_store, tmp_path):
    url, other, env = cloud.new_url(), cloud.new_url(), cloud.settings()
    store = open_store(url, env)

    def upload(key, values):
        assert store.stream(key=key, source=put(tmp_path, id=values)) == {}

    def read(location):
        return deltars_rows(location, storage_options=cloud.deltars_options())

    upload("p=1/a.parquet", [1])
    upload("p=2/000000_0", int32(2))
    upload("_temporary/p=3/a.parquet", [-1])
    run("create", other, "--like", f"{url}/p=1/a.parquet", env=env)
    run("append", other, url, "--cast", env=env)
    assert convert(url, env=env).json["conformed_files"] == 1
    assert read(url) == read(other) == [{"id": 1, "p": "1"}, {"id": 2, "p": "2"}]
    upload("p=3/out.parquet/a.parquet", [3])
    run("append", url, f"{url}/p=3/out.parquet", env=env)
    assert run("append", url, url, "--json", env=env).json["duplicate"]
    assert ids(read(url)) == [1, 2, 3]


def test_create_like_gives_folders_a_type_and_leaves_others_alone(new_table, tmp_path):
    path = put(tmp_path, "day=2024-03-01/id=many/a.parquet", id=[1, 2])
    inferred, typed = new_table(), new_table()
    run("create", inferred, "--like", path)
    assert run("create", typed, "--like", path, "--partition-by", "dya", code=2).err
    run("create", typed, "--like", path, "--partition-by", "day:date")
    for table, day in [(inferred, "2024-03-01"), (typed, datetime.date(2024, 3, 1))]:
        append(table, path)
        assert rows(table) == [{"id": 1, "day": day}, {"id": 2, "day": day}]


@pytest.mark.parametrize(
    "values",
    [
        pa.array([None]),
        pa.array([[]]),
        pa.array([{"a": 1, "b": None}]),
        pa.array([1000], pa.timestamp("ns")),
        pa.array([2**63], pa.uint64()),
        pa.array([1], pa.uint8()),
        pa.array([1.5]).cast(pa.float16()),
        pa.array([bytes(16)], pa.uuid()),
    ],
    ids=lambda values: str(values.type),
)
def test_a_table_like_a_file_takes_that_file(new_table, tmp_path, values):
    table, path = new_table(), put(tmp_path, id=[1], x=values)
    (note,) = run("create", table, "--like", path, "--json").json["findings"]
    append(table, path, *["--cast"] * ("--cast" in note["hint"]))
    assert ids(duckdb_rows(table)) == ids(deltars_rows(table)) == [1]


def test_no_table_is_made_like_a_map_whose_values_have_no_type(new_table, tmp_path):
    path = put(tmp_path, m=pa.array([[("a", None)]], pa.map_(pa.string(), pa.null())))
    problem = run("create", new_table(), "--like", path, "--json", code=2).json
    assert problem["detail"] == "the values of the map m have no type"


@pytest.mark.parametrize("command", ["create", "convert"])
def test_a_shredded_variant_brings_its_feature(new_table, command):
    table = new_table()
    table.path.mkdir()
    path = table.path / "a.parquet"
    duckdb.sql("SELECT 1 AS id, {'a': 2}::VARIANT AS v").to_parquet(str(path))
    if command == "create":
        run("create", table, "--like", path)
        append(table, path)
    else:
        convert(table)
    assert duckdb_rows(table, columns="id, v.a::INT AS a") == [{"id": 1, "a": 2}]
