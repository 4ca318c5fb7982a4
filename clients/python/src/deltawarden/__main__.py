"""`python -m deltawarden`, for when the environment's programs are not on PATH."""

import os
import sys

from ._program import find_program
from .errors import Unavailable

if __name__ == "__main__":
    try:
        program = find_program()
    except Unavailable as missing:
        print(f"error: {missing.detail}\n  hint: {missing.hint}", file=sys.stderr)
        sys.exit(127)  # as a shell does; the program's own codes have other meanings
    os.execv(program, [program, *sys.argv[1:]])
