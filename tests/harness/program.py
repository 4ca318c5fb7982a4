"""Runs the binary and the programs in tests/tools."""

import json
import os
import subprocess
from dataclasses import dataclass

from harness.environment import BINARY, BUILD, installed


@dataclass
class Result:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)

    @property
    def codes(self):
        """The codes of the findings in a reply, a problem or an audit."""
        holders = self.json.get("tables", [self.json])
        return [finding["code"] for holder in holders for finding in holder.get("findings", [])]


def merged_environment(overrides):
    """The process's environment with `overrides` applied. None removes a variable."""
    merged = {**os.environ, **(overrides or {})}
    return {name: str(value) for name, value in merged.items() if value is not None}


def run_program(program, *args, code=0, stdin=b"", env=None, timeout=120, **options):
    """Asserts the exit code, unless `code` is None. Other options go to subprocess.run."""
    command = [arg if isinstance(arg, bytes) else str(arg) for arg in (program, *args)]
    done = subprocess.run(
        command,
        input=stdin.encode() if isinstance(stdin, str) else stdin,
        capture_output=True,
        env=merged_environment(env),
        timeout=timeout,
        **options,
    )
    out, err = (stream.decode(errors="backslashreplace") for stream in (done.stdout, done.stderr))
    assert code in (None, done.returncode), (
        f"{command} exited {done.returncode}, expected {code}\n{out}\n{err}"
    )
    return Result(done.returncode, out, err)


def run(*args, **options):
    return run_program(BINARY, *args, **options)


def run_installed(name, *args, **options):
    return run_program(installed(name), *args, **options)


def run_tool(name, *args, **options):
    return run_program(BUILD / "tests" / name, *args, **options)
