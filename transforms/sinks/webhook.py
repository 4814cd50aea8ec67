"""The webhook sink. Alerts wait in Beam state, so a receiver that is away holds up no record."""

import logging
import time
import uuid
from dataclasses import asdict
from typing import Any

import apache_beam as beam
import orjson
from apache_beam.coders import BytesCoder
from apache_beam.transforms import userstate
from apache_beam.transforms.timeutil import TimeDomain
from apache_beam.transforms.userstate import BagRuntimeState as Bag
from apache_beam.transforms.userstate import BaseTimer
from apache_beam.transforms.userstate import ReadModifyWriteRuntimeState as Value
from apache_beam.transforms.window import GlobalWindow
from apache_beam.utils.timestamp import Timestamp

from ...alignment.errors import InputError
from ...services.outage import Outage
from ...services.progress import RECEIVER
from ...services.webhook import SECRET, Delivery, signer
from ..align.dofns import count
from ..align.news import with_one_key
from ..coders import decode_news
from .outbox import Outbox, Words, unpacked

LAST_SECONDS = 30.0
"""How long the end of the input waits for the receiver."""

_AT_ONCE = 200
"""Messages that are handed to the thread."""

_DELIVERIES: dict[str, Delivery] = {}
"""By `Outbox.delivery`. A runner may give the next timer to another DoFn in this process."""

_OUTAGE = Outage(RECEIVER, "Alerts wait for it, and the job goes on.")
_log = logging.getLogger(__name__)


class SendAlerts(beam.PTransform[Any, Any]):
    """Takes a stream's news. Workers read the secret themselves, so it is no part of the job."""

    def __init__(self, url: str, words: Words) -> None:
        super().__init__()
        self._send = _Send(url, words, is_signed=signer() is not None)

    def expand(self, news: Any) -> Any:
        keyed = news | "Key" >> beam.Map(with_one_key).with_output_types(tuple[str, bytes])
        return keyed | "Send" >> beam.ParDo(self._send)


class _Send(beam.DoFn):
    """Only a timer sends, so a local job takes a checkpoint first. Savepoints hold these names."""

    TICK = userstate.TimerSpec("tick", TimeDomain.REAL_TIME)
    END = userstate.TimerSpec("end", TimeDomain.WATERMARK)
    _TICK, _END = beam.DoFn.TimerParam(TICK), beam.DoFn.TimerParam(END)
    _STATE = beam.DoFn.StateParam(userstate.ReadModifyWriteStateSpec("outbox_v1", BytesCoder()))
    _MESSAGES = beam.DoFn.StateParam(userstate.BagStateSpec("messages_v1", BytesCoder()))

    def __init__(self, url: str, words: Words, *, is_signed: bool) -> None:
        self._url, self._words, self._is_signed = url, words, is_signed

    def setup(self) -> None:
        if self._is_signed and signer() is None:
            raise InputError(f"{SECRET} is not set on a worker. Set it there as for the command.")

    def process(
        self,
        element: tuple[str, bytes],
        state: Value = _STATE,
        messages: Bag = _MESSAGES,
        tick: BaseTimer = _TICK,
        end: BaseTimer = _END,
    ) -> None:
        if not (alerts := [news for news in decode_news(element[1]) if news.turn is not None]):
            return
        outbox, now = _read(state), time.time()
        was_busy, was_idle = outbox.sent < outbox.added, not outbox.burst
        for message in filter(None, (outbox.add(news, self._words, now) for news in alerts)):
            messages.add(message)
        if not was_busy and (was_idle or outbox.sent < outbox.added):
            tick.set(Timestamp.now())
        end.set(GlobalWindow().max_timestamp())
        state.write(orjson.dumps(asdict(outbox)))

    @userstate.on_timer(TICK)
    def on_tick(
        self, state: Value = _STATE, messages: Bag = _MESSAGES, tick: BaseTimer = _TICK
    ) -> None:
        outbox = _read(state)
        delivery = self._deliver(outbox, messages)
        if summary := outbox.summary(time.time()):
            messages.add(summary)
        if outbox.sent < outbox.added:
            tick.set(Timestamp.now() + (2 if delivery and delivery.is_waiting else 0.2))
        elif outbox.burst:
            tick.set(Timestamp.now() + max(outbox.burst_until - time.time(), 0.2))
        state.write(orjson.dumps(asdict(outbox)))

    @userstate.on_timer(END)
    def on_end(
        self, state: Value = _STATE, messages: Bag = _MESSAGES, tick: BaseTimer = _TICK
    ) -> None:
        outbox, deadline = _read(state), time.monotonic() + LAST_SECONDS
        if summary := outbox.summary(time.time(), at_once=True):
            messages.add(summary)
        while outbox.sent < outbox.added and time.monotonic() < deadline:
            before = outbox.sent
            if delivery := self._deliver(outbox, messages):
                delivery.done(wait=0.2)
            deadline = time.monotonic() + LAST_SECONDS if outbox.sent > before else deadline
        if lost := outbox.added - outbox.sent:
            _log.warning(f"the input has ended, and {lost:,} alerts could not be delivered.")
            count({"alerts_lost": lost})
            outbox.sent = outbox.added
            _tidy(outbox, messages)
        tick.clear()  # Flink would not end the job before it has fired.
        state.write(orjson.dumps(asdict(outbox)))

    def _deliver(self, outbox: Outbox, messages: Bag) -> Delivery | None:
        """Start a delivery or look at it, and return it if it goes on."""
        if outbox.sent == outbox.added:
            return None
        wait = 0.0
        if outbox.delivery not in _DELIVERIES:
            waiting = sorted(m for m in map(unpacked, messages.read()) if m[0] >= outbox.sent)
            some = [(name, body) for _, name, body in waiting[:_AT_ONCE]]
            outbox.delivery, outbox.delivery_from = uuid.uuid4().hex, outbox.sent
            _DELIVERIES[outbox.delivery] = Delivery(self._url, some, _OUTAGE)
            wait = 0.05  # A quick receiver needs no second timer.
        delivery = _DELIVERIES[outbox.delivery]
        delivery.done(wait)
        is_over = delivery.is_over
        outbox.sent = outbox.delivery_from + delivery.done()
        if not is_over and outbox.sent < outbox.added:
            return delivery
        _tidy(outbox, messages)
        return None


def _tidy(outbox: Outbox, messages: Bag) -> None:
    """End the delivery, and drop the messages that have been sent."""
    if delivery := _DELIVERIES.pop(outbox.delivery, None):
        delivery.stop()
        count({"alerts_sent": delivery.done() - delivery.refused, "alerts_lost": delivery.refused})
    stored = messages.read() if outbox.sent < outbox.added else ()
    kept = [message for message in stored if unpacked(message)[0] >= outbox.sent]
    messages.clear()
    for message in kept:
        messages.add(message)


def _read(state: Value) -> Outbox:
    return Outbox(**orjson.loads(state.read() or b"{}"))
