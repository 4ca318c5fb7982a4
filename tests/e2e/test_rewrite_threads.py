"""Threads share one file's chunks, and the pages of one chunk."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from harness.parquet import read, widen
from harness.parquet_layout import chunks

ROWS = 1_200_000
TARGETS = {0: pa.int64(), 2: pa.float64(), 3: pa.decimal128(20, 2)}


@pytest.fixture(scope="module")
def rows():
    random = np.random.default_rng(3)
    many = random.integers(-(2**31), 2**31, ROWS, dtype=np.int32)
    few = pa.array(many % 60_000, mask=random.random(ROWS) < 0.1)
    ends = np.sort(random.integers(0, ROWS, ROWS + 1).astype(np.int32))
    return pa.table(
        {
            "many": many,  # outgrows its dictionary
            "kept": many[::-1],
            "real": random.random(ROWS, dtype=np.float32),
            "lists": pa.ListArray.from_arrays(ends, few),
        }
    )


def write(path, rows, **options):
    pq.write_table(rows, path, row_group_size=ROWS * 3 // 4, write_page_index=True, **options)


@pytest.mark.parametrize("version", ["1.0", "2.0"])
@pytest.mark.parametrize("dictionary", [True, False])
def test_any_number_of_threads_writes_the_same_file(tmp_path, rows, version, dictionary):
    write(tmp_path / "old", rows, data_page_version=version, use_dictionary=dictionary)
    replies = [
        widen(tmp_path / "old", tmp_path / str(threads), TARGETS, "id=5+row", threads=threads)
        for threads in (1, 2, 7, 64)
    ]
    assert "error" not in replies[0] and replies == [replies[0]] * 4
    assert len({(tmp_path / name).read_bytes() for name in ("1", "2", "7", "64")}) == 1

    types = [pa.int64(), pa.int32(), pa.float64(), pa.list_(TARGETS[3])]
    expected = rows.cast(pa.schema(zip(rows.column_names, types, strict=True)))
    assert read(tmp_path / "7").equals(expected.append_column("id", [np.arange(ROWS) + 5]))


@pytest.mark.parametrize("threads", [1, 8])
def test_the_first_damaged_page_is_the_one_named(tmp_path, rows, threads):
    write(tmp_path / "old", rows, use_dictionary=False, write_page_checksum=True)
    content = bytearray((tmp_path / "old").read_bytes())
    group = pq.read_metadata(tmp_path / "old").row_group(0)
    content[group.column(1).data_page_offset - 100] ^= 1
    content[group.column(2).data_page_offset + 1000] ^= 1
    (tmp_path / "old").write_bytes(content)
    reply = str(widen(tmp_path / "old", tmp_path / "new", TARGETS, threads=threads))
    assert "column many" in reply and "checksum" in reply
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize("threads", [1, 8])
def test_a_chunk_with_too_many_rows_is_refused(tmp_path, threads):
    lists = pa.ListArray.from_arrays(
        np.arange(0, ROWS + 1, 2, dtype=np.int32), np.arange(ROWS, dtype=np.int32)
    )
    options = {"use_dictionary": False, "compression": "none"}
    pq.write_table(pa.table({"x": lists}), tmp_path / "old", **options)
    assert len(list(chunks(tmp_path / "old")[0][0].data_pages())) > 4
    content = bytearray((tmp_path / "old").read_bytes())
    content[content.rindex(b"\xaa" * 16) + 8] = 0  # repetition levels: four more rows begin
    (tmp_path / "old").write_bytes(content)
    reply = widen(tmp_path / "old", tmp_path / "new", {0: pa.int64()}, threads=threads)
    assert "do not hold the row group's 600000 rows" in str(reply)
