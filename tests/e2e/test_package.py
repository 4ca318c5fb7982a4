"""The Debian package, `cmake --install` and `./dev run` each give a working product."""

import json
import re
import shlex
import subprocess

import pytest

from harness import (
    BINARY,
    BUILD,
    ROOT,
    Daemon,
    deltars_rows,
    duckdb_rows,
    free_port,
    wait_until,
    write_ids,
)
from harness.environment import installed
from harness.program import merged_environment, run_installed, run_program
from harness.sanitizers import SANITIZED

INSTALLED = [
    "bin/deltawarden",
    "lib/systemd/system/deltawarden.service",
    "lib/systemd/system/deltawarden.socket",
    "lib/systemd/system/deltawarden-audit.timer",
    "lib/sysusers.d/deltawarden.conf",
    "share/man/man1/deltawarden.1.gz",
    "share/man/man5/deltawarden.yaml.5.gz",
    "share/bash-completion/completions/deltawarden",
    "share/zsh/vendor-completions/_deltawarden",
    "share/fish/vendor_completions.d/deltawarden.fish",
    "share/doc/deltawarden/docs/commands.md",
    "sbin/deltawarden-check",
    "share/man/man8/deltawarden-check.8.gz",
]


@pytest.fixture(scope="module")
def prefix(tmp_path_factory):
    folder = tmp_path_factory.mktemp("prefix")
    run_installed("cmake", "--install", BUILD, "--prefix", folder)
    return folder


def check_installation(prefix, etc, folder):
    """Everything is there, and a column lives its whole life through the installed daemon."""
    assert [name for name in INSTALLED if not (prefix / name).is_file()] == []
    binary, table = prefix / "bin/deltawarden", folder / "orders"

    def deltawarden(*args, **options):
        return run_program(binary, *args, cwd=folder, **options)

    deltawarden("check-config", etc / "deltawarden/deltawarden.yaml")
    write_ids(folder / "a.parquet", [1])
    deltawarden("create", "orders", "--like", "a.parquet", "--enable")
    daemon = Daemon(folder, table, program=binary)
    try:
        remote = ("orders", "--server", daemon.start().url)
        deltawarden("append", *remote, "a.parquet")
        deltawarden("widen", *remote, "id", "long")
        deltawarden("widen", *remote, "id", "double", code=1)
        deltawarden("drop-feature", *remote)
    finally:
        daemon.stop()
    assert deltars_rows(table) == [{"id": 1}]


def test_cmake_install(prefix, tmp_path):
    check_installation(prefix, prefix / "etc", tmp_path)
    unit = (prefix / INSTALLED[1]).read_text()
    assert f"ExecStart={prefix}/bin/deltawarden " in unit
    assert f"{prefix}/etc/deltawarden/deltawarden.yaml" in unit


def test_installing_again_keeps_the_configuration(tmp_path):
    config = tmp_path / "etc/deltawarden/deltawarden.yaml"
    config.parent.mkdir(parents=True)
    config.write_text("listen: 127.0.0.1:1\n")
    run_installed("cmake", "--install", BUILD, "--prefix", tmp_path)
    assert config.read_text() == "listen: 127.0.0.1:1\n"


def test_no_link_in_the_installed_docs_is_dead(prefix):
    docs = prefix / "share/doc/deltawarden/docs"
    targets = {
        target
        for page in docs.glob("*.md")
        for target in re.findall(r"\]\((?!https?:)([^)#\s]+)[^)\s]*\)", page.read_text())
    }
    assert "../examples/lake.conf.example" in targets
    assert [target for target in targets if not (docs / target).exists()] == []


def test_lintian_finds_no_error(package):
    run_installed("lintian", "--fail-on", "error", package, timeout=600)


def test_the_debian_package(package, tmp_path):
    depends = run_installed("dpkg-deb", "--field", package, "Depends").out
    assert all(
        name in depends
        for name in ("libcurl4", "libjansson4", "libmicrohttpd12", "libssl3", "libsystemd0")
    )

    root = tmp_path / "root"
    run_installed("dpkg-deb", "--raw-extract", package, root)
    check_installation(root / "usr", root / "etc", tmp_path)
    assert (root / "DEBIAN/conffiles").read_text() == "/etc/deltawarden/deltawarden.yaml\n"
    assert "ExecStart=/usr/bin/deltawarden " in (root / "usr" / INSTALLED[1]).read_text()

    installed("systemd-sysusers")
    run_installed("fakeroot", root / "DEBIAN/postinst", "configure", env={"DPKG_ROOT": root})
    assert (root / "etc/passwd").read_text().startswith("deltawarden:")


@pytest.mark.parametrize(
    "page, expected",
    [
        (INSTALLED[5], "--truncate-history"),
        (INSTALLED[6], "token_file"),
        (INSTALLED[12], "drop-ins"),
    ],
)
def test_man_pages_are_well_formed(prefix, page, expected):
    lint = run_installed("mandoc", "-Tlint", "-Wwarning", prefix / page, code=None)
    assert [line for line in lint.out.splitlines() if "missing date" not in line] == []
    assert expected in re.sub(".\b", "", run_installed("mandoc", "-Tascii", prefix / page).out)


def complete_in_bash(prefix, line):
    script = 'source "$0"; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1)); _deltawarden'
    words = (prefix / INSTALLED[7], *line.split(" "))
    return run_installed("bash", "-c", script + '; echo "${COMPREPLY[@]}"', *words).out


def complete_in_fish(prefix, line):
    script = "source $argv[1]; complete -C $argv[2]"
    return run_installed("fish", "--no-config", "-c", script, prefix / INSTALLED[9], line).out


def complete_in_zsh(prefix, line):
    """zsh completes only in its line editor, so this types into one and reads the screen."""
    script = r"""
        zmodload zsh/zpty; zpty shell zsh -f
        zpty -w shell "fpath+=(${(q)1}); autoload compinit; compinit -uD"
        zpty -w shell "$2"$'\t\C-a: \C-e; echo END$?'
        zpty -r shell screen '*END0*'; print -r -- $screen
    """
    folder = (prefix / INSTALLED[8]).parent
    words = ("-fc", script, "zsh", folder, line)
    return run_installed("zsh", *words, env={"TERM": "dumb"}, timeout=30).out


@pytest.mark.parametrize("complete", [complete_in_bash, complete_in_fish, complete_in_zsh])
def test_completions(prefix, complete):
    for typed, expected in [
        ("drop", "drop-feature"),
        ("append t --ev", "--evolve"),
        ("audit t --fail-on w", "warning"),
        ("types ca", "cast"),
    ]:
        assert expected in complete(prefix, f"deltawarden {typed}")
    assert "--evolve" not in complete(prefix, "deltawarden status t --ev")


@pytest.mark.skipif(SANITIZED, reason="a sanitizer's build is not the one that ships")
def test_the_binary_is_hardened():
    elf = run_installed("readelf", "-Wld", "--dyn-syms", BINARY).out
    assert re.search(r"FLAGS_1.*NOW.*PIE", elf)
    assert "GNU_RELRO" in elf
    assert re.search(r"GNU_STACK.* RW +0x", elf)
    assert not re.search(r"LOAD.* RWE |TEXTREL|RPATH|RUNPATH", elf)
    assert "__stack_chk_fail" in elf
    assert re.search(r"__\w+printf_chk", elf)


def test_dev_run_prints_an_accepted_and_a_refused_request(tmp_path):
    log = tmp_path / "log"
    env = merged_environment({"DW_LISTEN": f"127.0.0.1:{free_port()}"})
    with log.open("w") as output:
        dev = subprocess.Popen([ROOT / "dev", "run"], stdout=output, stderr=output, env=env)
    try:
        wait_until(lambda: "listening on" in log.read_text() or dev.poll(), "./dev run", 600)
        assert dev.poll() is None, log.read_text()
        requests = re.findall(r"^  (curl .*)", log.read_text(), re.M)
        replies = [
            json.loads(run_installed(*shlex.split(line), "--noproxy", "*").out) for line in requests
        ]
    finally:
        dev.terminate()
    assert dev.wait() == 0
    assert [replies[0]["committed"], replies[1]["status"]] == [True, 422]
    assert len(duckdb_rows(ROOT / "build/sample/orders")) == 1000
