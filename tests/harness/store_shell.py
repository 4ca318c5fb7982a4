"""Drives one open store at a time through tests/tools/store_shell.c."""

import json
import subprocess

from harness.environment import BUILD
from harness.program import merged_environment


class StoreShell:
    """shell.get(key="a") sends {"op": "get", "key": "a"} and returns the answer.

    A failure's answer has `error` (its id), `message` and `hint`.
    """

    def __init__(self, env=None):
        self.process = subprocess.Popen(
            BUILD / "tests/store_shell",
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=merged_environment(env),
        )

    def __getattr__(self, op):
        def call(**arguments):
            print(json.dumps({"op": op, **arguments}, default=str), file=self.process.stdin)
            self.process.stdin.flush()
            return json.loads(self.process.stdout.readline())

        return call

    def __enter__(self):
        return self

    def __exit__(self, *_):
        try:
            self.process.communicate(timeout=30)
        finally:
            self.process.kill()
        assert self.process.returncode == 0
