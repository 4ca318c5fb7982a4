"""Saves a loop of small writes to a local table the request for its status."""

import os
from contextlib import suppress
from dataclasses import dataclass, replace

from .results import Outcome, Status

CHANGES = ("schema_changes", "property_changes", "protocol_change")


def _commit_path(folder: str, version: int) -> str:
    return f"{folder}/_delta_log/{version:020}.json"


def _identity(path: str) -> tuple[int, ...]:
    found = os.stat(path)
    return found.st_ino, found.st_size, found.st_mtime_ns


@dataclass(frozen=True)
class LastWrite:
    """An append that changed nothing else, and so left `status`'s schema and settings in force."""

    status: Status  # its counts of files and bytes are out of date
    folder: str
    identity: tuple[int, ...]  # of the commit's file, in case the table is deleted and made anew

    @staticmethod
    def of(status: Status, folder: str, outcome: Outcome) -> "LastWrite | None":
        is_next = outcome.committed and outcome.version == status.version + 1
        if is_next and not any(map(outcome.details.get, CHANGES)):
            with suppress(OSError):
                identity = _identity(_commit_path(folder, outcome.version))
                return LastWrite(replace(status, version=outcome.version), folder, identity)
        return None

    def is_newest(self) -> bool:
        """The program asks the same two questions of the log before it answers with a status."""
        version = self.status.version
        with suppress(OSError):
            is_same = _identity(_commit_path(self.folder, version)) == self.identity
            return is_same and not os.access(_commit_path(self.folder, version + 1), os.F_OK)
        return False
