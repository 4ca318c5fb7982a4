"""Caps under which a refusal has to come."""

import resource

MIB = 1 << 20
DEEP = "[" * 100_000 + "]" * 100_000  # JSON nested far past the limit


def cap(pid=0, memory=256 * MIB):
    """Leaves a process `memory` bytes, and one second of CPU time since its start."""
    resource.prlimit(pid, resource.RLIMIT_DATA, (memory, memory))
    resource.prlimit(pid, resource.RLIMIT_CPU, (1, 1))
