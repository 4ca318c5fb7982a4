"""Runs the binary as a person does, on a pseudo-terminal."""

import contextlib
import os
import pty
import subprocess

from harness.environment import BINARY
from harness.program import Result, merged_environment


def run_on_terminal(*args, env=None, when_shown=None):
    """Both streams go to `out`. `when_shown` is (text, action): action(process) is called once."""
    screen, device = pty.openpty()
    process = subprocess.Popen(
        [BINARY, *map(str, args)],
        stdin=subprocess.DEVNULL,
        stdout=device,
        stderr=device,
        env=merged_environment({"TERM": "xterm", **(env or {})}),
    )
    os.close(device)
    shown = b""
    with contextlib.suppress(OSError):  # EIO, once the process has closed its side
        while chunk := os.read(screen, 65536):
            shown += chunk
            if when_shown and when_shown[0].encode() in shown:
                when_shown[1](process)
                when_shown = None
    os.close(screen)
    return Result(process.wait(), shown.decode(), "")
