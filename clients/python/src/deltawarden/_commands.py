"""The program's commands that concern no table."""

import json
import os
import subprocess
from typing import Any

from ._needs import pyarrow_for
from ._program import find_program
from ._transport import PROBLEM_FIELDS
from .errors import Unavailable, from_problem
from .results import Answer


def types(question: str, *operands: Any) -> Answer:
    """How Delta, Iceberg, Spark and others convert types.

    The questions are types("cast", source, target), types("common", type, ...) and
    types("result", operator, left, right).
    """
    return _run("types", "--", question, *map(_spelled, operands))


def check_config(path: str | os.PathLike[str], *, skip_credentials: bool = False) -> Answer:
    """Validates a daemon's configuration, and raises a WardenError that lists every fault."""
    flags = ["--skip-credentials"] if skip_credentials else []
    return _run("check-config", *flags, "--", os.fspath(path))


def reload(folder: str | os.PathLike[str]) -> Answer:
    """Has a daemon read its configuration again. `folder` is its RUNTIME_DIRECTORY."""
    return _run("reload", "--", os.fspath(folder))


def _spelled(operand: Any) -> str:
    if isinstance(operand, str):
        return operand
    with pyarrow_for("a type that is not a string"):
        from ._types import type_name
    return type_name(operand)


def _run(*words: str) -> Answer:
    program = find_program()
    done = subprocess.run([program, "--json", *words], input=b"", capture_output=True, check=False)
    try:
        reply = json.loads(done.stdout)
    except ValueError:
        raise Unavailable(
            f"{program} exited with code {done.returncode}: {done.stderr.decode(errors='replace')}",
            "Check that the program runs by itself.",
        ) from None
    # The exit code is lost where SIGCHLD is ignored, and then reads as 0.
    if done.returncode == 0 and not reply.keys() >= PROBLEM_FIELDS:
        return Answer(reply)
    faults = [
        {"code": reply["code"], "severity": "error", "hint": fault["hint"]}
        | {"message": "{file}:{line}: {key}: {message}".format_map(fault)}
        for fault in reply.get("errors", [])[1:]
    ]
    raise from_problem(reply | {"findings": faults})
