"""Makes a wheel portable: adds the libraries that it uses, and their licences.

Usage: bundle.py PLAIN_WHEEL FOLDER. Prints the path of the new wheel. It must run on the Debian
system that built PLAIN_WHEEL, whose packages tell where each library comes from.
"""

import platform
import re
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

COMMON_LICENCES = Path("/usr/share/common-licenses")
# wheel.cmake links these into the program.
STATIC_LIBRARIES = ("libexpat.a", "libsnappy.a", "libstdc++.a")
NOTICE = """\
Libraries in this wheel

deltawarden itself is under the Apache License 2.0. The libraries below are from {system}.
Each has its own licence, which the file PACKAGE.txt in this folder gives. The longer licences that
those files find in /usr/share/common-licenses are in this folder too.

No library's code was changed. The shared ones got a new file name, and new names and a search path
for the libraries that they use. The .a files are linked into the program.

Every library under the LGPL is a shared library in deltawarden.libs. You may replace it with a
version of your own, under the same file name, and may reverse engineer the program to debug that.

To get a library's exact source, run `apt-get source SOURCE=VERSION` on that system, or look it up
at https://snapshot.debian.org/package/SOURCE/VERSION/. Whoever passes this wheel on must offer
the source of the libraries under the LGPL along with it.

FILE PACKAGE SOURCE=VERSION
{rows}
"""


@dataclass(frozen=True)
class Origin:
    package: str
    source: str  # NAME=VERSION


def run(*command: str | Path) -> str:
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


def only_entry(folder: Path, pattern: str = "*") -> Path:
    (entry,) = folder.glob(pattern)
    return entry


def system_library(name: str) -> Path:
    """The file that the linker would take."""
    path = Path(run("gcc", f"-print-file-name={name}").strip())
    if not path.is_absolute():
        sys.exit(f"{name} is not among this system's libraries. Build the wheel with ./dev wheel.")
    return path.resolve()


def origin_of(library: str) -> Origin:
    path = system_library(re.sub(r"-[0-9a-f]{8}(?=\.)", "", library))  # less auditwheel's hash
    # dpkg may know the file as /lib/... or as /usr/lib/...
    owner = run("dpkg-query", "--search", f"*{str(path).removeprefix('/usr')}").split(": ")[0]
    fields = "${Package} ${source:Package}=${source:Version}"
    return Origin(*run("dpkg-query", "--show", "--showformat", fields, owner).split())


def add_zlib(libraries: Path) -> None:
    """auditwheel counts on every system to have zlib, but a Python needs none to run."""
    shutil.copy(system_library("libz.so.1"), libraries / "libz.so.1")


def check_static_linking(program: Path) -> None:
    """auditwheel counts on these too, and wheel.cmake falls back to them without a word."""
    if re.search(r"libexpat|libstdc\+\+", run("patchelf", "--print-needed", program)):
        sys.exit(f"The wheel was built without one of {', '.join(STATIC_LIBRARIES)}. Install g++.")


def write_licences(libraries: list[str], folder: Path) -> None:
    folder.mkdir(parents=True)
    origins = {library: origin_of(library) for library in libraries}
    cited = {"GPL-3"}  # version 3 of the LGPL is a set of additions to it
    for origin in origins.values():
        terms = Path("/usr/share/doc", origin.package, "copyright")
        if not terms.exists():
            sys.exit(f"{terms} is missing. Let dpkg install such files, and reinstall the package.")
        shutil.copy(terms, folder / f"{origin.package}.txt")
        cited.update(re.findall(r"common-licenses/([\w.-]*\w)", terms.read_text("latin-1")))
    for licence in COMMON_LICENCES.iterdir():
        if licence.name in cited:
            shutil.copy(licence, folder)
    rows = (f"{name} {origin.package} {origin.source}" for name, origin in origins.items())
    system = platform.freedesktop_os_release()["PRETTY_NAME"]
    (folder / "README.txt").write_text(NOTICE.format(system=system, rows="\n".join(rows)))


def declare_licences(metadata: Path, folder: Path) -> None:
    headers, description = metadata.read_text("utf-8").split("\n\n", 1)
    for file in sorted(folder.iterdir()):
        headers += f"\nLicense-File: {folder.name}/{file.name}"
    metadata.write_text(f"{headers}\n\n{description}", "utf-8")


def bundle(plain: Path, destination: Path, scratch: Path) -> Path:
    repaired, unpacked, packed = (scratch / step for step in ("repaired", "unpacked", "packed"))
    run("auditwheel", "repair", "--zip-compression-level=0", "--wheel-dir", repaired, plain)
    run("wheel", "unpack", "--dest", unpacked, only_entry(repaired))
    tree = only_entry(unpacked)
    libraries, information = tree / "deltawarden.libs", only_entry(tree, "*.dist-info")

    check_static_linking(tree / "deltawarden/libexec/deltawarden")
    add_zlib(libraries)
    licences = information / "licenses/bundled"
    write_licences([*sorted(f.name for f in libraries.iterdir()), *STATIC_LIBRARIES], licences)
    declare_licences(information / "METADATA", licences)

    packed.mkdir()
    run("wheel", "pack", "--dest-dir", packed, tree)
    destination.mkdir(parents=True, exist_ok=True)
    return Path(shutil.copy(only_entry(packed), destination))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        print(bundle(Path(sys.argv[1]), Path(sys.argv[2]), Path(temporary)))
