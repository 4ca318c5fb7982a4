"""The rule sets and the reading of values, against Spark's own analyser."""

import itertools
import random

import pytest
from pyspark.errors import AnalysisException

from harness import Table, run
from harness.types import SPELLINGS, ask, read_values

SCALARS = [
    "void",
    "boolean",
    "byte",
    "short",
    "integer",
    "long",
    "float",
    "double",
    "date",
    "timestamp_ntz",
    "timestamp",
    "string",
    "binary",
]
SHAPES = ["array<{}>", "map<{},int>", "map<int,{}>", "struct<a:{},b:int>", "array<struct<a:{}>>"]
MODES = {"spark": "TypeCoercion", "ansi": "AnsiTypeCoercion"}


def random_decimal(rng):
    precision = rng.randint(1, 38)
    return f"decimal({precision},{rng.choice([0, rng.randint(0, precision)])})"


def random_types(rng, count, nested):
    shape = rng.choice(SHAPES) if nested else "{}"
    scalars = SCALARS[1:] if nested else SCALARS
    pools = [scalars, scalars[-11:-5], [random_decimal(rng) for _ in range(count)]]
    return tuple(shape.format(rng.choice(rng.choice(pools))) for _ in range(count))


def sample_pairs(seed, count):
    rng = random.Random(seed)
    return [random_types(rng, 2, nested=i % 2) for i in range(count)]


class Catalyst:
    def __init__(self, spark):
        self.spark, self.sql = spark, spark._jvm.org.apache.spark.sql
        self.parse = self.sql.types.DataType.fromDDL

    def module(self, package, name):
        return getattr(getattr(getattr(self.sql.catalyst, package), f"{name}$"), "MODULE$")

    def name(self, java_type):
        """A type's name in one spelling, whichever side gave it."""
        return None if java_type is None else java_type.catalogString()

    def our_name(self, text):
        return text and self.name(self.parse(text))

    def analyse(self, expression, types):
        """The analysed expression over columns c0, c1, ..., or None if it does not resolve."""
        columns = ", ".join(f"CAST(NULL AS {type}) AS c{i}" for i, type in enumerate(types))
        try:
            frame = self.spark._jsparkSession.sql(f"SELECT {expression} FROM (SELECT {columns})")
        except AnalysisException:
            return None
        return frame.queryExecution().analyzed().expressions().head().child()


@pytest.fixture(scope="module")
def catalyst(spark):
    return Catalyst(spark)


@pytest.fixture(params=MODES)
def mode(request, spark):
    spark.conf.set("spark.sql.ansi.enabled", request.param == "ansi")
    yield request.param
    spark.conf.unset("spark.sql.ansi.enabled")


def test_casts_agree_for_any_precision_and_nesting(catalyst):
    pairs = [*itertools.product(SCALARS, repeat=2), *sample_pairs(1, 800)]
    cast = catalyst.module("expressions", "Cast")
    null_of = catalyst.module("expressions", "Literal").create
    implicit = catalyst.module("analysis", MODES["spark"]).implicitCast
    delta = getattr(getattr(catalyst.sql.delta, "TypeWidening$"), "MODULE$")
    for pair, reply in zip(pairs, ask(("cast", *pair) for pair in pairs), strict=True):
        source, target = map(catalyst.parse, pair)
        theirs = {"upcast": cast.canUpCast(source, target)}
        if "struct" not in pair[0]:  # Spark's functions expect no struct, so it never casts one
            theirs["spark"] = implicit(null_of(None, source), target).isDefined()
        if "<" not in pair[0] and "void" not in pair:
            theirs["delta"] = delta.isTypeChangeSupported(source, target)
            theirs["iceberg"] = delta.isTypeChangeSupportedByIceberg(source, target)
            theirs["same_family"] = delta.isTypeChangeSupportedForSchemaEvolution(
                source, target, False
            )
        assert {rules: reply["rules"][rules] for rules in theirs} == theirs, pair


def test_common_types_of_two_and_of_many_agree(catalyst, mode):
    rng = random.Random(2)
    groups = sample_pairs(3, 200) + [random_types(rng, 4, nested=i % 2) for i in range(200)]
    for types, reply in zip(groups, ask(("common", *types) for types in groups), strict=True):
        found = catalyst.analyse(
            f"coalesce({', '.join(f'c{i}' for i in range(len(types)))})", types
        )
        assert catalyst.our_name(reply["rules"][mode]) == catalyst.name(
            found and found.dataType()
        ), types


def test_operators_agree(catalyst, mode):
    rng = random.Random(4)
    arithmetic = ["+", "-", "*", "/", "%", "div"]
    cases = [(rng.choice(arithmetic), *random_types(rng, 2, nested=False)) for _ in range(400)]
    cases += [("=", "string", "decimal(9,0)"), ("<", "decimal(9,1)", "string")]
    cases += [(rng.choice("=<"), *pair) for pair in sample_pairs(5, 300)]
    for case, reply in zip(cases, ask(("result", *case) for case in cases), strict=True):
        operator, *types = case
        found = catalyst.analyse(f"c0 {operator} c1", types)
        if found and operator in "=<":
            found = found.left()
        assert catalyst.our_name(reply["rules"][mode]) == catalyst.name(
            found and found.dataType()
        ), case


def test_partition_strings_mean_what_spark_takes_them_to(spark):
    cases = [(type, text) for type, texts in SPELLINGS.items() for text in texts]
    replies = read_values(cases)

    def cast_each(texts):
        literals = ["NULL" if text is None else f"'{text}'" for text in texts]
        casts = [f"string(try_cast({x} AS {t}))" for (t, _), x in zip(cases, literals, strict=True)]
        return dict(zip(cases, spark.sql(f"SELECT {', '.join(casts)}").first(), strict=True))

    assert cast_each(reply["canonical"] for reply in replies) == cast_each(t for _, t in cases)


def test_the_effects_that_a_widening_announces_are_real(spark, catalyst):
    types = [*SCALARS[2:10], "decimal(10,0)", "decimal(12,2)", "decimal(20,0)", "decimal(24,0)"]
    probes = {
        "`div` no longer": "c0 div c0",
        "Bitwise operators": "c0 & c0",
        "Adding the column to a date": "DATE '2024-01-01' + c0",
        "a number of days": "c0 + 1",
    }
    one = {"date": "'1970-01-02'", "timestamp_ntz": "'1970-01-02'"}
    columns = ", ".join(f"hash(CAST({one.get(type, 1)} AS {type}))" for type in types)
    hashes = dict(zip(types, spark.sql(f"SELECT {columns}").first(), strict=True))
    resolving = {t: {p for p in probes if catalyst.analyse(probes[p], [t])} for t in types}
    pairs = list(itertools.permutations(types, 2))
    replies = zip(pairs, ask(("cast", *pair) for pair in pairs), strict=True)
    effects = {pair: " ".join(r["effects"]) for pair, r in replies if r["rules"]["delta"]}
    for (old, new), said in effects.items():
        assert {p for p in probes if p in said} == resolving[old] - resolving[new], (old, new)
        assert ("hash()" in said) == (hashes[old] != hashes[new]), (old, new)
    assert {p for p in probes for said in effects.values() if p in said} == set(probes)


def test_spark_writes_wide_values_beside_a_varchar(spark, tmp_path):
    table, name = Table(tmp_path / "t"), f"delta.`{tmp_path / 't'}`"
    spark.sql(f"CREATE TABLE {name} (s struct<n: int, v: varchar(5)>) USING delta")
    run("widen", table, "s.n", "long", "--enable")
    spark.sql(f"INSERT INTO {name} SELECT named_struct('n', 6178466636, 'v', 'abc')")
    assert spark.sql(f"SELECT s.n FROM {name}").first()[0] == 6178466636
    with pytest.raises(Exception, match="EXCEED"):
        spark.sql(f"INSERT INTO {name} SELECT named_struct('n', 1, 'v', 'too long')")
