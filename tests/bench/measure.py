"""Times programs and calls."""

import json
import os
import statistics
import sys
import time
from dataclasses import dataclass

from harness.environment import BINARY
from harness.program import run_program


@dataclass
class Run:
    seconds: float
    mebibytes: float
    answer: object


def timed(function, *args, **options):
    """(seconds, result)"""
    started = time.perf_counter()
    result = function(*args, **options)
    return time.perf_counter() - started, result


def _process(*command, code=0):
    """GNU time starts it, since a child of ours would inherit our own peak of memory."""
    os.sync()
    seconds, done = timed(
        run_program, "/usr/bin/time", "-f", "%M", *command, code=code, timeout=600
    )
    return Run(seconds, int(done.err.split()[-1]) / 1024, done.json)


def ours(*args, code=0):
    """The whole process, from its start to its exit."""
    return _process(BINARY, *args, "--json", code=code)


def spawn(*args):
    """For a command of a few milliseconds, to which pipes and GNU time would add as much again."""
    quiet = [(os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0)]
    process = os.posix_spawn(BINARY, [BINARY, *args], os.environ, file_actions=quiet)
    assert os.waitpid(process, 0)[1] == 0, args


def peer(job, *args):
    """A job of bench.peers. Its time leaves out Python's start and the imports."""
    run = _process(sys.executable, "-m", "bench.peers", job, json.dumps(args, default=str))
    return Run(run.answer["seconds"], run.mebibytes, run.answer["answer"])


def typical(runs):
    """The median time and the median peak."""
    return Run(
        statistics.median(run.seconds for run in runs),
        statistics.median(run.mebibytes for run in runs),
        runs[0].answer,
    )


def stolen_seconds():
    """The processor time that a virtual machine's host has given to others, since boot."""
    with open("/proc/stat") as stat:
        return int(stat.readline().split()[8]) / os.sysconf("SC_CLK_TCK")
