"""Ask a SPARQL endpoint for rows, with a time limit and retries."""

import datetime
import os
import time
from email.utils import parsedate_to_datetime
from typing import Self
from uuid import uuid4

import httpx

from sparqlink import __version__
from sparqlink.errors import SparqlinkError, counted
from sparqlink.execution import Execution
from sparqlink.formats.notes import Notes
from sparqlink.formats.remote import reasons
from sparqlink.formats.remote.endpoint import Endpoint
from sparqlink.formats.remote.proxies import ProxiedTransport
from sparqlink.formats.remote.results import CutShortError, Row, TermReader, read_results

FIRST_WAIT = 0.5
LONGEST_WAIT = 300
LARGEST_ANSWER = 1 << 30
SLOW_GATEWAY = 20
"""Seconds after which a gateway's 504 is put down to the query, and not to a server that is out of reach."""
_LONGEST_GET = 2000
_PASSING = (408, 425, 429, 500, 502, 503, 504)
_HEADERS = {
    "Accept": "application/sparql-results+json, application/sparql-results+xml;q=0.9",
    "Cache-Control": "no-cache",
}


class RefusedError(SparqlinkError):
    """The endpoint gave no answer, and asking again did not help or would not."""


class _PassingError(Exception):
    """A failure that the next attempt may not meet. `wait` is what the server asked for."""

    def __init__(self, reason: str, wait: float = 0) -> None:
        super().__init__(reason)
        self.wait = wait


class Client:
    def __init__(self, endpoint: Endpoint, execution: Execution, notes: Notes) -> None:
        self.endpoint, self._execution, self._notes = endpoint, execution, notes
        self.terms = TermReader(set(), uuid4().hex)
        agent = endpoint.user_agent or f"sparqlink/{__version__} (link discovery bot) httpx/{httpx.__version__}"
        headers, login = {**_HEADERS, "User-Agent": agent.strip()}, None
        if endpoint.token_env:
            headers["Authorization"] = f"Bearer {self._secret(endpoint.token_env)}"
            if not (headers["Authorization"].isascii() and headers["Authorization"].isprintable()):
                raise notes.error(f"the token in {endpoint.token_env} holds characters that no token can")
        if endpoint.login_env:
            user, colon, password = self._secret(endpoint.login_env).partition(":")
            if not colon:
                raise notes.error(f"the environment variable {endpoint.login_env} must hold user:password")
            login = (user, password)
        # httpx drops the credentials when a redirect leads to another host.
        self._http = httpx.Client(
            headers=headers,
            auth=login,
            timeout=endpoint.timeout,
            follow_redirects=endpoint.follow_redirects,
            transport=ProxiedTransport(),
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._http.close()

    def select(self, query: str, variables: list[str] | None = None) -> list[Row]:
        """The rows of a SELECT query, with their cells in the order of `variables`."""
        attempts = 0
        while True:
            try:
                return self._rows(self._answer(query), variables)
            except _PassingError as failure:
                attempts += 1
                if attempts > self.endpoint.retries:
                    raise self._refusal(f"{failure} (after {counted(attempts, 'attempt')})") from None
                if failure.wait > LONGEST_WAIT:
                    raise self._refusal(f"{failure}, and it asks to wait {failure.wait:,.0f} s: run later") from None
                self._wait(max(failure.wait, min(FIRST_WAIT * 2 ** (attempts - 1), 60)))

    def _answer(self, query: str) -> bytes:
        late = f"no whole answer within the timeout of {self.endpoint.timeout:g} s"
        started, body = time.monotonic(), bytearray()
        try:
            url = httpx.URL(self.endpoint.url)
            with_query = url.copy_add_param("query", query) if len(query) < _LONGEST_GET else None
            by_get = with_query is not None and len(str(with_query)) < _LONGEST_GET
            method, address, form = ("GET", with_query or url, None) if by_get else ("POST", url, {"query": query})
            with self._http.stream(method, address, data=form) as response:
                for chunk in response.iter_bytes():
                    body += chunk
                    self._execution.check()
                    if time.monotonic() > started + self.endpoint.timeout:
                        raise self._too_slow(late, "raise timeout")
                    if len(body) > LARGEST_ANSWER:
                        raise self._refusal("one answer is larger than 1 GB: lower page_size")
        except httpx.ReadTimeout:
            raise self._too_slow(late, "raise timeout") from None
        except httpx.TimeoutException:
            raise _PassingError(f"no connection within the timeout of {self.endpoint.timeout:g} s") from None
        except (httpx.NetworkError, httpx.RemoteProtocolError, httpx.DecodingError) as error:
            raise self._broken_off(bytes(body), f"the connection failed: {error}") from None
        except (httpx.HTTPError, httpx.InvalidURL, ValueError, OverflowError) as error:  # a redirect to no address
            raise self._refusal(f"the request failed: {error}") from None
        if method == "POST" and any(step.status_code in (301, 302) for step in response.history):
            raise self._refusal(f"it redirects to {response.url}, which loses a long query: give that address instead")
        self._check(response, bytes(body), query, time.monotonic() - started)
        return bytes(body)

    def _check(self, response: httpx.Response, body: bytes, query: str, seconds: float) -> None:
        is_page = "html" in response.headers.get("Content-Type", "")
        if response.has_redirect_location:
            raise self._refusal(f"it redirects to {response.headers['Location']}: give that address instead")
        if not response.is_success:
            raise self._failure(response, reasons.reason_in(body, query, is_page=is_page), is_page, seconds)
        if is_page:
            raise self._refusal("it answers with a web page: give the address of the SPARQL endpoint itself")
        if response.headers.get("X-SQL-State") == "S1TAT":  # how Virtuoso marks an answer that its time limit cut
            raise self._too_slow("the server ran out of time, and sent only a part of its results")

    def _failure(self, response: httpx.Response, said: str, is_page: bool, seconds: float) -> Exception:
        code, variable = response.status_code, self.endpoint.token_env or self.endpoint.login_env
        if variable:  # a server may repeat the credentials that it refuses
            sent = response.request.headers.get("Authorization", "").partition(" ")[2]
            for secret in filter(None, (sent, self._secret(variable), self._secret(variable).partition(":")[2])):
                said = said.replace(secret, "***")
        status = f"HTTP {code} {httpx.codes.get_reason_phrase(code)}".strip() + (f": {said}" if said else "")
        if code in (403, 429) and reasons.ABOUT_THE_AGENT.search(said) and "Retry-After" not in response.headers:
            return self._refusal(f'{status} (set user_agent to a name and a contact, as "mybot/1.0 (me@example.org)")')
        if code in (401, 403) and variable:
            return self._refusal(f"{status}: check the credentials in {variable}")
        if code == 401 or (code == 403 and not said):
            return self._refusal(f"{status}: give it token_env or login_env")
        if code not in _PASSING:
            return self._refusal(status)
        if "Retry-After" in response.headers:
            return _PassingError(status, _retry_after(response.headers["Retry-After"]))
        # A gateway's own page says "time-out" whatever the cause, and 408 is about sending the request.
        if (code != 408 and not is_page and reasons.says_too_slow(said)) or (code == 504 and seconds > SLOW_GATEWAY):
            return self._too_slow(status)
        return self._refusal(status) if reasons.says_it_will_last(said) else _PassingError(status)

    def _rows(self, body: bytes, variables: list[str] | None) -> list[Row]:
        try:
            return read_results(body, variables, self.terms)
        except CutShortError as error:
            reason = f"its answer is cut short, or is not SPARQL results in JSON or XML: {error}"
            raise self._broken_off(body, reason) from None
        except ValueError as error:
            start = reasons.reason_in(body[:200], "", is_page=False)
            raise self._refusal(f"its answer is not the SPARQL results asked for ({error}): {start}") from None

    def _broken_off(self, body: bytes, reason: str) -> Exception:
        if (said := reasons.error_at_end(body)) and not reasons.says_too_slow(said):
            return self._refusal(f"the server failed in the middle of its answer: {said}")
        if said:
            return self._too_slow(f"the server ran out of time in the middle of its answer ({said})")
        return _PassingError(reason)

    def _too_slow(self, reason: str, mend: str = "lower page_size") -> RefusedError:
        advice = f"{mend}, split the query into several inputs, or load a dump"
        return self._refusal(f"{reason}; a query that is too slow is not sent again: {advice}")

    def _wait(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            self._execution.check()
            time.sleep(min(left, 0.1))

    def _secret(self, variable: str) -> str:
        if secret := os.environ.get(variable, "").strip():
            return secret
        raise self._notes.error(f"the environment variable {variable}, which should hold its credentials, is not set")

    def _refusal(self, reason: str) -> RefusedError:
        return RefusedError(f"{self.endpoint.url}: {reason}")


def _retry_after(header: str) -> float:
    """Seconds from now, whether the header gives seconds or a date."""
    if header.strip().isdecimal():
        return float(header)
    try:
        moment = parsedate_to_datetime(header)
    except (ValueError, OverflowError):
        return 0
    return moment.replace(tzinfo=moment.tzinfo or datetime.UTC).timestamp() - time.time()
