"""What a sanitizer's build changes for the tests."""

import os
import re

import pytest

from harness.environment import BINARY

SANITIZED = BINARY.exists() and re.search(rb"__[at]san_init", BINARY.read_bytes()) is not None

measures_cost = pytest.mark.skipif(
    SANITIZED, reason="it meters or caps memory, and a sanitizer brings an allocator of its own"
)


@pytest.fixture(autouse=SANITIZED)
def no_race_is_reported(tmp_path_factory, monkeypatch):
    """Reports go to files, since a process that a test kills has no exit code to tell of them."""
    folder = tmp_path_factory.mktemp("races")
    options = f"{os.environ.get('TSAN_OPTIONS', '')} log_path={folder}/report"
    monkeypatch.setenv("TSAN_OPTIONS", options)
    yield
    if reports := [path.read_text() for path in folder.iterdir()]:
        pytest.fail("\n".join(reports), pytrace=False)
