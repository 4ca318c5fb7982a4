"""Follows docs/operations.md in a fresh Debian under a live systemd.

The commands come from the page's own text, and each of them must be run. Between them the test
makes the mistakes that operators make, and asserts what the page promises. It is one test, because
each step builds on the one before.
"""

import json
import re
import shutil
import textwrap

import deltalake
import pyarrow as pa
import pytest

from harness import ROOT, deltars_rows, wait_until, write_ids
from harness.program import run_installed
from harness.roots import booted, make_root

pytestmark = pytest.mark.fresh_root

CONFIG = "/etc/deltawarden/deltawarden.yaml"
SECRETS = "/etc/deltawarden/secrets"
DROP_INS = "/etc/systemd/system/deltawarden.service.d"
PLAIN = "--server http://127.0.0.1:7474"
CURL_TLS = "curl -sS --cacert /etc/deltawarden/tls.crt"
TLS_URL = "https://localhost:7474"
STAMP = "/var/lib/systemd/timers/stamp-deltawarden-audit.timer"


def blocks(page, language):
    """{heading: the code blocks below it}"""
    fence = re.compile(rf"^ *```{language}\n(.*?)^ *```$", re.M | re.S)
    sections = (ROOT / "docs" / page).read_text().split("\n## ")
    return {
        section.split("\n")[0]: [textwrap.dedent(block) for block in fence.findall(section)]
        for section in sections
    }


class Operator:
    """Root in the guest, with the guide at hand."""

    def __init__(self, guest):
        self.run, self.root = guest.run, guest.root
        self.guide = blocks("operations.md", "sh")
        self.unread = {
            (title, n + 1) for title in self.guide for n in range(len(self.guide[title]))
        }

    def follow(self, heading, number=1, **options):
        self.unread.discard((heading, number))
        return self.run(f"cd /opt\n{self.guide[heading][number - 1]}", **options)

    def as_writer(self, command, **options):
        return self.run(f"runuser -u writer -- sh -ec 'umask 002; {command}'", **options)

    def check(self, code):
        return self.follow("Check the service", code=code).out

    def reload(self, code):
        self.follow("Change the configuration", code=code)

    def drop_in(self, name, text):
        """Without text, removes it."""
        path = self.root / DROP_INS[1:] / name
        if text:
            path.write_text(f"[Service]\n{text}\n")
        else:
            path.unlink()
        self.run("systemctl daemon-reload")

    def pid(self):
        return int(self.run("systemctl show -P MainPID deltawarden").out)

    def version(self, table):
        return deltalake.DeltaTable(self.root / "srv/lake" / table).version()

    def http_status(self, curl):
        return self.run(f"{curl} -o /dev/null -w '%{{http_code}}'", code=None).out

    def journal_shows(self, heading, number, text):
        wait_until(lambda: text in self.follow(heading, number).out, f"{text} in the journal")


def with_token(name):
    files = f"--ca-file /etc/deltawarden/tls.crt --token-file {SECRETS}/{name}.token"
    return f"--server {TLS_URL} {files}"


@pytest.fixture
def operator(package, tmp_path):
    """The guest has a lake that delta-rs wrote as another user, and the package in /opt."""
    depends = run_installed("dpkg-deb", "--field", package, "Depends").out
    libraries = [clause.split()[0] for clause in depends.split(",")]
    root = make_root(tmp_path / "root", [*libraries, "systemd-sysv", "curl", "openssl"])
    shutil.copy(package, root / "opt")
    write_ids(root / "opt/new.parquet", [3])
    rows = pa.table({"id": pa.array([1, 2], pa.int32()), "day": ["mon", "tue"]})
    deltalake.write_deltalake(root / "srv/lake/orders", rows.select(["id"]))
    deltalake.write_deltalake(root / "srv/lake/clicks", rows, partition_by=["day"])
    with booted(root) as guest:
        guest.run("useradd writer; chown -R writer: /srv/lake; chmod -R go-w,o= /srv/lake")
        yield Operator(guest)


def install(operator):
    operator.follow("Install", 1)
    operator.run("id deltawarden")
    assert operator.pid() == 0
    assert "names no table" in operator.check(code=1)
    operator.follow("Install", 2)
    operator.run("usermod -aG lake writer")
    operator.follow("Install", 3)

    # Without the drop-in of step 4, the check keeps step 5 from starting the service.
    assert "SupplementaryGroups=" in operator.follow("Install", 5, code=1).out
    assert operator.pid() == 0
    operator.follow("Install", 4)
    operator.follow("Install", 5)
    operator.run(f"grep -P '^Seccomp:\\t2' /proc/{operator.pid()}/status")
    wait_until(lambda: {"orders", "clicks"} <= set(operator.follow("Install", 6).out.split()))
    assert operator.http_status("curl -s http://127.0.0.1:7474/") == "200"


def check_the_service(operator):
    files = "find /srv/lake /run/deltawarden /run/systemd/system /etc/systemd -printf '%p %T@\\n'"
    state = f"{files} | grep -v '^/run/systemd/system '; ls /run; systemctl --failed"
    before, pid = operator.run(state).out, operator.pid()
    (promised,) = blocks("operations.md", "text")["Check the service"]
    assert operator.check(code=0) == promised
    operator.run("chmod g-w /srv/lake/clicks/day=tue")
    assert "cannot write into /srv/lake/clicks/day=tue: Permission denied" in operator.check(code=1)
    operator.run("chmod g+w /srv/lake/clicks/day=tue")
    assert (operator.run(state).out, operator.pid()) == (before, pid)

    operator.run("cp -a /srv/lake/orders /tmp/t")
    for mistake, expected in [
        ("ReadWritePaths=", "ReadWritePaths="),
        ("SupplementaryGroups=", "give the user deltawarden access"),
        ("SupplementaryGroups=lkae", "supplementary groups"),
        ("ReadWritePaths=/srv/lkae", "/srv/lkae: No such file or directory"),
        ("ExecStart=\nExecStart=/usr/bin/deltawarden serve \\\n /tmp/t", "no folder /tmp/t"),
    ]:
        operator.drop_in("mistake.conf", mistake)
        report = operator.check(code=1)
        assert expected in report and "systemctl restart deltawarden" in report
    operator.drop_in("mistake.conf", None)

    operator.run(f"touch {DROP_INS}/lake.conf")
    assert "daemon-reload" in operator.run("deltawarden-check", code=2).err
    operator.run("systemctl daemon-reload; systemctl restart deltawarden")


def roll_out(operator):
    append = f"deltawarden append orders /opt/new.parquet {PLAIN}"
    operator.as_writer(append)
    assert operator.version("orders") == 0
    operator.follow("Roll out")
    operator.as_writer(append)
    assert operator.version("orders") == 1
    assert operator.run("find /srv/lake ! -group lake -o ! -perm -g=r").out == ""


def assert_locked(operator, table):
    log = f"/srv/lake/{table}/_delta_log"
    assert operator.as_writer(f"find {log} -writable -o ! -readable").out == ""
    for command in (f"chmod u+w {log}/*0.json", f"mv {log} {log}2", f"cd /srv/lake; mv {table} x"):
        assert re.search("not permitted|denied", operator.as_writer(command, code=1).err)


def lock(operator):
    (recipe,) = blocks("stores.md", "sh")["Making the daemon the only writer"]
    operator.run(f"deltawarden checkpoint orders {PLAIN}")
    operator.run(recipe)
    operator.as_writer("deltawarden append /srv/lake/orders /opt/new.parquet", code=4)
    operator.as_writer(f"deltawarden append orders /opt/new.parquet {PLAIN}")
    operator.as_writer(f"deltawarden compact orders {PLAIN}")
    operator.as_writer(f"deltawarden create later --like /opt/new.parquet {PLAIN}")
    for table in ("orders", "clicks", "later"):
        assert_locked(operator, table)
    operator.run(recipe)
    operator.as_writer(f"deltawarden append later /opt/new.parquet {PLAIN}")
    assert_locked(operator, "later")
    operator.as_writer("deltawarden audit --deep --recursive /srv/lake")
    operator.check(code=0)
    rows = deltars_rows(operator.root / "srv/lake/orders")
    assert sorted(row["id"] for row in rows) == [1, 2, 3, 3]


def turn_on_access(operator):
    anonymous = "curl -s http://127.0.0.1:7474/v1/tables"
    pid = operator.pid()
    operator.follow("Access", 1)

    # A key as openssl leaves it: root's check passes, but the daemon cannot read it.
    operator.run(f"chmod 600 {SECRETS}/tls.key")
    operator.follow("Access", 2, code=1)
    assert "warning" not in operator.run(f"deltawarden check-config {CONFIG}").out
    operator.journal_shows("Change the configuration", 2, "Permission denied")
    assert "tls.key" in operator.check(code=1)
    assert operator.http_status(anonymous) == "200"

    operator.run(f"chmod 640 {SECRETS}/tls.key")
    operator.reload(code=0)
    assert operator.pid() == pid
    assert operator.http_status(anonymous) == "000"
    assert operator.http_status(f"{CURL_TLS} {TLS_URL}/v1/tables") == "401"
    operator.as_writer(f"cat {SECRETS}/loader.token", code=1)
    listed = operator.follow("Access", 3).out
    assert "orders" in listed and "clicks" not in listed

    operator.run(f"deltawarden append orders /opt/new.parquet {with_token('loader')}")
    history = deltalake.DeltaTable(operator.root / "srv/lake/orders").history(1)
    assert next(iter(history))["userName"] == "loader"
    operator.run(f"deltawarden compact orders {with_token('loader')}", code=2)
    operator.run(f"deltawarden compact orders {with_token('platform')}")

    operator.run(f"cd {SECRETS}; cp loader.token old.token; openssl rand -hex 32 > loader.token")
    operator.reload(code=0)
    operator.run(f"deltawarden status orders {with_token('old')}", code=2)
    operator.follow("Access", 3)

    assert not listens_everywhere(operator)
    operator.follow("Access", 4)
    assert listens_everywhere(operator)


def listens_everywhere(operator):
    return f"00000000:{7474:04X} 00000000:0000 0A" in operator.run("cat /proc/net/tcp").out


def pass_a_credential(operator):
    operator.run(f"umask 077; openssl rand -hex 32 > {SECRETS}/passed.token")
    operator.run(f"sed -i s,secrets/prometheus.token,passed, {CONFIG}")
    operator.reload(code=1)
    operator.drop_in("secret.conf", f"LoadCredential=passed:{SECRETS}/passed.token")
    operator.check(code=0)
    operator.run("systemctl reset-failed; systemctl restart deltawarden")
    operator.reload(code=0)
    operator.run(f"deltawarden status orders {with_token('passed')}")


def audit(operator):
    operator.run("systemctl is-active deltawarden-audit.timer")
    operator.follow("Audit every night")
    operator.run("mv /srv/lake/clicks/day=mon /opt")
    operator.follow("Audit every night", code=1)
    journal = "journalctl --unit deltawarden-audit"
    wait_until(lambda: "file_missing" in operator.run(journal).out, "the audit's report")
    operator.run("mv /opt/day=mon /srv/lake/clicks")


def use_the_socket(operator):
    heading = "Keep connections waiting through a restart"
    operator.run("systemctl reset-failed")
    operator.follow(heading, 1)
    assert not listens_everywhere(operator)
    operator.follow(heading, 2)
    assert listens_everywhere(operator)
    pid = operator.pid()
    operator.drop_in("slow.conf", "ExecStartPre=sleep 1")
    operator.run("systemctl restart --no-block deltawarden")
    wait_until(lambda: operator.pid() != pid, "the old daemon to end")
    assert operator.http_status(f"{CURL_TLS} {TLS_URL}/healthz") == "200"
    operator.drop_in("slow.conf", None)
    assert operator.pid() not in (0, pid)
    operator.reload(code=0)


def crash_upgrade_and_purge(operator):
    status = f"deltawarden status orders --json {with_token('platform')}"
    before, pid = json.loads(operator.run(status).out), operator.pid()
    operator.run(f"systemctl reset-failed; kill -KILL {pid}")
    wait_until(lambda: operator.pid() not in (0, pid), "systemd to restart the daemon")
    operator.run(status)

    operator.drop_in("watchdog.conf", "WatchdogSec=2\nWatchdogSignal=SIGKILL")
    operator.run("systemctl restart deltawarden")
    pid = operator.pid()
    operator.run(f"kill -STOP {pid}")
    wait_until(lambda: operator.pid() not in (0, pid), "the watchdog to restart the daemon")
    operator.drop_in("watchdog.conf", None)
    operator.run("systemctl reset-failed; systemctl restart deltawarden")

    pid = operator.pid()
    operator.run("dpkg --install /opt/deltawarden_*.deb")
    assert operator.pid() not in (0, pid)
    assert json.loads(operator.run(status).out) == before

    operator.run(f"test -e {STAMP}")
    operator.follow("Stop, upgrade or remove")
    assert operator.run("systemctl list-units --all --no-legend 'deltawarden*'").out == ""
    left = operator.run("find /etc /run /usr /var/lib/systemd -name '*deltawarden*' ! -type d").out
    assert left == ""
    operator.run(f"id deltawarden; test -e {SECRETS}/tls.key; test -e {DROP_INS}/lake.conf")
    assert operator.version("orders") == before["version"]


def test_the_guide(operator):
    install(operator)
    check_the_service(operator)
    roll_out(operator)
    lock(operator)
    turn_on_access(operator)
    pass_a_credential(operator)
    audit(operator)
    use_the_socket(operator)
    crash_upgrade_and_purge(operator)
    assert operator.unread == set()
