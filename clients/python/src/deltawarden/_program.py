"""Where the deltawarden program is."""

import os
import shutil
from collections.abc import Mapping

from .errors import Unavailable

OVERRIDE = "DELTAWARDEN_PROGRAM"
# Only the wheel that is built from the top of the repository has this file.
BUNDLED = os.path.join(os.path.dirname(os.path.abspath(__file__)), "bin", "deltawarden")


def find_program(environment: Mapping[str, str] = os.environ) -> str:
    """The absolute path of what DELTAWARDEN_PROGRAM names, else of the wheel's own program, else
    of the one on PATH. Raises Unavailable if there is none."""
    search_path = environment.get("PATH")
    if named := environment.get(OVERRIDE):
        if found := shutil.which(named, path=search_path):
            return os.path.abspath(found)
        raise Unavailable(
            f"{OVERRIDE} is {named!r}, which is not a program that this user can run",
            "Set it to the path of the deltawarden program, or unset it.",
        )
    if found := shutil.which(BUNDLED) or shutil.which("deltawarden", path=search_path):
        return os.path.abspath(found)
    if os.path.exists(BUNDLED):
        raise Unavailable(
            f"this user cannot run {BUNDLED}",
            "Make it executable, and check that its file system is not mounted noexec.",
        )
    raise Unavailable(
        "the deltawarden program is neither in this Python package nor on PATH",
        "Install the wheel that `./dev wheel` builds, or run `pip install --force-reinstall .` at "
        f"the top of the repository: clients/python is the client alone. Or set {OVERRIDE} to the "
        "program's path.",
    )
