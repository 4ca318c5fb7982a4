"""Fixtures for every pytest suite. docs/development.md describes them."""

import itertools
import tarfile
from contextlib import ExitStack

import pytest

import deltawarden
from harness import BINARY, ROOT, Daemon, Table, schema
from harness.clients import build_log_store
from harness.environment import BUILD, SHARED, isolate
from harness.program import run_installed
from harness.serving import orders_table
from harness.spark import fetch_s3a_jars, start_spark

pytest_plugins = ["harness.sanitizers", "harness.store_fixtures"]


def pytest_configure(config):
    config.add_cleanup(isolate().close)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "spark" in item.fixturenames or item.path.is_relative_to(ROOT / "tests/interop"):
            item.add_marker(pytest.mark.spark)
        if {"serve", "launch"} & set(item.fixturenames):
            item.add_marker(pytest.mark.daemon)


@pytest.fixture
def new_table(tmp_path):
    """new_table(schema, name=..., **options of Table.create). Without a schema, only a path."""
    numbers = itertools.count(1)

    def make(schema=None, name=None, **options):
        table = Table(tmp_path / (name or f"table{next(numbers)}"))
        return table.create(schema, **options) if schema else table

    return make


@pytest.fixture
def table(new_table):
    """An empty table at version 0, named orders, whose one `integer` column may be widened."""
    return new_table(schema(id="integer"), name="orders", enable=True)


@pytest.fixture
def orders(new_table):
    return orders_table(new_table)


@pytest.fixture
def serve(tmp_path):
    """serve(*tables and flags, **options of Daemon) starts a daemon that the test's end stops."""
    numbers = itertools.count(1)
    with ExitStack() as running:

        def start(*args, **options):
            daemon = Daemon(tmp_path / f"daemon{next(numbers)}", *args, **options)
            running.callback(daemon.stop)
            return daemon.start()

        yield start


@pytest.fixture
def open_table(monkeypatch):
    """deltawarden.open() with this build's program. The test's end closes what it opened."""
    monkeypatch.setenv("DELTAWARDEN_PROGRAM", str(BINARY))
    with ExitStack() as opened:

        def start(location, *args, **options):
            location = location.path if isinstance(location, Table) else location
            handle = deltawarden.open(location, *args, **options)
            opened.callback(handle.close, wait=False)
            return handle

        yield start


@pytest.fixture(scope="session")
def package(tmp_path_factory):
    """The Debian package of the build under test."""
    folder = tmp_path_factory.mktemp("package")
    run_installed("cpack", "-G", "DEB", "-B", folder, cwd=BUILD)
    (path,) = folder.glob("deltawarden_*.deb")
    return path


@pytest.fixture(scope="session")
def spark_extras(request):
    """The `jars` and `settings` that start_spark() adds for the shared session."""
    if any("log_store" in item.fixturenames for item in request.session.items):
        return {"jars": [build_log_store(), *fetch_s3a_jars()]}
    return {}


@pytest.fixture(scope="session")
def spark(tmp_path_factory, spark_extras):
    """One Spark for the whole run. It caches logs by path, so never reuse a table's path."""
    session = start_spark(tmp_path_factory.mktemp("spark"), **spark_extras)
    yield session
    session.stop()


@pytest.fixture(scope="session")
def shared():
    """The optional folder of other projects' tables and verdicts."""
    if not SHARED.is_dir():
        pytest.skip("the reference data in ../shared is absent")
    return SHARED


@pytest.fixture(scope="session")
def shared_tables(shared, tmp_path_factory):
    """A folder with every reference archive unpacked. Copy a table before writing to it."""
    folder = tmp_path_factory.mktemp("reference")
    for path in (shared / "tables").glob("*.tar.gz"):
        with tarfile.open(path) as archive:
            archive.extraction_filter = getattr(tarfile, "data_filter", None)
            archive.extractall(folder)
    return folder
