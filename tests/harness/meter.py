"""The heap meter of tests/tools/metered.c, which is the program with its allocations counted."""

import ctypes
import mmap

from harness.environment import BUILD

METERED = BUILD / "tests/metered"


class Meter(ctypes.Structure):
    """Shared with each process that is given `env`. Allocation number `fails_at` fails."""

    _fields_ = [(name, ctypes.c_int64) for name in ("allocations", "fails_at", "bytes_held")]

    @classmethod
    def at(cls, path):
        path.write_bytes(bytes(ctypes.sizeof(cls)))
        with path.open("r+b") as file:
            meter = cls.from_buffer(mmap.mmap(file.fileno(), 0))
        meter.env = {"METER": path}
        return meter

    def fail_after(self, count):
        """The count-th allocation from now fails; with 0, none does."""
        self.fails_at = self.allocations + count if count else 0
