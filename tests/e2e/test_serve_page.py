"""The status page, as a browser shows it."""

import os
import shutil
import subprocess
import tempfile
from html.parser import HTMLParser

from harness import schema, wait_until
from harness.environment import installed
from harness.serving import await_version, widening

MARKUP = "<img src=x onerror=\"document.title='run'\">"


def browse(url):
    """A loopback page's DOM. No other name resolves, so the browser reaches nothing else."""
    program = installed("chromium")
    quiet = ["--disable-background-networking", "--disable-component-update", "--no-first-run"]
    alone = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--no-proxy-server"]
    user = "nobody" if os.geteuid() == 0 else None  # its sandbox does not run as root
    with tempfile.TemporaryDirectory() as home:
        if user:
            shutil.chown(home, user)
        command = [program, "--headless", *quiet, *alone, "--dump-dom", url]
        environment = {"HOME": home, "PATH": os.defpath}
        done = subprocess.run(
            command,
            capture_output=True,
            text=True,
            timeout=120,
            user=user,
            env=environment,
            cwd=home,
        )
    assert done.returncode == 0, done.stderr
    return done.stdout


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = set(), set(), ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links.update(value for name, value in attributes if name in ("src", "href"))

    def handle_data(self, data):
        self.text += data


def test_the_page_in_a_browser(serve, new_table):
    table = new_table(schema(**{MARKUP: "short"}), name=MARKUP, enable=True)
    table.append({MARKUP: [1]})
    daemon = serve(table)
    route = "/v1/tables/" + "".join(f"%{byte:02X}" for byte in MARKUP.encode())
    for type in ("integer", "long"):
        daemon.post(f"{route}/widen", widening(f"`{MARKUP}`", type), status=200)
    wait_until(lambda: "<code>long</code>" in daemon.get("/").text, "the history to show")
    table.commit({"add": table.write_file({MARKUP: [2]})["add"] | {"size": 1}})
    await_version(daemon, 4, MARKUP)

    page = Page(browse(daemon.url))
    assert page.text.count(MARKUP) >= 3
    assert not page.tags & {"img", "script", "form", "iframe"}
    assert all(link.startswith(("#", "data:")) for link in page.links)
    assert {"svg", "rect"} <= page.tags
    for shown in ("short → integer → long", "file_size_mismatch", "Remedy:", "1 needs attention"):
        assert shown in page.text
    assert "default-src 'none'" in daemon.get("/").headers["Content-Security-Policy"]
