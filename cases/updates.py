"""What events, an engine's rows or a time-out do to a stored case, and which records that gives."""

from collections import deque
from datetime import UTC, datetime

from ..alignment.search import Search
from ..schemas.event import to_micros
from ..schemas.history import Outline
from ..schemas.metrics import FILTERED, INFERRED
from ..schemas.records import CANCELLED, REOPENED
from ..schemas.search_journal import SearchJournal
from ..schemas.state import Header
from ..schemas.trace import NO_TIME, StoredEvent
from .choice import first_origin
from .instance import ENDED, RUNNING, Instance, first_row, is_event, read_instance, take_rows
from .models import JobModel, JobModels
from .records import Output, Recorder
from .stored import StoredCase
from .ties import first_to_revise, steps
from .trace import Trace

_DATES = range(*(to_micros(limit.replace(tzinfo=UTC)) for limit in (datetime.min, datetime.max)))


class Updates:
    """`seen` and `now` are Beam timestamps. life.py says when each method is due."""

    def __init__(self, models: JobModels, output: Output) -> None:
        self._models, self._choice, self._ending = models, models.choice, models.ending
        self._output = output
        self._recorders: dict[JobModel, Recorder] = {}
        self._authors = {(model.terms.model, model.terms.method): model for model in models}

    def new_search(self, header: Header) -> Search | None:
        """An empty search that can take the stored one, if this job would have made that."""
        model = self._authors.get((header.model, header.method))
        return model and self._recorder_of(model).aligner.search()

    def forgotten(
        self, case_id: str, process: str | None, events: list[StoredEvent], now: int
    ) -> None:
        """Align and close a case whose id a later case has, and store nothing."""
        case = StoredCase(Header(now, process=process))
        self.extend(case_id, case, events, now)
        if case.header.closed_at is None:
            self.time_out(case_id, case, now)

    def judge(self, case_id: str, case: StoredCase, now: int) -> None:
        """Check the case's rules. That is for watching.py, in a job that has some."""

    def extend(self, case_id: str, case: StoredCase, events: list[StoredEvent], seen: int) -> None:
        header, trace = case.header, case.trace
        held = len(trace.events)
        intake = trace.take(events)
        self._output.note(case_id, intake)
        if intake.unchanged == len(trace.events):
            return
        header.last_seen = max(header.last_seen, seen)
        emitted, has_ended = held if header.model else 0, self._ending.has_ended(trace.events)
        if (entry := self._entry(header, trace.events, anew=not intake.unchanged)) is None:
            self._leave_out(len(trace.events) - held)
            header.method, header.closed_at = "", header.last_seen if has_ended else None
            return
        if not emitted:
            self._open(header, trace.events[0].time, seen)
        self._reopen(header)
        recorder = self._recorder(entry, is_history=False)
        search = self._continue(recorder, case_id, case, intake.unchanged, emitted)
        if has_ended:
            self._close(recorder, case_id, case, search, "end_activity", header.last_seen)

    def take_rows(self, case_id: str, case: StoredCase, rows: list[StoredEvent], seen: int) -> None:
        header = case.header
        if case.rows is None:
            case.rows = Trace()
            case.new_rows = case.rows.take(case.trace.events).taken
        first = first_row(case.rows.events)
        intake = take_rows(case.rows, rows)
        self._output.note(case_id, intake)
        if not intake.taken:
            return
        case.new_rows, rows = [*case.new_rows, *intake.taken], case.rows.events
        header.last_seen = max(header.last_seen, seen)
        if (entry := self._entry(header, rows, anew=first not in (None, first_row(rows)))) is None:
            self._leave_out(sum(map(is_event, intake.taken)))
            instance = read_instance(rows, Outline(), None)
            is_over = instance.standing in (ENDED, CANCELLED)
            header.closed_at = header.last_seen if is_over else None
            return
        if not header.model:
            header.process = self._choice.process_of(entry, rows)
        chosen = self._choice.entries[entry]
        instance = read_instance(rows, chosen.outline, chosen.version)
        self._follow(self._recorder(entry, is_history=True), case_id, case, instance, seen)

    def _follow(
        self, recorder: Recorder, case_id: str, case: StoredCase, instance: Instance, seen: int
    ) -> None:
        """Emit what has changed about an engine's instance."""
        header, old = case.header, case.trace.events
        # No record can take back a position, so the trace never gets shorter.
        events = instance.events if len(instance.events) >= len(old) else old
        pairs = enumerate(zip(old, events, strict=False))
        unchanged = next((n for n, (a, b) in pairs if _content(a) != _content(b)), len(old))
        marks = {header.migrated_after, instance.migrated_after}
        if len(marks) > 1:
            unchanged = min(unchanged, *(mark for mark in marks if mark is not None))
        is_same = unchanged == len(events) and len(marks) == 1 and recorder.is_author_of(header)
        if is_same and (header.standing == instance.standing or header.closed_at is None):
            header.standing = instance.standing
            if header.closed_at is not None or instance.standing not in (ENDED, CANCELLED):
                return
        header.standing, header.migrated_after = instance.standing, instance.migrated_after
        if not (old or header.closings):
            self._open(header, events[0].time if events else instance.started, seen)
        was_closed = self._reopen(header)
        emitted = len(old)
        if unchanged < emitted:
            case.trace.events = events
        else:
            old += events[emitted:]
        search = self._continue(recorder, case_id, case, unchanged, emitted)
        closed_by = None if instance.standing == RUNNING else instance.standing
        if closed_by or (events and recorder.terms.ending.has_ended(events)):
            self._close(recorder, case_id, case, search, closed_by or ENDED, header.last_seen)
            if header.closings == 1:
                self._output.counts[INFERRED] += instance.inferred
                self._output.counts[f"{FILTERED}cancelled"] += instance.disproved
        elif was_closed and len(events) == emitted:
            # Readers know that a case is open again by a further event, and there is none.
            recorder.close(case_id, header, events, search, REOPENED)

    def _entry(self, header: Header, events: list[StoredEvent], *, anew: bool) -> int | None:
        """A case keeps its model, unless the job no longer has it or the case begins otherwise."""
        if self._choice.name is None:
            return 0 if header.model or not events[0].origin else self._choice.choose(events)
        origin = events[-1].origin or first_origin(events)
        kept = self._models.entry_with(header.model, origin) if header.model else None
        if kept is not None and not (anew or events[0].row or self._models.has_twins):
            return kept
        chosen = self._choice.choose(events)
        if chosen is None or kept is None:
            return kept if chosen is None else chosen
        # Two versions may have one net, and still differ in their rules or their rows' ids.
        return chosen if anew or self._models.has(chosen, header.model) else kept

    def _recorder(self, entry: int, *, is_history: bool) -> Recorder:
        return self._recorder_of(self._models.of(entry, is_history=is_history))

    def _recorder_of(self, model: JobModel) -> Recorder:
        if model not in self._recorders:
            self._recorders[model] = Recorder(model.aligner(), model.terms, self._output)
        return self._recorders[model]

    def _leave_out(self, events: int) -> None:
        """Their case is stored all the same, or its later events would pass for a new one."""
        self._output.counts[FILTERED + self._choice.why_left_out] += events

    def _open(self, header: Header, first: int, seen: int) -> None:
        header.opened_at = first if first != NO_TIME or seen not in _DATES else seen

    def _reopen(self, header: Header) -> bool:
        was_closed, header.closed_at = header.closed_at is not None and header.closings > 0, None
        if was_closed:
            self._output.counts["reopened"] += 1
        return was_closed

    def _continue(
        self, recorder: Recorder, case_id: str, case: StoredCase, unchanged: int, emitted: int
    ) -> Search:
        """Bring the search to the end of the trace, emitting every position after `unchanged`."""
        events = case.trace.events
        if not recorder.is_author_of(case.header):
            unchanged, case.search = 0, None
        if any_order := recorder.terms.ending.any_order:
            unchanged = first_to_revise(events, unchanged, emitted)
        if case.search is None or unchanged < emitted:
            # The search is deterministic, so it finds again the moves that the unchanged
            # positions were emitted with.
            search = recorder.aligner.search()
            case.search = SearchJournal(search)
            deque(steps(search, events[:unchanged], in_any_order=any_order), maxlen=0)
        search = case.search.search
        recorder.emit(case_id, case.header, search, events, emitted)
        return search

    def time_out(self, case_id: str, case: StoredCase, now: int) -> None:
        header, events = case.header, case.trace.events
        rows = case.rows.events if case.rows else events
        entry = self._entry(header, rows, anew=False) if header.model and events else None
        if entry is None:
            header.closed_at, case.search = now, None
            return
        recorder = self._recorder(entry, is_history=bool(case.rows))
        search = self._continue(recorder, case_id, case, len(events), len(events))
        closed_by = "timeout" if self._ending.timeout else "end_of_input"
        self._close(recorder, case_id, case, search, closed_by, now)

    def _close(
        self, recorder: Recorder, case_id: str, case: StoredCase, search: Search, by: str, now: int
    ) -> None:
        recorder.close(case_id, case.header, case.trace.events, search, by)
        case.header.closed_at = now
        case.search = None


def _content(event: StoredEvent) -> tuple[object, ...]:
    return event.time, event.sequence, event.activity
