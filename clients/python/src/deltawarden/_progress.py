"""A line that shows how far a job has come."""

import shutil
import sys
from typing import TextIO

from .results import Progress

BAR_WIDTH = 20


def screen() -> TextIO | None:
    """Where a person is watching, if anywhere. A notebook paints standard error red."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    if hasattr(shell, "kernel"):
        return sys.stdout
    return sys.stderr if sys.stderr and sys.stderr.isatty() else None


class ProgressLine:
    """Rewrites one line of `stream`, and wipes it when the `with` block ends."""

    def __init__(self, stream: TextIO | None, operation: str) -> None:
        self._stream, self._operation, self._shown = stream, operation, ""

    def show(self, progress: Progress) -> None:
        bar = ""
        if progress.fraction is not None:
            bar = f"[{'#' * int(BAR_WIDTH * progress.fraction):<{BAR_WIDTH}}] "
        self._replace(
            f"{self._operation} {bar}{progress}"[: shutil.get_terminal_size().columns - 1]
        )

    def _replace(self, text: str, end: str = "") -> None:
        if self._stream and text != self._shown:
            self._stream.write(f"\r{text:<{len(self._shown)}}{end}")
            self._stream.flush()
            self._shown = text

    def __enter__(self) -> "ProgressLine":
        return self

    def __exit__(self, *_: object) -> None:
        self._replace("", end="\r")
