"""Headless Chromium, driven through its DevTools protocol on a pair of pipes."""

import base64
import json
import os
import select
import shutil
import subprocess
import tempfile

from harness.environment import installed, wait_until

QUIET = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update", "--hide-scrollbars"),
]
# No other name resolves, so the browser reaches nothing but loopback.
ALONE = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--no-proxy-server"]
# Chromium reads commands on descriptor 3, and answers on 4.
ON_PIPES = ["sh", "-c", 'exec "$@" --remote-debugging-pipe 3<&0 4>&1 </dev/null >&2', "sh"]
DESKTOP, PHONE = (1200, 800), (375, 667)


class Browser:
    """One tab. `complaints` are the script errors and policy violations of the open page."""

    def __init__(self):
        self.home = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        user = "nobody" if os.geteuid() == 0 else None  # its sandbox does not run as root
        if user:
            shutil.chown(self.home.name, user)
        self.process = subprocess.Popen(
            [*ON_PIPES, installed("chromium"), *QUIET, *ALONE],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            bufsize=0,
            user=user,
            env={"HOME": self.home.name, "PATH": os.defpath},
            cwd=self.home.name,
        )
        self.received, self.sent, self.session, self.complaints = b"", 0, {}, []
        target = self.send("Target.createTarget", url="about:blank")
        self.session = self.send("Target.attachToTarget", **target, flatten=True)
        self.send("Log.enable")
        self.send("Runtime.enable")

    def close(self):
        self.process.stdin.close()  # on which it quits
        try:
            self.process.wait(30)
        finally:
            self.process.kill()
            self.process.stdout.close()
            self.home.cleanup()

    def receive(self):
        while b"\0" not in self.received:
            assert select.select([self.process.stdout], [], [], 120)[0], "Chromium is silent"
            more = self.process.stdout.read(1 << 20)
            assert more, "Chromium has ended"
            self.received += more
        message, _, self.received = self.received.partition(b"\0")
        return json.loads(message)

    def send(self, method, **params):
        self.sent += 1
        command = {"id": self.sent, "method": method, "params": params, **self.session}
        self.process.stdin.write(json.dumps(command).encode() + b"\0")
        while (message := self.receive()).get("id") != self.sent:
            if message.get("method") in ("Log.entryAdded", "Runtime.exceptionThrown"):
                self.complaints.append(message["params"])
        assert "result" in message, message
        return message["result"]

    def evaluate(self, expression):
        done = self.send(
            "Runtime.evaluate", expression=expression, returnByValue=True, awaitPromise=True
        )
        assert "exceptionDetails" not in done, done
        return done["result"].get("value")

    def open(self, url, size=DESKTOP, scheme="light"):
        screen = {"width": size[0], "height": size[1], "deviceScaleFactor": 1}
        self.send("Emulation.setDeviceMetricsOverride", **screen, mobile=size == PHONE)
        colours = {"name": "prefers-color-scheme", "value": scheme}
        self.send("Emulation.setEmulatedMedia", features=[colours])
        self.evaluate("window.isOld = true")
        self.complaints.clear()
        self.send("Page.navigate", url=url)
        loaded = "!window.isOld && document.readyState == 'complete'"
        wait_until(lambda: self.evaluate(loaded), "the page to load")

    def each(self, selector, expression="it.innerText"):
        """The expression's value for each element that matches, which it knows as `it`."""
        return self.evaluate(
            f"[...document.querySelectorAll({json.dumps(selector)})].map(it => {expression})"
        )

    def text(self, selector="body"):
        """What a reader sees there, so without what is folded or hidden."""
        return "\n".join(self.each(selector, "it.checkVisibility() ? it.innerText : ''"))

    def type(self, selector, text):
        """Replaces what the field holds, as a keyboard would."""
        self.each(selector, "(it.focus(), it.select())")
        self.send("Input.insertText", text=text)

    def screenshot(self):
        """The whole page, as a PNG."""
        size = self.send("Page.getLayoutMetrics")["cssContentSize"]
        shot = self.send(
            "Page.captureScreenshot", clip=size | {"scale": 1}, captureBeyondViewport=True
        )
        return base64.b64decode(shot["data"])
