"""A stateful DoFn's view of the store during a bundle. Nothing is written unless that succeeds."""

from collections.abc import Iterable
from typing import Any

from apache_beam.coders import Coder
from apache_beam.transforms.userstate import BagStateSpec, StateSpec, TimerSpec
from apache_beam.utils.timestamp import Timestamp

from .store import Cell, Store, Timer

_CLEARED = -(2**63)


class BundleState:
    """Serves as Beam's `UserStateContext`, for text keys in the global window."""

    def __init__(self, store: Store, step: str, cache_token: object) -> None:
        self._store = store
        self._step = step
        self._cache_token = cache_token
        self._bags: dict[Cell, _Bag] = {}
        self._timers: dict[tuple[str, bytes, str, bytes], Timer] = {}

    def get_state(self, spec: StateSpec, key: str, _window: object) -> "_Bag":
        cell = Cell(self._step, key.encode(), spec.name)
        if cell not in self._bags:
            kind = _Bag if isinstance(spec, BagStateSpec) else _Value
            self._bags[cell] = kind(self._store, cell, spec.coder, self._cache_token)
        return self._bags[cell]

    def get_timer(self, spec: TimerSpec, key: str, *_: object) -> "_Timer":
        wall_clock = spec.time_domain != "WATERMARK"
        return _Timer(self._timers, Timer(self._step, key.encode(), spec.name, b"", wall_clock, 0))

    def fired(self, timer: Timer) -> None:
        self._timers[timer[:4]] = timer._replace(time=_CLEARED)

    def commit(self) -> None:
        for cell, bag in self._bags.items():
            if bag.cleared or bag.added:
                self._store.write(cell, bag.cleared, bag.added)
        self._store.clear_timers(t for t in self._timers.values() if t.time == _CLEARED)
        self._store.set_timers(t for t in self._timers.values() if t.time != _CLEARED)
        self._bags, self._timers = {}, {}


class _Bag:
    def __init__(self, store: Store, cell: Cell, coder: Coder, cache_token: object) -> None:
        self._store = store
        self._cell = cell
        self._coder = coder
        self.cache_token = cache_token
        self.cleared = False
        self.added: list[bytes] = []

    def read(self) -> Iterable[Any]:
        stored = [] if self.cleared else self._store.read(self._cell)
        return [self._coder.decode(value) for value in stored + self.added]

    def add(self, value: object) -> None:
        self.added.append(self._coder.encode(value))

    def clear(self) -> None:
        self.cleared, self.added = True, []


class _Value(_Bag):
    def read(self) -> Any:
        return next(iter(super().read()), None)

    def write(self, value: object) -> None:
        self.clear()
        self.add(value)


class _Timer:
    def __init__(self, changes: dict[tuple[str, bytes, str, bytes], Timer], family: Timer) -> None:
        self._changes = changes
        self._family = family

    def set(self, time: Timestamp, dynamic_timer_tag: str = "") -> None:
        self._change(time.micros, dynamic_timer_tag)

    def clear(self, dynamic_timer_tag: str = "") -> None:
        self._change(_CLEARED, dynamic_timer_tag)

    def _change(self, time: int, tag: str) -> None:
        timer = self._family._replace(tag=tag.encode(), time=time)
        self._changes[timer[:4]] = timer
