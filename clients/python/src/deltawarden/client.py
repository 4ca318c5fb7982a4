"""The routes that concern the whole daemon."""

import os
from typing import TYPE_CHECKING

from .errors import Unavailable
from .job import Job, job_route
from .results import Listing, Root, TableSummary, parse
from .table import Table

if TYPE_CHECKING:
    import ssl


class Client:
    """A daemon at http://HOST:PORT, https://HOST:PORT or unix:PATH.

    `token` defaults to $DELTAWARDEN_TOKEN. `timeout` is in seconds, for each attempt.
    """

    def __init__(
        self,
        url: str = "http://127.0.0.1:7474",
        *,
        token: str | None = None,
        tls: "ssl.SSLContext | None" = None,
        timeout: float = 600,
        retries: int = 5,
    ) -> None:
        from ._url_transport import UrlTransport  # slow to load, and open() does without it

        token = os.environ.get("DELTAWARDEN_TOKEN") if token is None else token
        self._transport = UrlTransport(url, token, tls, timeout, retries)

    def table(self, name: str) -> Table:
        """A handle; this sends nothing."""
        return Table(self._transport, name)

    def tables(self) -> Listing:
        reply = self._transport.request("GET", "/v1/tables").json
        tables = [parse(TableSummary, table) for table in reply["tables"]]
        return Listing(tables, [parse(Root, root) for root in reply["roots"]], reply["dry_run"])

    def jobs(self) -> list[Job]:
        reply = self._transport.request("GET", "/v1/jobs").json
        return [Job(self._transport, job) for job in reply["jobs"]]

    def job(self, id: str) -> Job:
        return Job(self._transport, self._transport.request("GET", job_route(id)).json)

    def metrics(self) -> str:
        return self._transport.request("GET", "/metrics").text

    def is_healthy(self) -> bool:
        return self._probe("/healthz")

    def is_ready(self) -> bool:
        return self._probe("/readyz")

    def _probe(self, route: str) -> bool:
        try:
            self._transport.request("GET", route)
        except Unavailable:
            return False
        return True
