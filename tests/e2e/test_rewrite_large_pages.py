"""Pages too large to hold are decoded piece by piece, and threads share their memory."""

import subprocess
import sys

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from harness import BINARY, BUILD, run, schema
from harness.parquet import read, widen
from harness.parquet_layout import chunks
from harness.sanitizers import SANITIZED, measures_cost

ROWS = 3_000_000
ONE_PAGE = {"data_page_size": 1 << 30, "max_rows_per_page": 1 << 30, "row_group_size": 1 << 30}
PEAK_KIB = """import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"""
MANY_CORES = b"""#include <string.h>
int sched_getaffinity(int pid, size_t size, void *set)
{ memset(set, 0, size); memset(set, 0xff, 64 / 8); return 0; }"""


@pytest.fixture(scope="module")
def numbers():
    random = np.random.default_rng(1)
    values = random.integers(-50_000, 50_000, ROWS, dtype=np.int32)
    values[1_000_000:1_200_000] = 7
    return pa.array(values, mask=random.random(ROWS) < 0.05)


def peak_mib(*command):
    done = subprocess.run(
        [sys.executable, "-c", PEAK_KIB, *command], check=True, capture_output=True
    )
    return int(done.stdout) / 1024


def peak_mib_to_widen(folder, threads, columns=1):
    changes = [f"{leaf}=int64" for leaf in range(columns)]
    tool = ["env", f"DW_THREADS={threads}", BUILD / "tests/parquet_tool"]
    return peak_mib(*tool, "widen", folder / "old", folder / "new", *changes)


def write(path, column, encoding="PLAIN", **options):
    if encoding != "DICTIONARY":
        options |= {"use_dictionary": False, "column_encoding": encoding}
    pq.write_table(pa.table({"x": column}), path, **ONE_PAGE, **options)
    assert len(list(chunks(path)[0][0].data_pages())) == 1
    assert pq.read_metadata(path).row_group(0).column(0).total_uncompressed_size > 5 << 20


@pytest.mark.parametrize("version", ["1.0", "2.0"])
@pytest.mark.parametrize("codec", ["none", "snappy", "zstd", "gzip", "brotli", "lz4"])
@pytest.mark.parametrize(
    "encoding", ["PLAIN", "DICTIONARY", "DELTA_BINARY_PACKED", "BYTE_STREAM_SPLIT"]
)
def test_a_large_page_keeps_its_values(tmp_path, numbers, encoding, codec, version):
    lists = pa.ListArray.from_arrays(np.arange(0, ROWS + 1, 3, dtype=np.int32), numbers)
    options = {"compression": codec, "data_page_version": version, "write_page_checksum": True}
    if codec in ("gzip", "brotli"):
        options["compression_level"] = 1
    write(tmp_path / "old", lists, encoding, write_page_index=True, **options)
    assert "error" not in widen(tmp_path / "old", tmp_path / "new", {0: pa.int64()})
    assert read(tmp_path / "new")["x"].chunk(0).equals(lists.cast(pa.list_(pa.int64())))


@pytest.mark.parametrize("wider", [pa.decimal128(21, 0), pa.decimal128(30, 2)], ids=str)
def test_a_large_page_of_decimals_keeps_its_values(tmp_path, numbers, wider):
    decimals = numbers[:700_000].cast(pa.decimal128(20, 0))
    write(tmp_path / "old", decimals)
    assert "error" not in widen(tmp_path / "old", tmp_path / "new", {0: wider})
    assert read(tmp_path / "new")["x"].combine_chunks().equals(decimals.cast(wider))


@pytest.mark.parametrize("period", [1, 3, 1000, 20_000])
def test_a_large_lz4_page_of_long_matches_keeps_its_values(tmp_path, period):
    values = pa.array(np.arange(ROWS, dtype=np.int32) % period * 40_503)
    write(tmp_path / "old", values, compression="lz4")
    assert "error" not in widen(tmp_path / "old", tmp_path / "new", {0: pa.int64()})
    assert read(tmp_path / "new")["x"].combine_chunks().equals(values.cast(pa.int64()))


@pytest.mark.parametrize(("wider", "stays"), [(pa.int64(), True), (pa.decimal128(30, 2), False)])
def test_a_large_dictionary_gives_way_only_past_16_mib(tmp_path, wider, stays):
    values = pa.array(np.random.default_rng(2).permutation(ROWS).astype(np.int32) % 1_500_000)
    pq.write_table(
        pa.table({"x": values}),
        tmp_path / "old",
        row_group_size=ROWS,
        dictionary_pagesize_limit=1 << 30,
        write_page_index=True,
    )
    assert "error" not in widen(tmp_path / "old", tmp_path / "new", {0: wider})
    assert read(tmp_path / "new")["x"].combine_chunks().equals(values.cast(wider))
    column = pq.read_metadata(tmp_path / "new").row_group(0).column(0)
    assert column.has_dictionary_page == stays == ("RLE_DICTIONARY" in column.encodings)
    assert (column.statistics.min, column.statistics.max) == (0, 1_499_999)


@pytest.mark.parametrize("codec", ["zstd", "gzip", "brotli", "lz4"])
def test_a_large_page_that_is_shorter_than_stated_is_refused(tmp_path, numbers, codec):
    write(tmp_path / "old", numbers, compression=codec, compression_level=1)
    content = bytearray((tmp_path / "old").read_bytes())
    assert content[4:7] == b"\x15\x00\x15"  # a data page; its size in memory comes next
    content[9] |= 0x7F
    (tmp_path / "old").write_bytes(content)
    reply = widen(tmp_path / "old", tmp_path / "new", {0: pa.int64()})
    assert "does not decompress" in str(reply)


@pytest.mark.parametrize(("codec", "checksum"), [("none", True), ("snappy", False)])
def test_damage_late_in_a_large_page_is_refused(tmp_path, numbers, codec, checksum):
    write(tmp_path / "old", numbers, compression=codec, write_page_checksum=checksum)
    content = bytearray((tmp_path / "old").read_bytes())
    content[-200_000:-100_000] = b"\xff" * 100_000
    (tmp_path / "old").write_bytes(content)
    reply = widen(tmp_path / "old", tmp_path / "new", {0: pa.int64()})
    assert ("checksum" if checksum else "does not decompress") in str(reply)


@pytest.mark.parametrize(("codec", "rows"), [("snappy", 12_000_000), ("lz4", 6_000_000)])
def test_files_with_duckdbs_large_pages_are_rewritten_in_128_mib(new_table, codec, rows):
    table = new_table(schema(x="integer"), enable=True)
    files = [table.path / f"{i}.parquet" for i in range(4)]
    duckdb.sql(f"""COPY (SELECT (hash(i) % 2000000000)::INT AS x FROM range({rows}) t(i))
        TO '{files[0]}' (ROW_GROUP_SIZE {rows}, COMPRESSION {codec})""")
    for path in files[1:]:
        path.hardlink_to(files[0])
    run("append", table, *files)
    run("widen", table, "x", "long")

    assert peak_mib(BINARY, "rewrite", table.path) < 128 or SANITIZED
    expected = read(files[0])["x"].cast(pa.int64())
    assert [read(table.path / add["path"])["x"].equals(expected) for add in table.live_files()] == [
        True
    ] * 4
    for path in table.path.glob("*.parquet"):
        path.unlink()


def test_a_large_snappy_page_that_ignores_block_boundaries_keeps_its_values(tmp_path):
    values = np.random.default_rng(4).integers(-(2**31), 2**31, ROWS, dtype=np.int32)
    rows = pa.table([values], pa.schema([pa.field("x", pa.int32(), nullable=False)]))
    pq.write_table(rows, tmp_path / "old", use_dictionary=False, **ONE_PAGE)
    plain, block = values.tobytes(), 1 << 16
    blocks = [b"\xf4\xff\xff" + plain[i * block : (i + 1) * block] for i in (100, 101)]
    both = plain[100 * block : 102 * block]
    across = b"\x00" + both[:1] + b"\xfc" + (2 * block - 2).to_bytes(4, "little") + both[1:]
    before, after = (tmp_path / "old").read_bytes().split(b"".join(blocks))
    (tmp_path / "old").write_bytes(before + across + after)
    assert read(tmp_path / "old").equals(rows)
    assert "error" not in widen(tmp_path / "old", tmp_path / "new", {0: pa.int64()})
    assert np.array_equal(read(tmp_path / "new")["x"].to_numpy(), values)


@measures_cost
def test_threads_count_the_window_that_a_codec_keeps(tmp_path):
    values = np.tile(np.random.default_rng(5).integers(0, 2**31, 20_000, dtype=np.int32), 400)
    options = {"use_dictionary": False, "compression": "zstd", "compression_level": 20}
    pq.write_table(
        pa.table(dict.fromkeys("abcde", values)), tmp_path / "old", **options, **ONE_PAGE
    )
    assert peak_mib_to_widen(tmp_path, threads=8, columns=5) < 56  # room for one 31 MiB window
    assert np.array_equal(read(tmp_path / "new")["e"].to_numpy(), values)


@measures_cost
def test_threads_that_wait_for_memory_have_read_nothing(tmp_path, numbers):
    rows = pa.table({str(i): numbers[:70_000] for i in range(400)})
    pq.write_table(rows, tmp_path / "old", use_dictionary=False, compression="none")
    assert peak_mib_to_widen(tmp_path, threads=400, columns=400) < 100


@pytest.mark.parametrize(("pages", "is_indexed"), [(32_768, True), (32_769, False)])
def test_a_chunk_of_too_many_pages_gets_no_index(tmp_path, numbers, pages, is_indexed):
    values = numbers[: pages * 10]
    options = {"use_dictionary": False, "max_rows_per_page": 10, "write_page_index": True}
    pq.write_table(pa.table({"x": values}), tmp_path / "old", **options)
    assert "error" not in widen(tmp_path / "old", tmp_path / "new", {0: pa.int64()}, threads=4)
    assert read(tmp_path / "new")["x"].combine_chunks().equals(values.cast(pa.int64()))
    column = pq.read_metadata(tmp_path / "new").row_group(0).column(0)
    assert column.has_offset_index == column.has_column_index == is_indexed


@measures_cost
def test_wide_files_are_rewritten_in_128_mib_on_64_cores(tmp_path):
    shim, table = tmp_path / "cores.so", tmp_path / "wide"
    subprocess.run(["cc", "-shared", "-fPIC", "-xc", "-", "-o", shim], input=MANY_CORES, check=True)
    row = pa.table({f"c{i}": pa.array([i], "int32") for i in range(10_000)})
    pq.write_table(row, tmp_path / "first")
    run("create", table, "--like", tmp_path / "first", "--enable")
    files = [table / f"{i}.parquet" for i in range(40)]
    for path in files:
        path.hardlink_to(tmp_path / "first")
    run("append", table, *files)
    run("widen", table, "c0", "long")
    machine = ["env", f"LD_PRELOAD={shim}", "GLIBC_TUNABLES=glibc.malloc.arena_max=512"]
    assert peak_mib(*machine, BINARY, "rewrite", table, "--prune") < 128
