"""Follows docs/tutorial.md, and compares what each step prints with what the page shows."""

import os
import re
import sys
from pathlib import Path

from harness import BINARY, ROOT
from harness.program import run_program

PAGE = (ROOT / "docs/tutorial.md").read_text()
FOLDER_ON_THE_PAGE = "/home/you/tutorial"
VARYING = {
    "TIME": r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\dZ",
    "UUID": r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}",
    "SIZE": r"\b[\d.]+ (B|KiB)\b",
    "PROGRAM": r"deltawarden/[\d.]+",
}


def steps():
    """(command, output) for each `$` line, and each Python block with the text block after it."""
    blocks = re.findall(r"^```(\w*)\n(.*?)^```$", PAGE, re.DOTALL | re.MULTILINE)
    for (kind, text), (next_kind, next_text) in zip(blocks, [*blocks[1:], ("", "")], strict=True):
        assert kind in ("console", "python", "text"), f"this block would not be tested:\n{text}"
        if kind == "python":
            yield [sys.executable, "-c", text], next_text if next_kind == "text" else ""
        if kind == "console":
            for step in re.split(r"^\$ ", text, flags=re.MULTILINE)[1:]:
                command, _, output = step.partition("\n")
                yield ["sh", "-c", f"exec 2>&1; {command}"], output


def comparable(output):
    """The page may break long lines, and its times, names and sizes are those of another run."""
    for name, pattern in VARYING.items():
        output = re.sub(pattern, name, output)
    return " ".join(output.split())


def is_shown(printed, shown):
    """On the page, `...` stands for output that is left out."""
    pattern = ".+".join(re.escape(part.strip()) for part in comparable(shown).split("..."))
    return re.fullmatch(pattern, comparable(printed)) is not None


def test_each_step_prints_what_the_page_shows(tmp_path):
    path = os.pathsep.join([str(Path(BINARY).resolve().parent), os.environ["PATH"]])
    environment = {"PATH": path, "PYTHONUTF8": 1}
    followed = list(steps())
    assert len(followed) == PAGE.count("\n$ ") + PAGE.count("```python") > 0
    for command, shown in followed:
        code = 1 if shown.startswith("Refused") else 0
        done = run_program(*command, code=code, cwd=tmp_path, env=environment)
        printed = done.out.replace(str(tmp_path.resolve()), FOLDER_ON_THE_PAGE)
        assert is_shown(printed, shown), f"{command[-1]}\nprinted:\n{printed}\nshown:\n{shown}"
