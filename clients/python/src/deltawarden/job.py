"""Long work in the daemon."""

import time
from collections.abc import Callable
from urllib.parse import quote

from ._transport import Transport
from .errors import from_problem
from .results import Json, Outcome, Progress, parse, parse_outcome

FIRST_POLL_SECONDS = 0.02
LONGEST_POLL_SECONDS = 1.0


def job_route(id: str) -> str:
    return f"/v1/jobs/{quote(id, safe='')}"


class Job:
    """A job as last seen. A dry run starts none: it is `done` at once, with an empty `id`."""

    def __init__(self, transport: Transport, reply: Json) -> None:
        self._transport = transport
        self._reply: Json = reply if "state" in reply else {"state": "done", "result": reply}
        self.id: str = self._reply.get("id", "")
        self.table: str = self._reply.get("table", "")
        self.operation: str = self._reply.get("operation", "")

    @property
    def state(self) -> str:
        return str(self._reply["state"])

    @property
    def progress(self) -> Progress:
        return parse(Progress, self._reply.get("progress", {}))

    def refresh(self) -> None:
        self._update("GET")

    def cancel(self) -> None:
        """Asks it to stop. What it has committed stays."""
        self._update("DELETE")

    def wait(
        self,
        on_progress: Callable[[Progress], object] | None = None,
        *,
        timeout: float | None = None,
    ) -> Outcome:
        """The result, or the job's error raised. After a TimeoutError the job goes on."""
        started, pause = time.monotonic(), FIRST_POLL_SECONDS
        while self.state in ("queued", "running"):
            if timeout is not None and time.monotonic() - started >= timeout:
                raise TimeoutError(f"job {self.id} is still {self.state}")
            time.sleep(pause)
            pause = min(2 * pause, LONGEST_POLL_SECONDS)
            self.refresh()
            if on_progress:
                on_progress(self.progress)
        if "error" in self._reply:
            raise from_problem(self._reply["error"])
        return parse_outcome(self._reply["result"])

    def _update(self, method: str) -> None:
        if self.id:
            self._reply = self._transport.request(method, job_route(self.id)).json
