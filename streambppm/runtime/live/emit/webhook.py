"""Posts messages to an HTTP webhook. Of its URL only the host is shown or stored, as the rest is a secret."""

import base64
import hashlib
import html
import json
import logging
import re
import threading
import time
import urllib.error
import urllib.request
from collections.abc import Container
from itertools import count
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple
from urllib.parse import unquote, urlsplit

from streambppm._text import is_power_of_ten
from streambppm._types import State
from streambppm.errors import SettingsError
from streambppm.runtime.live.emit import sinks
from streambppm.runtime.live.emit.messages import key_of

_TIMEOUT_SECONDS = 10.0
_FIRST_PAUSE_SECONDS, _MAX_PAUSE_SECONDS, _MAX_RETRY_AFTER_SECONDS = 1.0, 60.0, 600.0
_FAILURES_TO_REPORT = 3
# These refuse the message itself, so sending it again would only hold up the others.
_REFUSALS = (400, 413, 422)

_log = logging.getLogger("streambppm")


class _Failure(NamedTuple):
    """`cause` has no text of the server's, which might repeat the URL."""

    cause: str
    is_refusal: bool = False
    retry_after: float = 0.0


class WebhookSink(sinks.Sink):
    """Posts one message at a time, in order, from a thread of its own. The engine never waits for it."""

    types: frozenset[str] | None = frozenset({"alert"})

    def __init__(self, url: str, taken_names: Container[str]) -> None:
        self._endpoint = _Endpoint(url)
        first = f"the webhook at {self._endpoint.origin}"
        names = (first if number == 1 else f"{first} (number {number})" for number in count(1))
        super().__init__(next(name for name in names if name not in taken_names))
        self._changed, self._is_closed = threading.Condition(), False
        self._failures, self._cause = 0, ""  # since the last delivery
        self._dropped, self._is_overflowing = 0, False
        threading.Thread(target=self._deliver, name="streambppm-webhook", daemon=True).start()

    def add(self, messages: list[State]) -> None:
        with self._changed:
            super().add(messages)
            while len(self.queue) > sinks.MAX_UNSENT:
                self._is_overflowing = True
                self._drop_oldest(f"over {sinks.MAX_UNSENT:,} were waiting")
            if messages:
                self._changed.notify()

    def _drop_oldest(self, why: str) -> None:
        self.queue.popleft()
        self._dropped += 1
        if is_power_of_ten(self._dropped):
            _log.warning(
                "Dropped a message for %s, as %s. That makes %s; the folder's tables have them.",
                *(self.name, why, f"{self._dropped:,}"),
            )

    def _deliver(self) -> None:
        while (message := self._next_message()) is not None:
            failure = self._endpoint.post(message)
            with self._changed:
                self._settle(message, failure)

    def _next_message(self) -> State | None:
        """Wait for one. It stays in the queue, and so in the checkpoint, until it is delivered."""
        with self._changed:
            self._changed.wait_for(lambda: self.queue or self._is_closed)
            return None if self._is_closed else self.queue[0]

    def _settle(self, message: State, failure: _Failure | None) -> None:
        is_queued = bool(self.queue) and self.queue[0] is message  # an overflow may have dropped it
        self._failures, self._cause = (self._failures + 1, failure.cause) if failure else (0, "")
        if failure and not failure.is_refusal:
            backoff = min(_FIRST_PAUSE_SECONDS * 2 ** min(self._failures - 1, 20), _MAX_PAUSE_SECONDS)
            self._changed.wait_for(lambda: self._is_closed, max(backoff, failure.retry_after))
        elif is_queued and failure:
            self._drop_oldest(f"it was refused ({failure.cause})")
        elif is_queued:
            self.queue.popleft()
        self._is_overflowing &= bool(self.queue)

    def send(self, wait: float) -> None:
        if wait and self.queue:
            time.sleep(wait)

    def is_full(self) -> bool:
        return False

    def unsent(self) -> list[State]:
        with self._changed:
            return super().unsent()

    def problems(self) -> dict[str, str]:
        if self._failures >= _FAILURES_TO_REPORT:
            return {"unsent_messages": f"Posts to {self.name} fail ({self._cause})."}
        if self._is_overflowing:
            return {"unsent_messages": f"Messages for {self.name} come faster than it takes them."}
        return {}

    def close(self) -> None:
        with self._changed:
            self._is_closed = True
            self._changed.notify()


class _Endpoint:
    def __init__(self, url: str) -> None:
        try:
            parts = urlsplit(url)
            # An unescaped / ? or # in a password would make its start the port.
            is_cut = parts.port is not None and "@" in parts.path + parts.query + parts.fragment
            is_valid = bool(parts.hostname and re.fullmatch(r"[!-~]+", url)) and not is_cut
        except ValueError:
            is_valid = False
        if not is_valid:
            raise SettingsError(
                "A webhook is written https://host/path, with any user:password@ before the host. "
                "Percent-encode spaces and other special characters."
            )
        credentials, _, host = parts.netloc.rpartition("@")
        self.origin, self._url = f"{parts.scheme}://{host.lower()}", parts._replace(netloc=host).geturl()
        self._headers = {"Content-Type": "application/json", "User-Agent": "streambppm"}
        if credentials:
            pair = f"{unquote(parts.username or '')}:{unquote(parts.password or '')}"
            self._headers["Authorization"] = "Basic " + base64.b64encode(pair.encode()).decode()
        self._opener = urllib.request.build_opener(_NoRedirects)

    def post(self, message: State) -> _Failure | None:
        """A socket's timeout holds for each read alone, so the request runs in a thread that can be left."""
        outcome: SimpleQueue[_Failure | None] = SimpleQueue()
        threading.Thread(target=lambda: outcome.put(self._request(message)), daemon=True).start()
        try:
            return outcome.get(timeout=_TIMEOUT_SECONDS)
        except Empty:
            return _Failure(f"no answer in {_TIMEOUT_SECONDS:g} s")

    def _request(self, message: State) -> _Failure | None:
        body = json.dumps(message | {"text": _as_text(message)}).encode()
        headers = self._headers | {"Idempotency-Key": hashlib.sha256(key_of(message).encode()).hexdigest()}
        try:
            request = urllib.request.Request(self._url, body, headers)
            self._opener.open(request, timeout=2 * _TIMEOUT_SECONDS).close()
        except urllib.error.HTTPError as error:
            with error:
                asked = error.headers.get("Retry-After", "")
            pause = min(float(asked), _MAX_RETRY_AFTER_SECONDS) if asked.isdecimal() else 0.0
            return _Failure(f"HTTP {error.code}", error.code in _REFUSALS, pause)
        except Exception as error:
            inner = error.reason if isinstance(error, urllib.error.URLError) else error
            return _Failure(getattr(inner, "strerror", None) or type(inner).__name__)
        return None


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A redirect would turn the post into a GET, and could take the credentials to another host."""

    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None


def _as_text(message: State) -> str:
    """One line for a chat. Values are escaped and set as code, so that no id becomes a link or a mention."""

    def shown(value: object) -> str:
        value = ", ".join(value) if isinstance(value, list) else value
        text = f"{value:.4g}" if isinstance(value, float) else str(value)
        return html.escape(" ".join(text.replace("`", "'").split()), quote=False)

    fields = [(name, value) for name, value in message.items() if name != "type" and value not in (None, [])]
    listed = ", ".join(f"{name.replace('_', ' ')} `{shown(value)}`" for name, value in fields)
    return f"streambppm {message['type']}: {listed}"
