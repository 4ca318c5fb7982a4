"""Fixtures for object stores. Each emulator starts once, when a test first needs it."""

from contextlib import ExitStack

import pytest

from harness.emulators import Azurite, FakeGcs, SeaweedFS
from harness.scripted import Proxy, Scripted
from harness.store_shell import StoreShell


@pytest.fixture(scope="session")
def s3(tmp_path_factory):
    with SeaweedFS(tmp_path_factory.mktemp("seaweedfs")) as emulator:
        yield emulator


@pytest.fixture(scope="session")
def azure(tmp_path_factory):
    with Azurite(tmp_path_factory.mktemp("azurite")) as emulator:
        yield emulator


@pytest.fixture(scope="session")
def gcs(tmp_path_factory):
    with FakeGcs(tmp_path_factory.mktemp("fake-gcs")) as emulator:
        yield emulator


@pytest.fixture(params=["s3", "azure", "gcs"])
def cloud(request):
    """Each emulator in turn."""
    return request.getfixturevalue(request.param)


@pytest.fixture
def proxy(cloud):
    """A Proxy in front of `cloud`. Reach it with cloud.settings(proxy.url)."""
    with Proxy(cloud.port) as server:
        yield server


@pytest.fixture
def scripted():
    """scripted(script=None, tls=None) starts a Scripted server."""
    with ExitStack() as running:
        yield lambda *args, **options: running.enter_context(Scripted(*args, **options))


@pytest.fixture
def open_store():
    """open_store(location, settings, env=None, read_only=False) gives a StoreShell on it."""
    with ExitStack() as running:

        def start(location, settings=None, env=None, **options):
            shell = running.enter_context(StoreShell(env))
            shell.opened = shell.open(location=location, settings=settings or {}, **options)
            return shell

        yield start
