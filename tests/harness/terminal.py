"""Runs the binary as a person does, on a pseudo-terminal."""

import contextlib
import os
import pty
import re
import signal
import subprocess
import termios
from pathlib import Path

from harness.environment import BINARY, wait_until
from harness.program import Result, merged_environment


def catches_interrupts(process):
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(re.search(r"SigCgt:\s*(\w+)", status)[1], 16) >> (signal.SIGINT - 1) & 1


def run_on_terminal(*args, env=None, interrupt=False):
    """Both streams go to `out`. With `interrupt`, Ctrl-C comes before any output."""
    screen, device = pty.openpty()
    if interrupt:
        termios.tcflow(device, termios.TCOOFF)
    process = subprocess.Popen(
        [BINARY, *map(str, args)],
        stdin=subprocess.DEVNULL,
        stdout=device,
        stderr=device,
        env=merged_environment({"TERM": "xterm", **(env or {})}),
    )
    if interrupt:
        wait_until(lambda: catches_interrupts(process), "a handler for SIGINT")
        process.send_signal(signal.SIGINT)
        termios.tcflow(device, termios.TCOON)
    os.close(device)
    shown = b""
    with contextlib.suppress(OSError):  # EIO, once the process has closed its side
        while chunk := os.read(screen, 65536):
            shown += chunk
    os.close(screen)
    return Result(process.wait(), shown.decode(), "")
