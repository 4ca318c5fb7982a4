"""Spark reads files that the rewriter changed, as plain Parquet, with each of its two readers."""

from datetime import date

import pyarrow as pa
import pytest

from harness.parquet import widen
from harness.parquet_layout import assert_layout, chunks

ROWS = """SELECT CAST(id AS INT) AS a, CAST(id % 7 AS SHORT) AS b, CAST(id / 3 AS FLOAT) AS c,
    CAST(id / 4 AS DECIMAL(8, 2)) AS d, MAP(CAST(id AS INT), ARRAY(CAST(id AS INT), NULL)) AS e,
    CONCAT('k', id) AS s, INTERVAL '2' YEAR AS span FROM RANGE(0, 6000, 1, 1)"""
WIDE = """SELECT CAST(a AS LONG) AS a, CAST(b AS DECIMAL(25, 1)) AS b, CAST(c AS DOUBLE) AS c,
    CAST(d AS DECIMAL(14, 4)) AS d, CAST(e AS MAP<LONG, ARRAY<DOUBLE>>) AS e, s, span,
    a + 50L AS row FROM"""
TARGETS = [pa.int64(), pa.decimal128(25, 1), pa.float64(), pa.decimal128(14, 4), pa.int64()]


@pytest.fixture
def configure(spark):
    changed = []

    def set_option(name, value):
        changed.append(name)
        spark.conf.set(name, value)

    yield set_option
    for name in changed:
        spark.conf.unset(name)


@pytest.mark.parametrize(("version", "legacy_layout"), [("v1", False), ("v2", True)])
def test_spark_filters_by_the_moved_and_rebuilt_indexes(
    spark, configure, tmp_path, version, legacy_layout
):
    configure("spark.sql.parquet.writeLegacyFormat", legacy_layout)
    options = {
        "parquet.writer.version": version,
        "parquet.page.row.count.limit": 500,
        "parquet.block.row.count.limit": 4000,
        "parquet.bloom.filter.enabled": True,
        "parquet.bloom.filter.max.bytes": 4096,
    }
    spark.sql(ROWS).write.options(**options).parquet(str(tmp_path / "narrow"))
    (source,) = (tmp_path / "narrow").glob("*.parquet")
    output, targets = tmp_path / "wide.parquet", dict(enumerate([*TARGETS, pa.float64()]))
    assert "error" not in widen(source, output, targets, "row=50+row")
    assert_layout(source, output, targets)
    assert len(chunks(output)) > 1
    assert all(chunk.column_index for chunk in chunks(output)[0][:-1])
    assert chunks(output)[0][6].bloom_filter

    # The added column has longer pages than the others, so filters skip into the middle of them.
    expected, found = spark.sql(f"{WIDE} ({ROWS})"), spark.read.parquet(str(output))
    assert found.dtypes == expected.dtypes
    as_text = "TO_JSON(STRUCT(*))"
    configure("spark.sql.parquet.enableVectorizedReader", False)
    assert found.selectExpr(as_text).collect() == expected.selectExpr(as_text).collect()
    configure("spark.sql.parquet.enableVectorizedReader", True)
    for condition in ("b = 3", "a = 4321", "c > 1990", "d = 700.25", "s = 'k5555'", "row < 60"):
        ours, theirs = (f.where(condition).selectExpr(as_text).collect() for f in (found, expected))
        assert ours == theirs != []


def test_legacy_dates_become_the_timestamps_that_spark_shows(spark, configure, tmp_path):
    configure("spark.sql.parquet.datetimeRebaseModeInWrite", "LEGACY")
    first, last = ((day - date(1970, 1, 1)).days for day in (date(1, 1, 1), date(1583, 1, 1)))
    spark.sql(
        f"""SELECT DATE_FROM_UNIX_DATE(CAST(id AS INT)) AS changed, changed AS kept
        FROM RANGE({first - 200_000}, {last}, 1, 1)"""
    ).write.parquet(str(tmp_path / "narrow"))
    (source,) = (tmp_path / "narrow").glob("*.parquet")
    assert "error" not in widen(source, tmp_path / "wide.parquet", {0: pa.timestamp("us")})

    found = spark.read.parquet(str(tmp_path / "wide.parquet"))
    assert found.dtypes == [("changed", "timestamp_ntz"), ("kept", "date")]
    equal = found.where("changed = CAST(kept AS TIMESTAMP_NTZ)").count()
    assert equal == last - first + 200_000
