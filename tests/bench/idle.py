"""What 1,000 tables cost a daemon while nothing happens to them."""

import re
import shutil
import time
from contextlib import ExitStack
from pathlib import Path

from bench.figures import Figure
from bench.load import cpu_seconds
from harness import Daemon, Table, schema, wait_until
from harness.serving import listed

TABLES = 1000
SETTLING_SECONDS = 16  # for polls to slow down
SECONDS = 30  # one round of watch.poll_seconds
WITHOUT_INOTIFY = ["strace", "-D", "-f", "--seccomp-bpf", "-o", "/dev/null"]
WITHOUT_INOTIFY += ["--trace", "inotify_add_watch", "--inject", "inotify_add_watch:error=ENOSPC"]


def _start(folder, lake, wrapper):
    daemon = Daemon(folder, config={"roots": [{"uri": lake}]})
    daemon.command[:0] = wrapper
    return daemon.start()


def _is_settled(daemon):
    return [table["health"] for table in listed(daemon).values()] == ["ok"] * TABLES


def _peak_mebibytes(daemon):
    status = Path(f"/proc/{daemon.process.pid}/status").read_text()
    return int(re.search(r"VmHWM:\s+(\d+)", status)[1]) / 1024


def idle(scratch):
    model = Table(scratch / "model").create(schema(id="integer"))
    model.append({"id": [1]})
    for n in range(TABLES):
        shutil.copytree(model, scratch / f"lake/t{n}")
    with ExitStack() as stack:
        daemons = {}
        for how, wrapper in (("", []), (", past inotify's limits", WITHOUT_INOTIFY)):
            daemons[how] = daemon = _start(scratch / f"d{len(daemons)}", scratch / "lake", wrapper)
            stack.callback(daemon.stop)
            wait_until(lambda daemon=daemon: _is_settled(daemon), "the tables to load")
            assert ("fs.inotify.max_user_" in daemon.log) == bool(wrapper)
        time.sleep(SETTLING_SECONDS)
        before = {how: cpu_seconds(daemon) for how, daemon in daemons.items()}
        time.sleep(SECONDS)
        for how, daemon in daemons.items():
            used = max(cpu_seconds(daemon) - before[how], 0.01)  # the counter's resolution
            what, share = f"1,000 idle tables{how}", used / SECONDS * 100
            yield Figure(f"{what}: CPU", "% of a core", share, "the goal", 1, most_cost=1)
            memory = _peak_mebibytes(daemon)
            yield Figure(f"{what}: memory", "MiB", memory, "the goal", 100, most_cost=1)
