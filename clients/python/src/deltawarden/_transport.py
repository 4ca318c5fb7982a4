"""Requests, retries, and what is known about a write that got no answer."""

import json
import random
import time
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlencode

from .errors import OutcomeUnknown, Unavailable, WardenError, from_problem
from .results import Json

FIRST_PAUSE_SECONDS = 0.25
LONGEST_PAUSE_SECONDS = 30
PROBLEM_FIELDS = {"status", "detail", "kind", "code", "hint", "retryable"}


@dataclass(frozen=True)
class Response:
    status: int
    text: str
    retry_after: int = 0


@dataclass(frozen=True)
class Reply:
    text: str
    json: Json
    # An earlier attempt may have taken effect, so a duplicate may be this call's own commit.
    after_unknown: bool


@dataclass(frozen=True)
class Failure:
    error: WardenError
    retryable: bool = True
    retry_after: int = 0


def _json_object(text: str) -> Json:
    try:
        value = json.loads(text)
    except ValueError:
        return {}
    return value if isinstance(value, dict) else {}


def _query_string(query: Json) -> str:
    given = {
        name: "true" if value is True else value
        for name, value in query.items()
        if value is not None and value is not False
    }
    encoded = given and urlencode(given, doseq=True).replace("+", "%20")
    return f"?{encoded}" if encoded else ""


def _foreign_failure(response: Response) -> Failure:
    status, hint = response.status, "Check the URL and any proxy."
    detail = f"HTTP status {status} did not come from deltawarden"
    if 400 <= status < 500:
        return Failure(
            WardenError(detail, hint, status=status), status == 429, response.retry_after
        )
    return Failure(OutcomeUnknown(detail, hint, status=status), True, response.retry_after)


def _unknown(cause: WardenError, key: str | None) -> OutcomeUnknown:
    remedy = "Read the table's status."
    if key:
        remedy = f"Repeat the call with key={key!r}; a stream that was read must be opened anew."
    error = OutcomeUnknown(
        f"the write may have taken effect: {cause.detail}",
        f"Keep the data files. {remedy}",
        "outcome_unknown",
        cause.status,
        cause.findings,
    )
    error.key = key
    return error


class Transport(ABC):
    """Threads and forked processes can share one."""

    is_private = False

    def __init__(self, retries: int) -> None:
        self.retries = retries

    @abstractmethod
    def _exchange(
        self, method: str, target: str, body: bytes, headers: dict[str, str]
    ) -> Response | Failure: ...

    def request(
        self,
        method: str,
        route: str,
        body: Json | bytes | None = None,
        *,
        key: str | None = None,
        **query: Any,
    ) -> Reply:
        headers = {}
        if key:
            headers["Idempotency-Key"] = key.encode().decode("latin-1")  # goes out as UTF-8
        if isinstance(body, dict):
            body = json.dumps(body).encode()
            headers["Content-Type"] = "application/json"
        target = route + _query_string(query)
        unsure, attempts = False, 0
        while isinstance(answer := self._attempt(method, target, body or b"", headers), Failure):
            # No later refusal clears the doubt: the earlier request may still be under way.
            unsure |= isinstance(answer.error, OutcomeUnknown)
            if not answer.retryable or attempts >= self.retries:
                if unsure and method != "GET":
                    raise _unknown(answer.error, key)
                if isinstance(answer.error, OutcomeUnknown):
                    raise Unavailable(answer.error.detail, answer.error.hint)
                raise answer.error
            pause = FIRST_PAUSE_SECONDS * 2 ** min(attempts, 10) * random.uniform(0.5, 1)
            time.sleep(min(max(pause, answer.retry_after), LONGEST_PAUSE_SECONDS))
            attempts += 1
        return Reply(*answer, unsure)

    def _attempt(
        self, method: str, target: str, body: bytes, headers: dict[str, str]
    ) -> tuple[str, Json] | Failure:
        response = self._exchange(method, target, body, headers)
        if isinstance(response, Failure):
            return response
        parsed = _json_object(response.text)
        if response.status in (200, 202) and (parsed or target == "/metrics"):
            return response.text, parsed
        if parsed.keys() >= PROBLEM_FIELDS:
            retryable = self._is_worth_repeating(parsed)
            return Failure(from_problem(parsed), retryable, response.retry_after)
        return _foreign_failure(response)

    def _is_worth_repeating(self, problem: Json) -> bool:
        return bool(problem["retryable"] or problem["status"] == 504)
