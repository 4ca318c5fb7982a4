"""Building the wheel as a user would, and places to install it in."""

import importlib.metadata
import importlib.util
import os
import re
import shutil
import sys
import sysconfig
import tarfile
from pathlib import Path

from packaging.requirements import Requirement

from harness.environment import ROOT, installed, need
from harness.program import run_installed, run_program

PIP = ("-m", "pip", "--quiet", "--disable-pip-version-check")
# None removes a variable. These would lead back to the checkout, or to this machine's trust.
UNSET = dict.fromkeys(
    (
        *("PYTHONPATH", "LD_LIBRARY_PATH", "TMPDIR", "XDG_RUNTIME_DIR"),
        *("SSL_CERT_FILE", "SSL_CERT_DIR", "CURL_CA_BUNDLE", "REQUESTS_CA_BUNDLE"),
    )
)
# Part of every system that has glibc, which itself loads libgcc_s.
C_LIBRARY = {"libc", "libm", "libresolv", "libgcc_s"}


def repository_from_sdist(folder):
    """A git URL whose files are those of an sdist of the checkout, so that one build tries both."""
    need(importlib.util.find_spec("scikit_build_core"), "scikit-build-core")
    run_program(sys.executable, "-m", "build", "--sdist", "--no-isolation", "-o", folder, ROOT)
    (sdist,) = folder.glob("*.tar.gz")
    with tarfile.open(sdist) as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(folder)
    tree = folder / sdist.name.removesuffix(".tar.gz")
    author = ("-c", "user.name=test", "-c", "user.email=test@example.invalid")
    for step in (["init"], ["add", "."], ["commit", "-m", "Source"]):
        run_installed("git", *author, *step, cwd=tree)
    return f"git+{tree.as_uri()}"


def pip_wheel(url, folder, **options):
    """The build that `pip install URL` runs, with the build backend that is installed here."""
    offline = ("--no-index", "--no-build-isolation", "--no-cache-dir")
    return run_program(sys.executable, *PIP, "wheel", *offline, "-w", folder, url, **options)


def library_name(file):
    """libcurl, for /lib/libcurl.so.4 and for auditwheel's libcurl-02fbea31.so.4.8.0."""
    return re.sub(r"-[0-9a-f]{8}$", "", Path(file).name.split(".")[0])


class VirtualEnvironment:
    """A new one that has `wheel` and nothing else."""

    def __init__(self, folder, wheel):
        self.bin = folder / "bin"
        run_program(sys.executable, "-m", "venv", "--without-pip", folder)
        (self.site,) = folder.glob("lib/python*/site-packages")
        python = ("--python", self.bin / "python")
        run_program(sys.executable, *PIP, *python, "install", "--no-index", wheel)

    def lend(self, name):
        """Links in one of the tests' own packages and what it requires, to spare a download."""
        package = importlib.metadata.distribution(name)
        for top in {file.parts[0] for file in package.files} - {"..", "__pycache__"}:
            if not (self.site / top).exists():
                (self.site / top).symlink_to(package.locate_file(top))
        for required in map(Requirement, package.requires or []):
            if not required.marker or required.marker.evaluate({"extra": ""}):
                self.lend(required.name)

    def run(self, *command, env=None, **options):
        path = {"PATH": f"{self.bin}:{os.defpath}"}
        return run_program(*command, env=UNSET | path | (env or {}), **options)


class BareRoot:
    """A root with a copy of this Python and the libraries that it loads, and not even a shell.

    harness.roots will not do here, because apt brings most of the libraries that the wheel must
    carry. The network is this machine's, so that servers on loopback can be reached.
    """

    # The extension modules that pip and the client need, of those that link to a library.
    MODULES = ("_ctypes", "_hashlib", "_ssl", "binascii", "pyexpat", "zlib")

    def __init__(self, folder):
        self.folder = folder
        probe = run_installed("unshare", "--map-root-user", "--mount", "true", code=None)
        need(probe.code == 0, "the right to make user namespaces")
        self.python = Path(sys.executable).resolve()
        standard = Path(sysconfig.get_path("stdlib"))
        unused = shutil.ignore_patterns("*-packages", "test", "config-*", "idlelib", "*.opt-?.pyc")
        shutil.copytree(standard, self.outside(standard), ignore=unused)
        modules = [file for name in self.MODULES for file in standard.glob(f"lib-dynload/{name}.*")]
        linked = run_installed("ldd", self.python, *modules).out
        files = {self.python, *map(Path, re.findall(r"(/\S+) \(0x", linked))}
        (libc,) = {file for file in files if file.name == "libc.so.6"}
        for file in files | {libc.with_name("libresolv.so.2"), libc.with_name("libgcc_s.so.1")}:
            self.outside(file).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(file, self.outside(file))
        for name in ("dev", "proc", "tmp", "work"):
            self.outside(name).mkdir(exist_ok=True)

    def outside(self, path):
        """Where this machine sees a path of the root."""
        return self.folder / str(path).lstrip("/")

    def install(self, wheel):
        """Has pip, running in the root, put `wheel` into a virtual environment at /env."""
        shutil.copytree(
            Path(importlib.util.find_spec("pip").origin).parent, self.outside("pip/pip")
        )
        shutil.copy(wheel, self.outside("tmp"))
        self.run(self.python, "-m", "venv", "--without-pip", "/env")
        install = (*PIP, "--isolated", "install", "--no-index", f"/tmp/{wheel.name}")
        self.run("python", *install, env={"PYTHONPATH": "/pip"})

    def command(self, *words, mounts=("/dev", "/proc")):
        """`words`, as a command for this machine. The mounts are seen by that command alone."""
        script = "".join(f'mount --rbind {name} "$0{name}" && ' for name in mounts)
        script += f'PATH=/env/bin exec {installed("unshare")} --root="$0" --wd=/work "$@"'
        return ["unshare", "--map-root-user", "--mount", "sh", "-c", script, self.folder, *words]

    def run(self, *words, mounts=("/dev", "/proc"), env=None, **options):
        return run_program(*self.command(*words, mounts=mounts), env=UNSET | (env or {}), **options)
