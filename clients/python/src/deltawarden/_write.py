"""Table.write: puts a frame's files into the table, which it makes if need be, and appends them."""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Protocol

import pyarrow as pa

from ._files import DataFiles
from ._frames import Rows, open_rows
from ._hints import for_write
from ._last_write import LastWrite
from ._layout import blank_status
from ._local import LocalFolder
from ._pieces import cutter_for
from ._private import PrivateTransport
from ._sql import unquoted
from ._transport import Reply, Transport
from ._types import parquet_like
from ._uploads import ChildStore
from .errors import Conflict, DataError, OutcomeUnknown, Refused, WardenError
from .results import Finding, Findings, Json, Outcome, Status, parse_outcome

NO_TABLE = ("table_not_found", "unknown_table")
# Those of a write that is under way, or was killed.
OUR_FILES = f"part-{'?' * 36}.snappy.parquet"
# Another program that is creating the table writes its files before its first commit.
OTHER_CREATOR_SECONDS = 2


class Target(Protocol):
    """What a write needs of a Table."""

    _transport: Transport

    def status(self) -> Status: ...

    def _change(self, route: str, body: bytes, **query: Any) -> Outcome: ...

    def _append(self, files: Sequence[str | Json], options: Json, **query: Any) -> Reply: ...


@dataclass
class Write:
    table: Target
    partition_by: list[str] | None
    options: Json  # of the append, besides `cast`
    cast: bool
    key: str
    dry_run: bool
    filesystem: object

    def run(self, data: object) -> Outcome:
        try:
            with open_rows(data) as rows:
                outcome = self._run(rows)
        except WardenError as error:
            error.hint, error.findings = for_write(error.hint), _for_write(error.findings)
            raise
        return (
            replace(outcome, findings=_for_write(outcome.findings)) if outcome.findings else outcome
        )

    def _run(self, rows: Rows) -> Outcome:
        last = self._private.last_write if self._private else None
        status = last.status if last and last.is_newest() else self._status()
        if status is None:
            return self._into_new_table(rows)
        self._check_partitioning(status)
        files = self._write_files(status, rows)
        if not files.written:
            return _unchanged(status, self.dry_run)
        outcome = self._commit(files)
        if self._private and files.local_root:
            self._private.last_write = LastWrite.of(status, files.local_root, outcome)
        return outcome

    @property
    def _private(self) -> PrivateTransport | None:
        transport = self.table._transport
        return transport if isinstance(transport, PrivateTransport) else None

    def _status(self) -> Status | None:
        try:
            return self.table.status()
        except WardenError as error:
            if error.code not in NO_TABLE:
                raise
        return None

    def _check_partitioning(self, status: Status) -> None:
        wanted, actual = self.partition_by, status.partition_columns
        if wanted is not None and _folded(wanted) != _folded(actual):
            raise DataError(
                f"partition_by is {wanted}, but the table's partition columns are {actual}",
                "Leave out partition_by: it only shapes a new table.",
            )

    def _write_files(self, status: Status, rows: Rows) -> DataFiles:
        if self.filesystem or not self._private:
            from ._stores import open_folder  # slow to load, and a child does without it

            files = DataFiles(status, rows, *open_folder(status, self.filesystem))
        elif (child := self._private.child()).location.startswith("/"):
            files = DataFiles(status, rows, LocalFolder(child.location), child.location)
        else:
            files = DataFiles(status, rows, ChildStore(child), "")
        files.write()
        return files

    def _into_new_table(self, rows: Rows) -> Outcome:
        for field in rows.schema:
            if pa.types.is_null(field.type) and field.name.lower() in _folded(
                self.partition_by or []
            ):
                raise DataError(f"the partition column {field.name} has no type", "Cast it to one.")
        model = parquet_like(rows.schema)
        plan = self._plan(model)
        if plan is None:
            return self._run(rows)
        if self._private and not self.filesystem:
            return self._files_first(self._private.child().location, model, plan, rows)
        # Only a table's status tells where a daemon keeps it, so the files cannot come first.
        _check_storable(_planned_status("", plan, self.partition_by or []), rows)
        created = plan if self.dry_run else self._create(model)
        if created and created.dry_run:
            return created
        status = self.table.status()
        self._check_partitioning(status)
        return self._commit_after(created, status, self._write_files(status, rows))

    def _files_first(self, location: str, model: bytes, plan: Outcome, rows: Rows) -> Outcome:
        """So data that is refused halfway leaves no table behind, with types that it lacks."""
        planned = _planned_status(location, plan, self.partition_by or [])
        files = self._write_files(planned, rows)
        if self.dry_run:
            files.remove()
            return plan
        try:
            created = self._create(model)
            status = self.table.status()
            self._check_partitioning(status)
            if not created and not files.cutter.serves_for(status):
                raise Conflict(
                    "another writer has just created the table, with another layout of files",
                    "Nothing was committed. Call write again; a reader must be opened anew.",
                    "table_exists",
                )
        except BaseException:
            files.remove()
            raise
        return self._commit_after(created, status, files)

    def _plan(self, model: bytes) -> Outcome | None:
        """A dry run of the creation, or None if the table is there after all."""
        try:
            return self._create(model, dry_run=True, allowed_files=OUR_FILES)
        except Refused as refusal:
            if refusal.code != "folder_has_files" or not self._table_appears():
                raise
        return None

    def _table_appears(self) -> bool:
        deadline = time.monotonic() + OTHER_CREATOR_SECONDS
        while not self._status():
            if time.monotonic() >= deadline:
                return False
            time.sleep(0.05)
        return True

    def _create(self, model: bytes, **query: Any) -> Outcome | None:
        """None if the table is there after all."""
        try:
            return self.table._change("/create", model, partition_by=self.partition_by, **query)
        except (Conflict, OutcomeUnknown):
            if self._status() is None:
                raise
        except WardenError as error:
            if error.status == 403:  # to a token that may only append, the table is just missing
                self.table.status()
            raise
        return None

    def _commit_after(self, created: Outcome | None, status: Status, files: DataFiles) -> Outcome:
        if not files.written:
            return created or _unchanged(status, self.dry_run)
        outcome = self._commit(files)
        if not created:
            return outcome
        findings = created.findings + outcome.findings
        details = created.details | outcome.details | {"created": True}
        details["findings"] = created.details["findings"] + outcome.details["findings"]
        return replace(outcome, findings=findings, details=details)

    def _commit(self, files: DataFiles) -> Outcome:
        evolve = self.options["evolve"]

        def send(casts: bool) -> Reply:
            self.options["cast"] = casts
            return self.table._append(
                files.written, self.options, key=self.key, dry_run=self.dry_run
            )

        try:
            try:
                reply = send(self.cast and not evolve)
            except Refused:
                if not (self.cast and evolve):
                    raise
                reply = send(True)
        except OutcomeUnknown:
            raise
        except WardenError:
            files.remove()
            raise
        outcome = parse_outcome(reply.json)
        were_copied = outcome.committed and reply.json.get("conformed_files") == len(files.written)
        if not reply.after_unknown and (
            were_copied or outcome.dry_run or (outcome.duplicate and self._log_lacks(files))
        ):
            files.remove()
        return outcome

    def _log_lacks(self, files: DataFiles) -> bool:
        """A proxy can resend unseen, so only the log can tell whose commit a duplicate was."""
        with suppress(WardenError):
            reply = self.table._append(files.written, self.options | {"txn": None}, dry_run=True)
            return not reply.json.get("duplicate")
        return False


def _for_write(findings: list[Finding]) -> list[Finding]:
    return Findings(replace(finding, hint=for_write(finding.hint)) for finding in findings)


def _folded(names: list[str]) -> list[str]:
    return [name.lower() for name in names]


def _unchanged(status: Status, dry_run: bool) -> Outcome:
    return parse_outcome({"version": status.version, "committed": False, "dry_run": dry_run})


def _planned_status(location: str, plan: Outcome, partition_by: list[str]) -> Status:
    """As much of the table as its files depend on. Every column but these is new to it."""
    columns = {}
    for change in plan.details["schema_changes"]:
        name = unquoted(change["column"])
        columns[name.lower()] = {"name": name, "type": change["to"]}
    # The program also takes "day:date" for a column that the data lacks; writing says so.
    keys = [columns.get(name.lower(), {"name": name, "type": None}) for name in partition_by]
    names = [key["name"] for key in keys]
    return replace(blank_status(location), schema={"fields": keys}, partition_columns=names)


def _check_storable(status: Status, rows: Rows) -> None:
    """As far as that can be known without using up a stream."""
    batches = rows.to_batches() if isinstance(rows, pa.Table) else []
    for _ in cutter_for(status, rows.schema).pieces(batches):
        pass
