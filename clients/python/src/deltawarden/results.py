"""The daemon's replies. docs/openapi.yaml describes each field."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any, TypeVar

from . import _display
from ._hints import reworded

Json = dict[str, Any]
Result = TypeVar("Result")
ACTIVE = ("queued", "running")  # of a job's states
EPOCH = datetime.fromtimestamp(0, UTC)


class _Readable:
    """Prints the same in print(), at the prompt and in a notebook."""

    def lines(self) -> list[str]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return "\n".join(self.lines())

    def _repr_pretty_(self, printer: Any, _is_cycle: bool) -> None:
        printer.text(repr(self))


def parse(kind: type[Result], reply: Json, **replaced: Any) -> Result:
    """Ignores the fields that a newer daemon has added."""
    values = reply | {"findings": parse_findings(reply)} | replaced
    names = kind.__dataclass_fields__  # type: ignore[attr-defined]
    return kind(**{name: value for name, value in values.items() if name in names})


def parse_findings(reply: Json) -> list["Finding"]:
    return Findings(
        parse(Finding, finding, hint=reworded(finding["hint"]))
        for finding in reply.get("findings", [])
    )


@dataclass(frozen=True, repr=False)
class Finding(_Readable):
    code: str
    severity: str
    message: str
    hint: str
    version: int | None = None
    column: str | None = None

    def lines(self) -> list[str]:
        where = "" if self.version is None else f" at version {self.version}"
        lines = [f"{self.severity} {self.code}{where}: {self.message}"]
        return [*map(_display.printable, lines + [f"  Hint: {self.hint}"] * bool(self.hint))]


def _lines_of(findings: list[Finding]) -> list[str]:
    return [line for finding in findings for line in finding.lines()]


class Findings(_Readable, list[Finding]):
    def lines(self) -> list[str]:
        return _lines_of(self) or ["No findings."]


class Answer(_Readable, dict[str, Any]):
    """A reply that has no class of its own."""

    def lines(self) -> list[str]:
        rows: list[tuple[str, object]] = []
        for name, value in self.items():
            parts = value.items() if isinstance(value, dict) else [("", value)]
            rows += [(f"{name} {part}", shown) for part, shown in parts if shown not in (None, [])]
        return _display.aligned(rows)


@dataclass(frozen=True, repr=False)
class Outcome(_Readable):
    """The result of a write. `details` is the whole reply, with the operation's own counts."""

    version: int
    committed: bool
    dry_run: bool
    findings: list[Finding]
    details: Json
    duplicate: bool = False

    def lines(self) -> list[str]:
        rows = [
            row
            for name, value in self.details.items()
            if name not in self.__dataclass_fields__
            for row in _display.detail_rows(name, value)
        ]
        return [self._headline(), *_display.aligned(rows, "  "), *_lines_of(self.findings)]

    def _headline(self) -> str:
        if self.duplicate:
            return f"Committed before, so nothing was added. Version {self.version}."
        if self.dry_run:
            return "Dry run: accepted, and nothing was written."
        if self.committed:
            return f"Committed version {self.version}."
        return f"Done, with no commit. The table is at version {self.version}."


def parse_outcome(reply: Json) -> Outcome:
    return parse(Outcome, reply, details=reply)


@dataclass(frozen=True, repr=False)
class Status(_Readable):
    version: int
    location: str
    protocol: Json
    schema: Json
    partition_columns: list[str]
    configuration: dict[str, str]
    num_files: int
    size_bytes: int
    type_changes: list[Json]
    findings: list[Finding]
    endpoint: str | None = None
    encryption: str | None = None
    encryption_key: str | None = None
    encryption_bucket_key: bool = False

    def lines(self) -> list[str]:
        columns = _display.aligned(
            (column["name"], _display.type_text(column["type"])) for column in self.schema["fields"]
        )
        rows = [
            ("version", str(self.version)),
            ("files", f"{self.num_files} ({_display.size(self.size_bytes)})"),
            ("protocol", _display.protocol_text(self.protocol)),
            *_display.labelled("columns", columns),
            *_display.labelled("partitioned by", self.partition_columns),
            *_display.labelled("type history", [*map(_display.change_text, self.type_changes)]),
            *_display.labelled("properties", [*map("=".join, self.configuration.items())]),
        ]
        location = _display.printable(self.location)
        return [location, *_display.aligned(rows, "  "), *_lines_of(self.findings)]


@dataclass(frozen=True, repr=False)
class Commit(_Readable):
    """One entry of a table's history. What the commit does not say is None."""

    version: int
    timestamp_ms: int
    operation: str | None
    user: str | None
    engine: str | None
    parameters: dict[str, str]
    added_files: int
    removed_files: int
    type_changes: list[Json]

    def lines(self) -> list[str]:
        return History([self]).lines()


class History(_Readable, list[Commit]):
    def lines(self) -> list[str]:
        return _display.aligned(
            (
                commit.version,
                _time_text(commit.timestamp_ms),
                commit.operation or "",
                f"+{commit.added_files} -{commit.removed_files} files",
                commit.user or commit.engine or "",
                "; ".join(map(_display.change_text, commit.type_changes)),
            )
            for commit in self
        )


def _time_text(milliseconds: int) -> str:
    try:
        return f"{EPOCH + timedelta(milliseconds=milliseconds):%Y-%m-%d %H:%M:%SZ}"
    except OverflowError:
        return f"{milliseconds} ms"


@dataclass(frozen=True, repr=False)
class Health(_Readable):
    health: str
    findings: list[Finding]

    def lines(self) -> list[str]:
        return [f"Health: {self.health}", *_lines_of(self.findings)]


@dataclass(frozen=True)
class TableSummary:
    name: str
    location: str
    health: str
    version: int | None
    num_files: int
    size_bytes: int


@dataclass(frozen=True)
class Root:
    prefix: str
    location: str


@dataclass(frozen=True, repr=False)
class Listing(_Readable):
    tables: list[TableSummary]
    roots: list[Root]
    dry_run: bool

    def lines(self) -> list[str]:
        tables = _display.aligned(
            (table.name, table.health, f"{table.num_files} files", table.location)
            for table in self.tables
        )
        roots = _display.aligned(("root", root.location, root.prefix) for root in self.roots)
        return (tables or ["No tables."]) + roots + ["Every write is a dry run."] * self.dry_run


@dataclass(frozen=True)
class Progress:
    step: str = ""
    files_done: int = 0
    files_total: int = 0
    bytes_done: int = 0
    bytes_total: int = 0

    @property
    def fraction(self) -> float | None:
        """From 0 to 1, or None while the size of the step is not known."""
        if self.bytes_total:
            return min(self.bytes_done / self.bytes_total, 1)
        return min(self.files_done / self.files_total, 1) if self.files_total else None

    def __str__(self) -> str:
        parts = [self.step]
        if self.files_total or self.files_done:
            parts.append(f"{self.files_done} of {self.files_total or '?'} files")
        if self.bytes_total:
            parts.append(f"{_display.size(self.bytes_done)} of {_display.size(self.bytes_total)}")
        return ", ".join(parts)
