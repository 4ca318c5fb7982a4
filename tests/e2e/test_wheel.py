"""The wheel, from the source to a system that has only Python. The program is compiled once."""

import email
import json
import re
import shutil
import ssl
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from deltalake import DeltaTable

import deltawarden
from harness import ROOT, deltars_rows, free_port, wait_until, write_ids
from harness.program import merged_environment, run_installed, run_program
from harness.scripted import Proxy
from harness.tls import self_signed
from harness.wheels import (
    C_LIBRARY,
    PIP,
    UNSET,
    BareRoot,
    VirtualEnvironment,
    library_name,
    pip_wheel,
    repository_from_sdist,
)

pytestmark = pytest.mark.wheel

VERSION_LINE = f"deltawarden {deltawarden.__version__}\n"
OPENED_ON_FIRST_USE = {
    file
    for folder in ("config", "core", "daemon", "storage")
    for source in (ROOT / folder).rglob("*.c")
    for file in re.findall(r'"(lib[\w-]+\.so[.\d]*)"', source.read_text())
}


@pytest.fixture(scope="module")
def plain_wheel(tmp_path_factory):
    """What `pip install git+URL` builds. It uses this machine's libraries."""
    folder = tmp_path_factory.mktemp("plain")
    pip_wheel(repository_from_sdist(folder), folder, timeout=1500)
    (wheel,) = folder.glob("*.whl")
    return wheel


@pytest.fixture(scope="module")
def wheel(plain_wheel, tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    run_program(ROOT / "dev", "wheel", plain_wheel, env={"DW_DIST": folder}, timeout=600)
    (wheel,) = folder.iterdir()
    return wheel


@pytest.fixture(scope="module")
def environment(wheel, tmp_path_factory):
    return VirtualEnvironment(tmp_path_factory.mktemp("venv") / "my [ü] env", wheel)


@pytest.fixture(scope="module")
def root(wheel, tmp_path_factory):
    bare = BareRoot(tmp_path_factory.mktemp("root"))
    bare.install(wheel)
    return bare


def retype_a_new_table(run, location, folder, **options):
    """`run` runs a command in `folder`."""
    write_ids(folder / "ids.parquet", [1, 2])
    run("deltawarden", "create", location, "--like", "ids.parquet", **options)
    run("deltawarden", "append", location, "ids.parquet", **options)
    run("deltawarden", "retype", location, "id", "string", **options)


RETYPED = [{"id": "1"}, {"id": "2"}]


# Installing


def test_the_build_of_a_git_url_works_on_the_machine_that_built_it(plain_wheel, tmp_path, s3):
    here, url = VirtualEnvironment(tmp_path / "venv", plain_wheel), s3.new_url()
    retype_a_new_table(here.run, url, tmp_path, cwd=tmp_path, env=s3.settings())
    assert DeltaTable(url, storage_options=s3.deltars_options()).version() == 2


def test_the_readmes_example(wheel, tmp_path):
    section = (ROOT / "README.md").read_text().split("\n## ")[1]
    (peers,) = re.findall(r"^    pip install \. (.*)", section, re.M)
    (example,) = re.findall(r"```python\n(.*?)```", section, re.DOTALL)
    (promised,) = re.findall(r"^print.*  # (.*\n)", example, re.M)
    clean = VirtualEnvironment(tmp_path / "venv", wheel)
    for name in peers.split():
        clean.lend(name)
    assert clean.run("python", "-c", example, cwd=tmp_path).out == promised
    assert DeltaTable(tmp_path / "orders").schema().fields[1].type.type == "double"


def test_the_command_starts_no_python_and_may_be_linked_to(environment, tmp_path):
    (tmp_path / "link").symlink_to(environment.bin / "deltawarden")
    broken_python = {"PYTHONHOME": "/nonexistent"}
    assert environment.run("python", "-c", "", env=broken_python, code=None).code != 0
    for command in ("deltawarden", tmp_path / "link"):
        assert environment.run(command, "--version", env=broken_python).out == VERSION_LINE

    copy = shutil.copy(environment.bin / "deltawarden", tmp_path)
    assert "link to this file instead" in environment.run(copy, "--version", code=127).err


def test_python_dash_m_is_the_program(environment):
    assert environment.run("python", "-m", "deltawarden", "--version").out == VERSION_LINE
    environment.run("python", "-m", "deltawarden", "no-such-command", code=2)


@pytest.mark.parametrize("option", ["--target", "--prefix"])
def test_the_command_works_in_pips_other_layouts(plain_wheel, tmp_path, option):
    run_program(sys.executable, *PIP, "install", "--no-index", option, tmp_path, plain_wheel)
    (command,) = {*tmp_path.glob("bin/deltawarden"), *tmp_path.glob("local/bin/deltawarden")}
    assert run_program(command, "--version").out == VERSION_LINE


def test_a_spark_task_runs_the_wheels_program(environment, tmp_path):
    """An executor is given its Python by path, so the environment's programs are not on PATH."""
    from pyspark import cloudpickle

    from deltawarden.spark import _worker

    task = cloudpickle.dumps(_worker(None, ["--version"], {}))
    (tmp_path / "pyspark").mkdir()
    (tmp_path / "pyspark/cloudpickle").symlink_to(Path(cloudpickle.__file__).parent)
    executor = "import pickle, sys; print(pickle.load(sys.stdin.buffer)('')[0].decode(), end='')"
    python = (environment.bin / "python", "-c", executor)
    done = environment.run(*python, stdin=task, cwd=tmp_path, env={"PATH": "/nonexistent"})
    assert done.out == VERSION_LINE


# What it holds


def test_the_metadata_has_the_version_the_readme_and_the_licence(environment):
    (information,) = environment.site.glob("deltawarden-*.dist-info")
    metadata = email.message_from_string((information / "METADATA").read_text())
    printed = environment.run("python", "-c", "import deltawarden as d; print(d.__version__)").out
    assert metadata["Version"] == printed.strip() == deltawarden.__version__
    assert metadata.get_payload().strip() == (ROOT / "clients/python/README.md").read_text().strip()
    assert (information / "licenses/LICENSE").read_text() == (ROOT / "LICENSE").read_text()
    licences = information / "licenses"
    present = {str(file.relative_to(licences)) for file in licences.rglob("*") if file.is_file()}
    assert set(metadata.get_all("License-File")) == present


def test_every_library_has_its_licence_and_its_source_named(environment):
    (licences,) = environment.site.glob("deltawarden-*.dist-info/licenses/bundled")
    notice = (licences / "README.txt").read_text()
    packages = dict(re.findall(r"^(lib\S+) (\S+) \S+=\S+$", notice, re.M))
    shared = {file.name for file in (environment.site / "deltawarden.libs").iterdir()}
    assert packages.keys() == shared | {"libexpat.a", "libsnappy.a", "libstdc++.a"}
    for package in packages.values():
        terms = (licences / f"{package}.txt").read_text()
        assert "copyright" in terms.lower()
        for cited in re.findall(r"common-licenses/(L?GPL-[\d.]*\d|Apache-2\.0)", terms):
            assert (licences / cited).stat().st_size > 5000


def test_every_library_that_is_opened_on_first_use_is_bundled(environment):
    assert "libcurl.so.4" in OPENED_ON_FIRST_USE
    stubs = (environment.site / "deltawarden/libexec").glob("load-*")
    assert {stub.name.removeprefix("load-") for stub in stubs} == OPENED_ON_FIRST_USE
    bundled = set(map(library_name, (environment.site / "deltawarden.libs").iterdir()))
    assert set(map(library_name, OPENED_ON_FIRST_USE)) <= bundled


def test_the_documented_glibc_is_the_oldest_that_will_do(wheel, tmp_path):
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path)
    files = [file for file in tmp_path.rglob("*") if file.is_file()]
    programs = [file for file in files if file.read_bytes().startswith(b"\x7fELF")]
    needs = run_installed("readelf", "--version-info", *programs).out
    minor = max(map(int, re.findall(r"Name: GLIBC_2\.(\d+)", needs)))
    assert f"-py3-none-manylinux_2_{minor}_" in wheel.name
    for page in ("README.md", "docs/install.md"):
        stated = re.findall(r"(?:glibc\s+2\.|manylinux_2_)(\d+)", (ROOT / page).read_text())
        assert set(stated) == {str(minor)}, page


# A root with only Python


def loaded_from_the_system(trace):
    """The libraries in the output of LD_DEBUG=files that are neither the wheel's nor the loader."""
    in_the_root = trace[trace.index("/env/") :]  # before that, the commands that enter it
    loaded = re.findall(r"calling init: (.*)", in_the_root)
    assert any("/deltawarden.libs/" in file for file in loaded)
    outside = {library_name(file) for file in loaded if not file.startswith("/env/")}
    return {name for name in outside if not name.startswith("ld-linux")}


def test_the_root_lacks_our_libraries(root, plain_wheel):
    """All but the few that Python needs, and the tests below show that those are not used."""
    files = list(root.folder.rglob("lib*.so*"))
    ours = {library_name(file) for file in files if file.is_relative_to(root.outside("env"))}
    roots = {library_name(file) for file in files if not file.is_relative_to(root.outside("env"))}
    assert ours & roots <= {"libcrypto", "libffi", "libssl", "libz"}
    assert not roots & {"libsnappy", "libstdc++"}

    with zipfile.ZipFile(plain_wheel) as archive:
        Path(archive.extract("deltawarden/libexec/deltawarden", root.outside("plain"))).chmod(0o755)
    failure = root.run("/plain/deltawarden/libexec/deltawarden", "--version", code=127)
    assert "error while loading shared libraries" in failure.err


@pytest.mark.parametrize("mounts", [("/dev", "/proc"), ()], ids=["usual", "nothing-mounted"])
def test_a_local_table_in_the_root(root, mounts):
    name = f"local{len(mounts)}"
    retype_a_new_table(root.run, name, root.outside("work"), mounts=mounts)
    assert deltars_rows(root.outside(f"work/{name}")) == RETYPED
    audit = root.run("deltawarden", "audit", name, mounts=mounts, env={"LD_DEBUG": "files"})
    assert loaded_from_the_system(audit.err) <= C_LIBRARY


OPEN_AND_RETYPE = """import deltawarden, json, sys
with deltawarden.open(sys.argv[1], storage_options=json.loads(sys.argv[2])) as table:
    table.retype({"id": "string"}).wait()"""


@pytest.fixture(scope="module")
def tls(root):
    """A certificate that is its own authority, in the root's /work."""
    return self_signed(root.outside("work"), "own")


@pytest.fixture
def trust(root, tls):
    """trust(path) puts the certificate there. A path that ends in a slash is a hashed folder."""

    def place(path):
        file = root.outside(path)
        if path.endswith("/"):
            subject = run_installed("openssl", "x509", "-hash", "-noout", "-in", tls["certificate"])
            file /= f"{subject.out.strip()}.0"
        file.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(tls["certificate"], file)

    yield place
    shutil.rmtree(root.outside("etc/ssl"), ignore_errors=True)
    shutil.rmtree(root.outside("etc/pki"), ignore_errors=True)


@pytest.fixture(scope="module")
def s3_over_https(s3, tls):
    """The settings that reach the emulator through TLS."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tls["certificate"], tls["key"])
    with Proxy(s3.port, tls=context) as proxy:
        yield s3.settings(proxy.url)


def test_s3_in_the_root(root, s3):
    url = s3.new_url()
    retype_a_new_table(root.run, url, root.outside("work"), env=s3.settings())
    table = DeltaTable(url, storage_options=s3.deltars_options())
    assert table.to_pyarrow_table(engine="datafusion").to_pylist() == RETYPED
    audit = root.run("deltawarden", "audit", url, env=s3.settings() | {"LD_DEBUG": "files"})
    assert loaded_from_the_system(audit.err) <= C_LIBRARY


def test_python_opens_tables_in_the_root(root, s3, s3_over_https, trust):
    trust("/etc/pki/tls/certs/ca-bundle.crt")
    for location, options in [("opened", {}), (s3.new_url(), s3_over_https)]:
        write_ids(root.outside("work/ids.parquet"), [1, 2])
        root.run("deltawarden", "create", location, "--like", "ids.parquet", env=options)
        root.run("deltawarden", "append", location, "ids.parquet", env=options)
        root.run("python", "-c", OPEN_AND_RETYPE, location, json.dumps(options))
        table = DeltaTable(
            location if options else root.outside("work/opened"),
            storage_options=s3.deltars_options() if options else None,
        )
        assert table.to_pyarrow_table(engine="datafusion").to_pylist() == RETYPED


@pytest.fixture(scope="module")
def https_daemon(root, tls):
    """The wheel's own daemon in the root, serving `served`. Yields its URL and its log."""
    port, log = free_port(), root.outside("work/daemon.log")
    retype_a_new_table(root.run, "served", root.outside("work"))
    config = {"listen": f"127.0.0.1:{port}", "tls": {"certificate": "own.crt", "key": "own.key"}}
    root.outside("work/https.yaml").write_text(json.dumps(config))
    command = root.command("deltawarden", "serve", "--config", "https.yaml", "served")
    env = merged_environment(UNSET | {"LD_DEBUG": "files"})
    with log.open("w") as output:
        daemon = subprocess.Popen(command, stdout=output, stderr=output, env=env)
    try:
        wait_until(lambda: "listening on" in log.read_text() or daemon.poll(), "the daemon")
        assert daemon.poll() is None, log.read_text()[-2000:]
        yield f"https://127.0.0.1:{port}", log
    finally:
        daemon.terminate()
        daemon.wait()


def test_the_daemon_in_the_root_uses_only_the_wheels_libraries(https_daemon):
    _, log = https_daemon
    assert "/deltawarden.libs/libgnutls" in log.read_text()
    assert loaded_from_the_system(log.read_text()) <= C_LIBRARY


TRUST_STORES = {
    "Debian": ("/etc/ssl/certs/ca-certificates.crt", {}),
    "RHEL": ("/etc/pki/ca-trust/extracted/pem/tls-ca-bundle.pem", {}),
    "older RHEL": ("/etc/pki/tls/certs/ca-bundle.crt", {}),
    "SUSE": ("/etc/ssl/ca-bundle.pem", {}),
    "Alpine": ("/etc/ssl/cert.pem", {}),
    "only a hashed folder": ("/etc/ssl/certs/", {}),
    "SSL_CERT_FILE": ("/etc/pki/own.pem", {"SSL_CERT_FILE": "/etc/pki/own.pem"}),
    "SSL_CERT_DIR": ("/etc/pki/own/", {"SSL_CERT_DIR": "/nonexistent:/etc/pki/own"}),
    "CURL_CA_BUNDLE": ("/etc/pki/own.pem", {"CURL_CA_BUNDLE": "/etc/pki/own.pem"}),
    "REQUESTS_CA_BUNDLE": ("/etc/pki/own.pem", {"REQUESTS_CA_BUNDLE": "/etc/pki/own.pem"}),
    "a stale variable": ("/etc/ssl/cert.pem", {"REQUESTS_CA_BUNDLE": "/nonexistent"}),
}


@pytest.mark.parametrize("place, variables", TRUST_STORES.values(), ids=TRUST_STORES)
def test_https_trusts_what_the_host_does(
    root, s3, s3_over_https, https_daemon, trust, place, variables
):
    create = ("deltawarden", "create", s3.new_url(), "--like", "ids.parquet")
    status = ("deltawarden", "status", "served", "--server", https_daemon[0])
    assert "certificate is not trusted" in root.run(*create, env=s3_over_https, code=4).err
    assert "certificate" in root.run(*status, code=4).err

    trust(place)
    root.run(*create, env=s3_over_https | variables)
    root.run(*status, env=variables)


@pytest.mark.parametrize("name", ["DELTAWARDEN_STORE_CA_FILE", "AWS_CA_BUNDLE", "SSL_CERT_FILE"])
def test_a_named_file_replaces_the_hosts_authorities(root, s3, s3_over_https, trust, name):
    trust("/etc/ssl/certs/ca-certificates.crt")
    trust("/etc/ssl/certs/")
    self_signed(root.outside("work"), "other")
    env = s3_over_https | {name: "other.crt"}
    assert "not trusted" in root.run("deltawarden", "status", s3.new_url(), env=env, code=4).err
