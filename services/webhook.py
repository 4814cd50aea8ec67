"""Posts alerts to a URL, signed as Standard Webhooks specifies. No message holds the URL."""

import base64
import logging
import os
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from urllib.parse import urlsplit

import requests
from standardwebhooks import Webhook

from ..alignment.errors import InputError
from .outage import FIRST_PAUSE, LONGEST_PAUSE, Outage

SECRET = "ALIGNSTREAM_WEBHOOK_SECRET"

_TIMEOUT = 15.0
_LONGEST_RETRY_AFTER = 3600.0
_REFUSALS = (400, 413, 422)
"""These answers are about one message, which must not hold up the others."""

_THREAD = "alignstream webhook"

_log = logging.getLogger(__name__)

for _name in ("urllib3.connection", "urllib3.connectionpool"):  # They would log the URL.
    logging.getLogger(_name).addFilter(lambda _: threading.current_thread().name != _THREAD)


def check_url(url: str) -> None:
    with suppress(ValueError):  # Those of `requests` are too.
        if urlsplit(url).scheme in ("http", "https") and urlsplit(url).port != 0:
            requests.Request("POST", url).prepare()
            return
    raise InputError("--webhook is no URL. Give one that starts with https:// or http://.")


def signer() -> Webhook | None:
    """With the secret in this process's environment, if there is one."""
    if not (secret := os.environ.get(SECRET, "").strip()):
        return None
    with suppress(ValueError):
        text = secret.removeprefix("whsec_")
        if key := base64.b64decode(text + "=" * (-len(text) % 4), validate=True):
            return Webhook(key)
    raise InputError(
        f"{SECRET} is not in Base64. Make one with: echo whsec_$(openssl rand -base64 32)"
    )


class Delivery:
    """Posts messages in their order on a thread of its own, and waits out any outage.

    The thread ends when `stop` is called, or nobody has asked for `done` for a minute: the step
    that keeps the messages may have moved to another worker.
    """

    def __init__(self, url: str, messages: Sequence[tuple[str, bytes]], outage: Outage) -> None:
        """Each message is its id and its body."""
        self._url, self._messages, self._outage = url, messages, outage
        self._signer = signer()
        self._done = self.refused = 0
        self.is_waiting = False
        """Whether the last attempt has failed."""
        self._asked_at, self._stopped = time.monotonic(), threading.Event()
        self._thread = threading.Thread(target=self._run, name=_THREAD, daemon=True)
        self._thread.start()

    def done(self, wait: float = 0) -> int:
        """How many of the messages need not be sent again."""
        self._asked_at = time.monotonic()
        self._thread.join(wait)
        return self._done

    @property
    def is_over(self) -> bool:
        return not self._thread.is_alive()

    def stop(self) -> None:
        self._stopped.set()

    def _run(self) -> None:
        pause = FIRST_PAUSE
        with requests.Session() as session:
            while self._done < len(self._messages) and time.monotonic() < self._asked_at + 60:
                reason, asked = self._post(session, *self._messages[self._done])
                self.is_waiting = bool(reason)
                if not reason:
                    self._outage.back()
                    self._done, pause = self._done + 1, FIRST_PAUSE
                    continue
                if pause > FIRST_PAUSE:  # A single failure is no outage.
                    self._outage.away(reason)
                if self._stopped.wait(max(pause, asked)):
                    return
                pause = min(2 * pause, LONGEST_PAUSE)

    def _post(self, session: requests.Session, name: str, body: bytes) -> tuple[str, float]:
        """Why it is to be sent again, if so, and the seconds that the receiver has asked for."""
        now = datetime.now(UTC).replace(microsecond=0)
        headers = {"content-type": "application/json", "webhook-id": name}
        headers["webhook-timestamp"] = str(int(now.timestamp()))
        if self._signer:
            headers["webhook-signature"] = self._signer.sign(name, now, body.decode())
        try:
            with session.post(
                self._url, body, headers=headers, timeout=_TIMEOUT, allow_redirects=False
            ) as answer:
                status, later = answer.status_code, answer.headers.get("retry-after", "")
        except Exception as error:  # Its text would hold the URL.
            return type(error).__name__, 0
        if status in _REFUSALS:
            self.refused += 1
            _log.warning(f"the webhook's receiver refused the alert {name} with status {status}.")
        elif not 200 <= status < 300:
            return f"status {status}", min(_seconds(later), _LONGEST_RETRY_AFTER)
        return "", 0


def _seconds(retry_after: str) -> float:
    with suppress(ValueError, OverflowError):
        if retry_after.strip().isdecimal():
            return float(retry_after)
        return parsedate_to_datetime(retry_after).timestamp() - time.time()
    return 0
