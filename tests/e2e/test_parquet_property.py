"""The reader, writer and rewriter on random files. DW_PARQUET_SEEDS sets how many."""

import os
import random

import pyarrow.parquet as pq
import pytest

from harness.parquet import (
    CODECS,
    assert_copies,
    assert_widens,
    leaf_types,
    wider_types,
)
from harness.parquet_random import random_table, write_randomly

SEEDS = range(int(os.environ.get("DW_PARQUET_SEEDS", "100")))


@pytest.mark.parametrize("seed", SEEDS)
def test_random_file_survives_widening_and_copying(seed, tmp_path):
    rng = random.Random(seed)
    source = tmp_path / "source.parquet"
    table = random_table(rng, rows=rng.choice([0, 1, 9, 130, 130, 400, 400, 1500]))
    print(table.schema, write_randomly(rng, table, source))

    targets = {
        leaf: rng.choice(wider_types(kind))
        for leaf, kind in enumerate(leaf_types(pq.read_schema(source)))
        if wider_types(kind) and rng.random() < 0.8
    }
    assert_widens(source, tmp_path / "wide.parquet", targets)

    assert_copies(source, tmp_path / "copy.parquet", rng.choice(list(CODECS.values())))
