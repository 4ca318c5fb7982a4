"""The routes of one table."""

import json
import operator
import os
import time
import uuid
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self
from urllib.parse import quote

from ._needs import pyarrow_for
from ._private import PrivateTransport
from ._sql import quoted
from ._transport import Reply, Transport
from .job import Job
from .results import (
    Commit,
    Finding,
    Health,
    History,
    Json,
    Outcome,
    Status,
    parse,
    parse_findings,
    parse_outcome,
)

Lines = bytes | str | Iterable[Json | str]
Txn = tuple[str, int]
FIRST_AUDIT_SECONDS = 10  # for a program that open() has only just started


def _encode_lines(lines: Lines) -> bytes:
    if isinstance(lines, bytes):
        return lines
    if isinstance(lines, str):
        return lines.encode()
    texts = (line.rstrip("\n") if isinstance(line, str) else json.dumps(line) for line in lines)
    return "".join(f"{text}\n" for text in texts).encode()


def _names(names: Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _is_delta_schema(schema: Json) -> bool:
    """Rather than a mapping of columns, which may be named "type" and "fields" too."""
    kind = schema.get("type")
    return isinstance(schema.get("fields"), list) or (isinstance(kind, str) and kind == "struct")


def _property_text(value: object) -> object:
    return json.dumps(value) if isinstance(value, bool | int) else value


def _create_body(schema: Any) -> Json | bytes:
    if isinstance(schema, bytes):
        return schema
    if isinstance(schema, str):
        return schema.encode()
    if isinstance(schema, dict) and _is_delta_schema(schema):
        return schema
    if isinstance(schema, Mapping) and all(isinstance(type, str) for type in schema.values()):
        return ", ".join(f"{quoted(name)} {type}" for name, type in schema.items()).encode()
    with pyarrow_for("a schema of Arrow, Polars or pandas types"):
        from ._types import create_body
    return create_body(schema)


def _key_or_new(key: str | None) -> str:
    return key or str(uuid.uuid4())


def _txn(txn: Txn | None) -> Json | None:
    return {"appId": txn[0], "version": operator.index(txn[1])} if txn else None


class Table:
    """Get one from deltawarden.open() or Client.table(). docs/python.md describes the methods.

    `key` is an idempotency key. Without one, a call makes its own for its retries.
    """

    def __init__(self, transport: Transport, name: str) -> None:
        self._transport, self.name = transport, name
        self._route = f"/v1/tables/{quote(name, safe='')}"

    def __repr__(self) -> str:
        return f"<deltawarden.Table {self.name!r}>"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        self.close(wait=not failure)

    def close(self, *, wait: bool = True) -> None:
        """Ends the program that open() started. A client's table has nothing to close.

        It first waits for a job that is under way, and raises the job's error. Without `wait`, it
        cancels the job.
        """
        if not isinstance(self._transport, PrivateTransport):
            return
        try:
            for job in self._transport.unfinished_jobs() if wait else []:
                Job(self._transport, job).wait()
        finally:
            self._transport.close()

    def jobs(self) -> list[Job]:
        """This table's jobs that the daemon remembers, oldest first."""
        jobs = self._transport.request("GET", "/v1/jobs").json["jobs"]
        return [self._job(job) for job in jobs if job["table"] == self.name]

    def status(self, version: int | None = None) -> Status:
        return parse(Status, self._get("", version=version))

    def findings(self) -> Health:
        """What the daemon has noticed so far. audit() looks for itself."""
        deadline = time.monotonic() + (FIRST_AUDIT_SECONDS if self._transport.is_private else 0)
        while (reply := self._get("/findings"))[
            "health"
        ] == "starting" and time.monotonic() < deadline:
            time.sleep(0.01)
        return parse(Health, reply)

    def dismiss_findings(self) -> Health:
        return parse(Health, self._transport.request("DELETE", f"{self._route}/findings").json)

    def audit(self, *, deep: bool = False, since: int | None = None) -> list[Finding]:
        return parse_findings(self._get("/audit", deep=deep, since=since))

    def create(
        self,
        schema: Any,
        *,
        partition_by: Sequence[str] = (),
        enable: bool = False,
        dry_run: bool = False,
    ) -> Outcome:
        """Makes an empty table.

        `schema` is a mapping of names to types, a pyarrow or Polars schema, a frame, columns as in
        SQL, a Delta schema, or the bytes of a Parquet file.
        """
        body, columns = _create_body(schema), _names(partition_by)
        return self._change("/create", body, partition_by=columns, enable=enable, dry_run=dry_run)

    def convert(
        self, *, partition_by: Sequence[str] = (), key: str | None = None, dry_run: bool = False
    ) -> Job:
        """Makes a table of the Parquet files in the folder. A column is "day" or "day:date"."""
        return self._start("/convert", key, partition_by=_names(partition_by), dry_run=dry_run)

    def write(
        self,
        data: object,
        *,
        partition_by: Sequence[str] | None = None,
        evolve: bool = False,
        cast: bool = True,
        txn: Txn | None = None,
        key: str | None = None,
        constraints_enforced: bool = False,
        dry_run: bool = False,
        filesystem: object = None,
    ) -> Outcome:
        """Writes a frame or an Arrow stream as Parquet, and appends it in one commit.

        If there is no table, it creates one with the data's columns and `partition_by`.
        With `cast`, columns are converted to the table's types if every value converts. With
        `evolve`, that is tried only if widening the table is refused.
        `filesystem` is a pyarrow file system, for a store that the settings do not describe.
        """
        with pyarrow_for("write"):
            from ._write import Write

        return Write(
            table=self,
            partition_by=None if partition_by is None else _names(partition_by),
            options={
                "evolve": evolve,
                "constraints_enforced": constraints_enforced,
                "txn": _txn(txn),
            },
            cast=cast,
            key=_key_or_new(key),
            dry_run=dry_run,
            filesystem=filesystem,
        ).run(data)

    def append(
        self,
        files: Sequence[str | Json],
        *,
        partition_values: Json | None = None,
        evolve: bool = False,
        upcast: bool = False,
        cast: bool = False,
        txn: Txn | None = None,
        key: str | None = None,
        constraints_enforced: bool = False,
        dry_run: bool = False,
    ) -> Outcome:
        """Adds Parquet files that lie in the table's folder, by their relative paths."""
        if isinstance(files, str | os.PathLike):
            raise TypeError("files is a list of paths, not one path")
        options = {
            "partition_values": partition_values,
            "evolve": evolve,
            "upcast": upcast,
            "cast": cast,
            "txn": _txn(txn),
            "constraints_enforced": constraints_enforced,
        }
        entries = [os.fspath(file) if isinstance(file, os.PathLike) else file for file in files]
        return parse_outcome(
            self._append(entries, options, key=_key_or_new(key), dry_run=dry_run).json
        )

    def commit(
        self,
        actions: Lines,
        *,
        read_version: int | None = None,
        key: str | None = None,
        constraints_enforced: bool = False,
        dry_run: bool = False,
    ) -> Outcome:
        return self._change(
            "/commits",
            _encode_lines(actions),
            key=_key_or_new(key),
            read_version=read_version,
            constraints_enforced=constraints_enforced,
            dry_run=dry_run,
        )

    def commit_verbatim(
        self,
        version: int,
        actions: Lines,
        *,
        constraints_enforced: bool = False,
        dry_run: bool = False,
    ) -> Outcome:
        reply = self._transport.request(
            "PUT",
            f"{self._route}/log/{version:d}",
            _encode_lines(actions),
            constraints_enforced=constraints_enforced,
            dry_run=dry_run,
        )
        return parse_outcome(reply.json)

    def widen(
        self,
        types: Any,
        *,
        enable: bool = False,
        key: str | None = None,
        dry_run: bool = False,
    ) -> Outcome:
        """Changes types at once, without moving data, but locks some readers out. See `retype`."""
        body = {"changes": self._changes(types, only_wider=True), "enable": enable}
        return self._change("/widen", body, key=_key_or_new(key), dry_run=dry_run)

    def retype(self, types: Any, *, key: str | None = None, dry_run: bool = False) -> Job:
        """Converts the files, and then swaps them and the schema in one commit.

        `types` maps columns to types, or is a schema or a frame whose types the table should take.
        """
        return self._start("/retype", key, {"changes": self._changes(types)}, dry_run=dry_run)

    def enable(self, *, dry_run: bool = False) -> Outcome:
        return self._change("/enable", dry_run=dry_run)

    def prune(self, *, dry_run: bool = False) -> Outcome:
        return self._change("/prune", dry_run=dry_run)

    def repair(self, *, missing_files: bool = False, dry_run: bool = False) -> Outcome:
        """With `missing_files`, it gives up the rows of live files that are gone from the store."""
        return self._change("/repair", missing_files=missing_files, dry_run=dry_run)

    def history(self, limit: int | None = None) -> list[Commit]:
        """The commits that are still in the log, newest first."""
        commits = self._get("/history", limit=limit)["commits"]
        return History(parse(Commit, commit) for commit in commits)

    def restore(self, version: int, *, key: str | None = None, dry_run: bool = False) -> Outcome:
        return self._change("/restore", {"version": version}, key=_key_or_new(key), dry_run=dry_run)

    def set(
        self,
        properties: Mapping[str, str | bool | int | None] | None = None,
        *,
        unset: Iterable[str] = (),
        raise_protocol: bool = False,
        constraints_enforced: bool = False,
        dry_run: bool = False,
    ) -> Outcome:
        keys = [unset] if isinstance(unset, str) else list(unset)
        texts = {name: _property_text(value) for name, value in (properties or {}).items()}
        return self._change(
            "/set",
            {"properties": texts, "unset": keys},
            raise_protocol=raise_protocol,
            constraints_enforced=constraints_enforced,
            dry_run=dry_run,
        )

    def compact(
        self,
        *,
        target_size: int | str | None = None,
        partition: Mapping[str, str | None] | None = None,
        key: str | None = None,
        dry_run: bool = False,
    ) -> Job:
        """Merges small files. `target_size` is in bytes, or a text such as "256MiB"."""
        return self._start(
            "/compact",
            key,
            target_size=target_size,
            partition=dict(partition) if partition else None,
            dry_run=dry_run,
        )

    optimize = compact

    def vacuum(
        self,
        *,
        retain_hours: float | None = None,
        force: bool = False,
        key: str | None = None,
        dry_run: bool = False,
    ) -> Job:
        """Deletes the files that no retained version needs. `force` allows a short retention."""
        return self._start("/vacuum", key, retain_hours=retain_hours, force=force, dry_run=dry_run)

    def expire_log(
        self,
        *,
        retain_hours: float | None = None,
        force: bool = False,
        key: str | None = None,
        dry_run: bool = False,
    ) -> Job:
        """Deletes the log files that are past their retention. `force` allows a short one."""
        return self._start(
            "/expire-log", key, retain_hours=retain_hours, force=force, dry_run=dry_run
        )

    def checkpoint(self, *, dry_run: bool = False) -> Outcome:
        return self._change("/checkpoint", dry_run=dry_run)

    def rewrite(
        self,
        *,
        prune: bool = False,
        conform: bool = False,
        key: str | None = None,
        dry_run: bool = False,
    ) -> Job:
        return self._start("/rewrite", key, prune=prune, conform=conform, dry_run=dry_run)

    def drop_feature(
        self,
        *,
        truncate_history: bool = False,
        retain_hours: float | None = None,
        key: str | None = None,
        dry_run: bool = False,
    ) -> Job:
        return self._start(
            "/drop-feature",
            key,
            truncate_history=truncate_history,
            retain_hours=retain_hours,
            dry_run=dry_run,
        )

    def plan_rewrite(self, units: int = 1) -> list[str]:
        """Up to `units` lines for `deltawarden rewrite --work`."""
        return list(self._get("/rewrite/plan", units=units)["units"])

    def finish_rewrite(
        self, results: Lines, *, prune: bool = False, dry_run: bool = False
    ) -> Outcome:
        return self._change("/rewrite/finish", _encode_lines(results), prune=prune, dry_run=dry_run)

    def plan_retype(self, types: Any, units: int = 1) -> list[str]:
        """From one to `units` lines for `deltawarden retype --work`."""
        words = [word for change in self._changes(types) for word in change.values()]
        return list(self._get("/retype/plan", changes=words, units=units)["units"])

    def finish_retype(self, results: Lines, *, dry_run: bool = False) -> Outcome:
        return self._change("/retype/finish", _encode_lines(results), dry_run=dry_run)

    def _changes(self, types: Any, only_wider: bool = False) -> list[Json]:
        if isinstance(types, Mapping) and all(isinstance(type, str) for type in types.values()):
            changes = list(types.items())
        else:
            with pyarrow_for("a type that is not a string"):
                from ._types import changes_of
            changes = changes_of(types, self.status().schema, only_wider)
        return [{"column": column, "type": wanted} for column, wanted in changes]

    def _append(self, files: Sequence[str | Json], options: Json, **query: Any) -> Reply:
        given = {name: value for name, value in options.items() if value}
        return self._post("/append", {"files": files} | given, **query)

    def _get(self, route: str, **query: Any) -> Json:
        return self._transport.request("GET", self._route + route, **query).json

    def _post(self, route: str, body: Json | bytes | None = None, **query: Any) -> Reply:
        return self._transport.request("POST", self._route + route, body, **query)

    def _change(self, route: str, body: Json | bytes | None = None, **query: Any) -> Outcome:
        return parse_outcome(self._post(route, body, **query).json)

    def _start(self, route: str, key: str | None, body: Json | None = None, **query: Any) -> Job:
        return self._job(self._post(route, body, key=_key_or_new(key), **query).json)

    def _job(self, reply: Json) -> Job:
        if isinstance(self._transport, PrivateTransport) and "id" in reply:
            reply = self._transport.remember_job(reply)
        return Job(self._transport, reply)
