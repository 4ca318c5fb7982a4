"""Client for deltawarden, a gate in front of Delta Lake tables."""

from ._commands import check_config, reload, types
from ._open import open
from ._version import __version__
from .client import Client
from .errors import (
    Conflict,
    DataError,
    OutcomeUnknown,
    Refused,
    StoreError,
    Unavailable,
    WardenError,
)
from .job import Job
from .results import Commit, Finding, Health, Listing, Outcome, Progress, Root, Status, TableSummary
from .table import Table

__all__ = [
    "Client",
    "Commit",
    "Conflict",
    "DataError",
    "Finding",
    "Health",
    "Job",
    "Listing",
    "Outcome",
    "OutcomeUnknown",
    "Progress",
    "Refused",
    "Root",
    "Status",
    "StoreError",
    "Table",
    "TableSummary",
    "Unavailable",
    "WardenError",
    "__version__",
    "check_config",
    "open",
    "reload",
    "types",
]
