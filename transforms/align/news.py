"""A stream's news on its way from the cases to the `violations` table and to alerts."""

import time
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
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
from apache_beam.utils.timestamp import Timestamp

from ...cases.confirming import Confirmation, Held
from ...schemas.batch import Batch
from ...schemas.metrics import violated
from ...schemas.news import Present
from ..coders import Records, decode_news, encode_news
from .dofns import count

_KEY, _PRESENT = "all", b"present "


def confirmed(news: Any, batches: Any, rules: Collection[str], wait: int) -> Any:
    """The news, with the verdicts on deadlines held until the source's `batches` confirm them."""
    keyed = tuple[str, bytes]
    parts = (
        news | "Key news" >> beam.Map(with_one_key).with_output_types(keyed),
        batches | "Key present" >> beam.FlatMap(_present).with_output_types(keyed),
    )
    confirm = beam.ParDo(_Confirm(rules, wait)).with_output_types(bytes)
    return parts | "News and present" >> beam.Flatten() | "Confirm" >> confirm


def violations_in(lines: Any) -> Any:
    """From one element of news to at most one of records."""
    records = [each.record for each in decode_news(lines) if each.table == "violations"]
    count(Counter(violated(record["rule"], record["status"]) for record in records))
    return [Records("violations", records)] if records else []


def with_one_key(lines: Any) -> Any:
    return _KEY, lines


def _present(batch: Any) -> Any:
    found = batch.present if isinstance(batch, Batch) else None
    return [(_KEY, _PRESENT + orjson.dumps(tuple(found)))] if found else []


class _Confirm(beam.DoFn):
    """See cases/confirming.py. Savepoints hold the names of this class and of its state."""

    HEARD = userstate.TimerSpec("heard", TimeDomain.WATERMARK)
    _HEARD = beam.DoFn.TimerParam(HEARD)
    _STATE = beam.DoFn.StateParam(userstate.ReadModifyWriteStateSpec("present_v1", BytesCoder()))
    _HELD = beam.DoFn.StateParam(userstate.BagStateSpec("held_v1", BytesCoder()))

    def __init__(self, rules: Collection[str], wait: int) -> None:
        self._rules, self._wait = rules, wait

    def process(
        self,
        element: tuple[str, bytes],
        state: Value = _STATE,
        held: Bag = _HELD,
        heard: BaseTimer = _HEARD,
    ) -> Iterator[bytes]:
        data = element[1]
        if data.startswith(_PRESENT):
            # This has overtaken the news of the events that it covers, which the watermark cannot.
            # So it waits for the watermark, as the tag of a timer, and for as long as they do.
            tag = data.removeprefix(_PRESENT).decode()
            after = (Present(*orjson.loads(tag)).watermark + self._wait) // 1000 * 1000 + 2000
            heard.set(Timestamp(micros=after), tag)
            return
        news, confirmation, now = decode_news(data), _read(state), time.time_ns() // 1000
        if others := [each for each in news if not each.record.get("due")]:
            yield encode_news(others)
        if timed := [
            confirmation.hold(each, now, self._wait) for each in news if each.record.get("due")
        ]:
            held.add(_encoded(timed))
            yield from self._release(confirmation, state, held)

    @userstate.on_timer(HEARD)
    def on_heard(
        self, tag: str = beam.DoFn.DynamicTimerTagParam, state: Value = _STATE, held: Bag = _HELD
    ) -> Iterator[bytes]:
        confirmation = _read(state)
        confirmation.hear(Present(*orjson.loads(tag)))
        yield from self._release(confirmation, state, held)

    def _release(self, confirmation: Confirmation, state: Value, held: Bag) -> Iterator[bytes]:
        if confirmation.may_release:
            # Nothing would withdraw the verdicts of a rule that the job no longer has.
            own = (
                each for each in _decoded(held.read()) if each.news.record["rule"] in self._rules
            )
            released, kept = confirmation.release(own)
            held.clear()
            for start in range(0, len(kept), 1000):
                held.add(_encoded(kept[start : start + 1000]))
            for start in range(0, len(released), 1000):
                yield encode_news(released[start : start + 1000])
        state.write(orjson.dumps(asdict(confirmation)))


def held_without(chunks: Iterable[bytes], case_ids: Collection[str]) -> list[bytes]:
    """What the cell `held_v1` is to hold, once these cases are erased."""
    kept = [each for each in _decoded(chunks) if each.news.record["case_id"] not in case_ids]
    return [_encoded(kept)] if kept else []


def _read(state: Value) -> Confirmation:
    return Confirmation(**orjson.loads(state.read() or b"{}"))


def _encoded(held: list[Held]) -> bytes:
    times = orjson.dumps([each.since for each in held])
    return times + b"\n" + encode_news(each.news for each in held)


def _decoded(chunks: Iterable[bytes]) -> Iterator[Held]:
    for times, _, lines in (chunk.partition(b"\n") for chunk in chunks):
        yield from map(Held, decode_news(lines), orjson.loads(times))
