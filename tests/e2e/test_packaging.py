"""What the ways to install have in common, as far as it takes no compiling."""

import os
import re
import shutil
import sys
import tomllib
import zipfile

import pytest

import deltawarden
from deltawarden import _program
from deltawarden._program import find_program
from harness import BINARY, BUILD, ROOT, run
from harness.environment import installed
from harness.program import run_installed, run_program
from harness.wheels import UNSET, pip_wheel, repository_from_sdist

VERSION = deltawarden.__version__
BUILD_PACKAGES = re.findall(r"^[a-z]\S*", (ROOT / ".ci/packages/build.txt").read_text(), re.M)


@pytest.fixture(scope="module")
def client_wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("client")
    leftovers = shutil.ignore_patterns("build", "*.egg-info", "__pycache__")
    pip_wheel(shutil.copytree(ROOT / "clients/python", folder / "python", ignore=leftovers), folder)
    (wheel,) = folder.glob("*.whl")
    return wheel


def test_everything_has_the_same_version(client_wheel):
    """test_wheel.py checks the wheel that has the program."""
    assert re.fullmatch(r"\d+\.\d+\.\d+", VERSION)
    assert run("--version").out == f"deltawarden {VERSION}\n"
    assert f'set(CPACK_PACKAGE_VERSION "{VERSION}")' in (BUILD / "CPackConfig.cmake").read_text()
    assert client_wheel.name == f"deltawarden-{VERSION}-py3-none-any.whl"
    maven = run_installed("mvn", "-B", "-f", "clients/spark", "validate", cwd=ROOT)
    assert f"Building deltawarden-spark {VERSION}\n" in maven.out


def test_the_version_is_stated_once():
    folders = ("clients", "config", "core", "daemon", "include", "storage", "systemd")
    files = [*ROOT.iterdir(), *(file for name in folders for file in (ROOT / name).rglob("*"))]
    made = re.compile(r"/(build|dist|target|__pycache__|\S+\.egg-info)/")
    version = re.compile(rf"(?<![\d.]){re.escape(VERSION)}(?!\.?\d)".encode())
    stating = [
        name
        for file in files
        if file.is_file() and not file.is_symlink() and version.search(file.read_bytes())
        if not made.search(name := str(file.relative_to(ROOT)))
    ]
    assert stating == ["clients/python/src/deltawarden/version.txt"]


def test_the_client_alone_has_its_readme_and_licence_and_imports_from_a_zip(client_wheel, tmp_path):
    with zipfile.ZipFile(client_wheel) as archive:
        assert any(name.endswith("/LICENSE") for name in archive.namelist())
        assert b"# deltawarden\n" in archive.read(f"deltawarden-{VERSION}.dist-info/METADATA")
    python = (sys.executable, "-S", "-c", "import deltawarden; print(deltawarden.__version__)")
    assert run_program(*python, env={"PYTHONPATH": client_wheel}).out == f"{VERSION}\n"


def test_both_python_packages_require_the_same():
    whole, client = (
        tomllib.loads((folder / "pyproject.toml").read_text())["project"]
        for folder in (ROOT, ROOT / "clients/python")
    )
    for key in ("name", "requires-python", "dependencies", "optional-dependencies"):
        assert whole.get(key) == client.get(key)


def named_packages(failure):
    (names,) = re.findall(r"apt-get install (.*)", failure.out + failure.err)
    return names.split()


def test_pip_names_just_the_missing_packages_all_at_once(tmp_path):
    modules = tmp_path / "pkgconfig"
    modules.mkdir()
    search_path = run_installed("pkg-config", "--variable=pc_path", "pkg-config").out.strip()
    for folder in filter(os.path.isdir, search_path.split(":")):
        shutil.copytree(folder, modules, dirs_exist_ok=True, ignore_dangling_symlinks=True)
    for module in ("jansson", "libfyaml", "libbrotlidec", "libbrotlienc"):
        (modules / f"{module}.pc").unlink()
    curl = modules / "libcurl.pc"
    curl.write_text(re.sub("Version: .*", "Version: 7.81.0", curl.read_text()))

    env = {"PKG_CONFIG_LIBDIR": modules, "PKG_CONFIG_PATH": None}
    failure = pip_wheel(repository_from_sdist(tmp_path), tmp_path, env=env, code=1)
    expected = ["libbrotli-dev", "libcurl4-openssl-dev", "libfyaml-dev", "libjansson-dev"]
    assert named_packages(failure) == expected


def test_a_system_with_nothing_is_told_every_package_that_the_build_needs(tmp_path):
    nothing = (f"-DCMAKE_FIND_ROOT_PATH={tmp_path}", f"-DCMAKE_MAKE_PROGRAM={installed('ninja')}")
    only_there = [f"-DCMAKE_FIND_ROOT_PATH_MODE_{kind}=ONLY" for kind in ("PROGRAM", "INCLUDE")]
    configure = ("cmake", "-S", ROOT, "-B", tmp_path, "-G", "Ninja", *nothing, *only_there)
    failure = run_installed(*configure, env={"CC": None}, code=1)
    not_for_pip = {"ca-certificates", "cmake", "curl", "ninja-build"}
    assert named_packages(failure) == sorted(set(BUILD_PACKAGES) - not_for_pip)


def test_the_program_is_the_named_one_then_the_bundled_then_the_one_on_path(tmp_path, monkeypatch):
    named, bundled = tmp_path / "named", tmp_path / "bundled"
    monkeypatch.setattr(_program, "BUNDLED", str(bundled))
    on_path = {"PATH": str(BUILD)}
    assert find_program(on_path) == str(BINARY)
    bundled.touch(0o755)
    assert find_program(on_path) == str(bundled)
    named.touch(0o755)
    assert find_program(on_path | {"DELTAWARDEN_PROGRAM": str(named)}) == str(named)

    with pytest.raises(deltawarden.Unavailable, match="DELTAWARDEN_PROGRAM is '/nonexistent'"):
        find_program(on_path | {"DELTAWARDEN_PROGRAM": "/nonexistent"})
    bundled.chmod(0o644)
    with pytest.raises(deltawarden.Unavailable, match="cannot run"):
        find_program({"PATH": str(tmp_path)})


def test_the_client_alone_says_how_to_get_the_program(client_wheel):
    env = UNSET | {"PYTHONPATH": client_wheel, "PATH": "/nonexistent"}
    failure = run_program(sys.executable, "-m", "deltawarden", env=env, code=127)
    assert "./dev wheel" in failure.err


def test_a_spark_task_needs_only_the_program_on_the_executors_path(tmp_path):
    from pyspark import cloudpickle

    from deltawarden.spark import _worker

    task = cloudpickle.dumps(_worker(None, ["--version"], {"PATH": str(BUILD)}))
    executor = """import importlib.util, pickle, sys
assert not importlib.util.find_spec("deltawarden")
print(pickle.load(sys.stdin.buffer)("")[0].decode(), end="")"""
    done = run_program(sys.executable, "-I", "-c", executor, stdin=task, cwd=tmp_path)
    assert done.out == f"deltawarden {VERSION}\n"
