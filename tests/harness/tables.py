"""Delta tables written and read without the code under test."""

import json
import time
import uuid
from pathlib import Path
from urllib.parse import quote

import pyarrow as pa
import pyarrow.parquet as pq

ARROW_TYPES = {
    "boolean": pa.bool_(),
    "byte": pa.int8(),
    "short": pa.int16(),
    "integer": pa.int32(),
    "long": pa.int64(),
    "float": pa.float32(),
    "double": pa.float64(),
    "string": pa.string(),
    "binary": pa.binary(),
    "date": pa.date32(),
    "timestamp": pa.timestamp("us", "UTC"),
    "timestamp_ntz": pa.timestamp("us"),
}


def field(name, type, nullable=True, metadata=None):
    return {"name": name, "type": type, "nullable": nullable, "metadata": metadata or {}}


def struct(*fields, **types):
    """struct(field("a", "long", nullable=False), b="string")"""
    return {"type": "struct", "fields": [*fields, *(field(*item) for item in types.items())]}


schema = struct


def array(element, contains_null=True):
    return {"type": "array", "elementType": element, "containsNull": contains_null}


def map_of(key, value, contains_null=True):
    return {"type": "map", "keyType": key, "valueType": value, "valueContainsNull": contains_null}


def arrow_type(delta):
    if isinstance(delta, str):
        if delta.startswith("decimal("):
            return pa.decimal128(*map(int, delta[len("decimal(") : -1].split(",")))
        return ARROW_TYPES[delta]
    if delta["type"] == "array":
        return pa.list_(arrow_type(delta["elementType"]))
    if delta["type"] == "map":
        return pa.map_(arrow_type(delta["keyType"]), arrow_type(delta["valueType"]))
    return pa.struct([(member["name"], arrow_type(member["type"])) for member in delta["fields"]])


def protocol_action(features):
    """Protocol (1,2), or (3,7) with `features` in both lists."""
    if not features:
        return {"protocol": {"minReaderVersion": 1, "minWriterVersion": 2}}
    lists = {"readerFeatures": list(features), "writerFeatures": list(features)}
    return {"protocol": {"minReaderVersion": 3, "minWriterVersion": 7, **lists}}


def now_ms():
    return time.time_ns() // 1_000_000


def json_lines(actions):
    return "".join(json.dumps(action) + "\n" for action in actions)


def removal(add, data_change=True):
    """The remove action for an add action, or for its body."""
    body = add.get("add", add)
    kept = {key: body[key] for key in ("path", "deletionVector") if key in body}
    return {"remove": {**kept, "deletionTimestamp": now_ms(), "dataChange": data_change}}


def bounds(**values):
    """The `stats` of a file in which each of these columns holds one value."""
    return {"minValues": values, "maxValues": values}


def write_ids(path, values, type="int32"):
    """Writes a Parquet file of one column, `id`, and returns its path."""
    path.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table({"id": pa.array(values, type)}), path)
    return path


class Table:
    """A local table. It can stand wherever a path can."""

    def __init__(self, path):
        self.path = Path(path)
        self.name = self.path.name
        self.log = self.path / "_delta_log"

    def __fspath__(self):
        return str(self.path)

    __str__ = __fspath__

    def create(
        self,
        schema,
        *,
        enable=False,
        features=(),
        partition_by=(),
        configuration=None,
        protocol=None,
    ):
        """Writes version 0. `enable` adds type widening; `protocol` replaces the whole object."""
        configuration = dict(configuration or {})
        if enable:
            features = [*features, "typeWidening"]
            configuration["delta.enableTypeWidening"] = "true"
        metadata = {
            "id": str(uuid.uuid4()),
            "format": {"provider": "parquet", "options": {}},
            "schemaString": json.dumps(schema),
            "partitionColumns": list(partition_by),
            "configuration": configuration,
            "createdTime": now_ms(),
        }
        first = {"protocol": protocol} if protocol else protocol_action(features)
        self.commit(first, {"metaData": metadata})
        return self

    def commit(self, *actions, version=None):
        """Writes the next commit as another writer would, past the gate. Returns its version."""
        version = self.version + 1 if version is None else version
        self.log.mkdir(parents=True, exist_ok=True)
        staged = self.log / f".{uuid.uuid4()}.tmp"
        staged.write_text(json_lines(actions))
        try:
            self.commit_path(version).hardlink_to(staged)
        finally:
            staged.unlink()
        return version

    def write_file(self, data, name=None, *, partition=None, stats=None, **parquet_options):
        """Writes a data file and returns its add action, uncommitted.

        `data` is a pyarrow table, or {column: values} to be given the table's present types.
        """
        if isinstance(data, dict):
            types = {column["name"]: column["type"] for column in self.schema["fields"]}
            data = pa.table({key: pa.array(data[key], arrow_type(types[key])) for key in data})
        name = name or f"part-{uuid.uuid4()}.parquet"
        target = self.path / name
        target.parent.mkdir(parents=True, exist_ok=True)
        pq.write_table(data, target, **parquet_options)
        add = {
            "path": quote(name, safe="/="),
            "partitionValues": partition or {},
            "size": target.stat().st_size,
            "modificationTime": now_ms(),
            "dataChange": True,
            "stats": json.dumps({"numRecords": data.num_rows, **(stats or {})}),
        }
        return {"add": add}

    def append(self, data, name=None, **options):
        """write_file() and commit(). Returns the add action."""
        add = self.write_file(data, name, **options)
        self.commit(add)
        return add

    def metadata_action(self, schema=None, **changes):
        """The present metaData action with another schema or other members, uncommitted."""
        if schema:
            changes["schemaString"] = json.dumps(schema)
        return {"metaData": self.newest("metaData") | changes}

    def commit_path(self, version):
        return self.log / f"{version:020}.json"

    @property
    def versions(self):
        return sorted(int(path.stem) for path in self.log.glob("[0-9]" * 20 + ".json"))

    @property
    def version(self):
        return max(self.versions, default=-1)

    def actions(self, version=None, kind=None):
        """One commit's actions (the newest by default), or the bodies of those of one kind."""
        text = self.commit_path(self.version if version is None else version).read_bytes()
        actions = [json.loads(line) for line in text.splitlines() if line.strip()]
        return [action[kind] for action in actions if kind in action] if kind else actions

    def newest(self, kind):
        """The body of the last action of this kind in the JSON commits."""
        for version in reversed(self.versions):
            if found := self.actions(version, kind):
                return found[-1]
        raise LookupError(f"{self.path} has no {kind} action")

    @property
    def schema(self):
        return json.loads(self.newest("metaData")["schemaString"])

    def live_files(self):
        """The live adds, by replaying the JSON commits."""
        live = {}
        for version in self.versions:
            for remove in self.actions(version, "remove"):
                live.pop(remove["path"], None)
            live.update((add["path"], add) for add in self.actions(version, "add"))
        return list(live.values())

    def contents(self):
        """Every file's bytes and every folder, for showing that nothing was written."""
        return {path: path.is_file() and path.read_bytes() for path in self.path.rglob("*")}
