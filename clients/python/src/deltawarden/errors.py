"""What a call can raise."""

from collections.abc import Sequence

from ._hints import reworded
from .results import Finding, Json, parse_findings


class WardenError(Exception):
    """A failure, with its cause and a remedy. `status` is the HTTP status, if there was one."""

    def __init__(
        self,
        detail: str,
        hint: str = "",
        code: str = "",
        status: int | None = None,
        findings: Sequence[Finding] = (),
    ) -> None:
        super().__init__(detail)
        self.detail, self.hint, self.code, self.status = detail, hint, code, status
        self.findings = list(findings)

    def __str__(self) -> str:
        causes = [(self.detail, self.hint)]
        causes += [(f.message, f.hint) for f in self.findings if f.message != self.detail]
        return "\n".join(f"{cause}\nHint: {hint}" if hint else cause for cause, hint in causes)


class Refused(WardenError):
    """The gate said no, and nothing was written."""


class Conflict(WardenError):
    """Another writer got there first, or a job is under way."""


class Unavailable(WardenError):
    """The daemon or its store did not serve the request, and nothing was committed."""


class OutcomeUnknown(WardenError):
    """The commit may have landed. Repeat the call with `key`, or with the same `txn`."""

    key: str | None = None


class DataError(WardenError, ValueError):
    """The data cannot be written without changing it. Nothing was sent."""


class StoreError(WardenError, OSError):
    """`write` could not put its files into the store as the settings ask. Nothing was committed."""


_BY_STATUS = {409: Conflict, 422: Refused, 429: Unavailable, 503: Unavailable, 504: OutcomeUnknown}


def from_problem(problem: Json) -> WardenError:
    kind = _BY_STATUS.get(problem["status"], WardenError)
    return kind(
        problem["detail"],
        reworded(problem["hint"]),
        problem["code"],
        problem["status"],
        parse_findings(problem),
    )
