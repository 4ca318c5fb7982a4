"""Fresh Debian systems, for trying an installation as a new user meets it.

with booted(make_root(tmp_path / "root", ["systemd-sysv", "dbus"])) as guest:
    guest.run("systemctl is-system-running")

run_in(make_root(tmp_path / "root", ["python3-venv"]), "python3 -V")

A root has only the loopback interface, so everything that it needs goes in when it is made, or is
copied into its folder afterwards. Tests that use one carry the marker `fresh_root`.
"""

import fcntl
import hashlib
import os
import platform
import subprocess
from contextlib import contextmanager
from pathlib import Path

from .environment import CACHE, installed, need, wait_until
from .program import run_installed

NAMESPACES = ("--mount", "--pid", "--net", "--uts", "--ipc", "--cgroup")
UNSHARE = ("unshare", *NAMESPACES, "--fork", "--kill-child")
ENTER = Path(__file__).with_name("enter_root.sh")
CLEAN_ENVIRONMENT = ("env", "-i", "PATH=/usr/sbin:/usr/bin", "HOME=/root", "LANG=C.UTF-8")


def need_namespaces():
    works = os.geteuid() == 0 and run_installed(*UNSHARE, "true", code=None).code == 0
    need(works, "root's right to make namespaces")


def apt_sources():
    """This machine's own, so that its mirror is used."""
    etc = Path("/etc/apt")
    patterns = ("sources.list", "sources.list.d/*.list", "sources.list.d/*.sources")
    return [path for pattern in patterns for path in sorted(etc.glob(pattern))]


def cached_archive(packages):
    """A tar file of this machine's Debian release with apt and `packages`. It is made once."""
    release = platform.freedesktop_os_release()
    suite = need(release["ID"] == "debian" and release.get("VERSION_CODENAME"), "Debian")
    wanted = ",".join(sorted(set(packages)))
    archive = CACHE / "roots" / f"{suite}-{hashlib.sha256(wanted.encode()).hexdigest()[:16]}.tar"
    archive.parent.mkdir(parents=True, exist_ok=True)
    with archive.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not archive.exists():
            partial = archive.with_suffix(".partial.tar")
            options = ("--mode=root", "--variant=apt", f"--include={wanted}")
            # In a mount namespace of its own, an interrupted run leaves no mounts behind.
            command = ("unshare", "--mount", installed("mmdebstrap"), *options)
            run_installed(*command, suite, partial, *apt_sources(), timeout=1200)
            partial.rename(archive)
    return archive


def make_root(folder, packages):
    """Fills `folder` with a fresh system that has `packages` and what they depend on."""
    need_namespaces()
    archive = cached_archive(packages)
    folder.mkdir(parents=True)
    run_installed("tar", "--extract", "--numeric-owner", "--file", archive, "--directory", folder)
    return folder


def shell(script):
    return (*CLEAN_ENVIRONMENT, "bash", "-euo", "pipefail", "-c", script)


def run_in(root, script, **options):
    """Runs a bash script in a root that is not booted. Its processes end with it.

    The script stops at the first command that fails. `options` are those of run_program().
    """
    return run_installed(*UNSHARE, "bash", ENTER, root, *shell(script), **options)


class Guest:
    """A root whose systemd is running."""

    def __init__(self, root, pid):
        self.root, self.pid = root, pid

    def run(self, script, **options):
        """As run_in(), but beside the guest's other processes."""
        return run_installed("nsenter", "--target", self.pid, "--all", *shell(script), **options)


@contextmanager
def own_cgroup():
    """A new control group below ours, which is all of the tree that a guest may see and change."""
    mounts = run_installed("findmnt", "-nt", "cgroup2", "-o", "TARGET", code=None).out.split()
    tree = Path(need(mounts and os.access(mounts[0], os.W_OK) and mounts[0], "a writable cgroup2"))
    ours = Path("/proc/self/cgroup").read_text().split("0::/")[1].strip()
    group = tree / ours / f"deltawarden-test-{os.getpid()}"
    group.mkdir()
    try:
        yield group
    finally:
        events = group / "cgroup.events"
        wait_until(lambda: "populated 0" in events.read_text(), "the guest's processes to end")
        for folder, _, _ in os.walk(group, topdown=False):
            os.rmdir(folder)


@contextmanager
def booted(root):
    """Starts the root's systemd as process 1 of new namespaces, and yields a Guest."""
    join_group = ("sh", "-c", 'echo $$ > "$0/cgroup.procs" && exec "$@"')
    systemd = ("env", "-i", "container=test", "/lib/systemd/systemd")
    with own_cgroup() as group:
        command = [*join_group, group, *UNSHARE, "bash", ENTER, root, *systemd]
        outer = subprocess.Popen(command, stdin=subprocess.DEVNULL)

        def listening_systemd():
            assert outer.poll() is None, "the guest ended while it was booting"
            for pid in run_installed("pgrep", "--parent", outer.pid, code=None).out.split():
                if Path(f"/proc/{pid}/root/run/systemd/private").exists() and (
                    Path(f"/proc/{pid}/comm").read_text() == "systemd\n"
                ):
                    return pid
            return None

        try:
            guest = Guest(root, wait_until(listening_systemd, "the guest's systemd", 120))
            # "degraded" is good enough: some units of a full machine cannot start in a guest.
            guest.run("systemctl is-system-running --wait", code=None)
            yield guest
        finally:
            outer.kill()  # The end of process 1 ends all the others, and their mounts.
            outer.wait()
