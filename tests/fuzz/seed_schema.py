"""Seeds for fuzz_schema: a line of each kind, before a schema with a bit of everything."""

import json
import sys
from pathlib import Path

from harness import array, field, map_of, schema, struct
from harness.types import SPELLINGS

HISTORY = [{"fromType": "byte", "toType": "integer", "fieldPath": "value", "tableVersion": 1}]
MAPPING = {"delta.columnMapping.id": 1, "delta.columnMapping.physicalName": "p"}
SCHEMA = schema(
    field("m", map_of("decimal(5, 2)", "integer"), metadata={"delta.typeChanges": HISTORY}),
    field("v", array("string"), metadata={"__CHAR_VARCHAR_TYPE_STRING": "array<char(2)>"}),
    field("s", struct(a="float", b="void"), nullable=False, metadata=MAPPING),
)
LINES = [
    "NUMERIC(12, 2)",
    "struct<`a`:double,b:map<int,array<varchar(3)>> not null>",
    "m.`key`",
    "CAST(s.a AS array<int>)[0] > 1e3 /* c */ AND v::string = r'x' -- d",
    *(texts[-1] for texts in SPELLINGS.values()),
]

for number, line in enumerate(LINES):
    Path(sys.argv[1], str(number)).write_text(f"{line}\n{json.dumps(SCHEMA)}")
