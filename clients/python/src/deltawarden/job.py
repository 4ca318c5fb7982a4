"""Long work in the daemon."""

import time
from collections.abc import Callable
from urllib.parse import quote

from ._progress import ProgressLine, screen
from ._transport import Transport
from .errors import WardenError, from_problem
from .results import ACTIVE, Json, Outcome, Progress, parse, parse_outcome

FIRST_POLL_SECONDS = 0.002
LONGEST_POLL_SECONDS = 0.25
QUIET_SECONDS = 0.2  # a job that ends sooner shows no progress
LOST = {
    "status": 504,
    "code": "job_lost",
    "detail": "the job was lost: the program that ran it has died, or belongs to another process",
    "hint": "Each commit is whole or absent. Start the job again, and it goes on from there.",
}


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

    def __repr__(self) -> str:
        if not self.id:
            return repr(self.wait())
        state = f"{self.progress}; wait() gives its result" if self.state in ACTIVE else self.state
        return f"<Job {self.operation} of {self.table!r}: {state}>"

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
        quiet: bool = False,
    ) -> Outcome:
        """The result, or the job's error raised. After a TimeoutError or Ctrl-C the job goes on.

        On a terminal or in a notebook it shows progress, unless `quiet` or `on_progress` is given.
        """
        started, pause = time.monotonic(), FIRST_POLL_SECONDS
        with ProgressLine(None if quiet or on_progress else screen(), self.operation) as line:
            while self.state in ACTIVE:
                waited = time.monotonic() - started
                if timeout is not None and waited >= timeout:
                    raise TimeoutError(f"job {self.id} is still {self.state}")
                if waited >= QUIET_SECONDS:
                    line.show(self.progress)
                time.sleep(pause)
                pause = min(1.5 * pause, LONGEST_POLL_SECONDS)
                self.refresh()
                if on_progress:
                    on_progress(self.progress)
        if "error" in self._reply:
            raise from_problem(self._reply["error"])
        return parse_outcome(self._reply["result"])

    def _update(self, method: str) -> None:
        """In place, because a private transport looks at the same reply when it closes."""
        if self.state not in ACTIVE:
            return
        try:
            self._reply.update(self._transport.request(method, job_route(self.id)).json)
        except WardenError as error:
            if not (self._transport.is_private and error.code == "unknown_job"):
                raise
            self._reply.update(state="failed", error=LOST)
