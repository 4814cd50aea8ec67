"""BPMN's rules, played plainly on a `Drawing`. It shares no code with the translation.

A scope's state is a sorted tuple of tokens:
- ("flow", id) lies on a sequence flow, and ("start", id) before a start event;
- ("run", id, instances left, boundary events that have fired, states of running instances);
- ("fired", id) says that an event subprocess has been started.

A move is (label, next state, what it throws). Where data would decide how often something happens,
the game tries up to `LONGEST` times, which is enough for the runs that it lists.
"""

from itertools import combinations

LONGEST = 4
NO_INSTANCES = -1
STOPPED = (("stopped",),)


class TooLarge(Exception):
    pass


def words(drawing, limit=5_000):
    """The complete runs of up to `LONGEST` events."""
    first = ("", begin(drawing))
    seen, todo, found, known = {first}, [first], set(), {}
    while todo:
        word, state = todo.pop()
        if is_done(state):
            found.add(word)
        if state not in known:
            known[state] = list(moves(drawing, state))
        for label, after, thrown in known[state]:
            assert thrown is None, "the drawings catch all that they throw"
            if len(word + label) <= LONGEST and (word + label, after) not in seen:
                seen.add((word + label, after))
                todo.append((word + label, after))
        if len(seen) > limit:
            raise TooLarge
    return found


def begin(drawing):
    return tuple(("start", s.id) for s in drawing.shapes if s.tag == "startEvent")


def is_done(state):
    return all(token[0] in ("fired", "stopped") for token in state)


def changed(state, take, give):
    tokens = list(state)
    for token in take:
        tokens.remove(token)
    return tuple(sorted(tokens + list(give)))


def moves(drawing, state):
    handlers = [s for s in drawing.shapes if s.trigger == "event"] * (STOPPED[0] not in state)
    for label, after, thrown, thrower in own_moves(drawing, state):
        for handler in handlers:
            start = start_of(handler)
            if handler is not thrower and thrown and thrown == (start.trigger, start.code):
                after, thrown = with_handler(after, handler), None
        yield label, after, thrown
    for handler in handlers * (not is_done(state)):
        start, fired = start_of(handler), ("fired", handler.id)
        if may_fire(start, handler, drawing) and state.count(fired) < times(start):
            yield "", with_handler(changed(state, [], [fired]), handler), None


def start_of(handler):
    return next(s for s in handler.inner.shapes if s.tag == "startEvent")


def with_handler(state, handler):
    rest = STOPPED if start_of(handler).interrupting else state
    return changed(rest, [], [("run", handler.id, 0, (), (begin(handler.inner),))])


def times(event):
    return 1 if event.trigger == "timer" else LONGEST


def may_fire(event, skipped, inside):
    """An error or escalation that no end event throws must come from somewhere unseen."""
    return event.trigger in ("message", "timer") or not throws(inside, event.code, skipped)


def throws(drawing, code, skipped):
    return any(
        (s.tag == "endEvent" and s.code == code) or (s.inner and throws(s.inner, code, skipped))
        for s in drawing.shapes
        if s is not skipped
    )


def outputs(drawing, shape):
    """Each set of flows that the shape may send tokens along."""
    arrows = [a for a in drawing.arrows if a.source is shape]
    always, maybe, default = (
        [("flow", a.id) for a in arrows if a.kind == kind] for kind in ("", "if", "default")
    )
    if shape.tag == "exclusiveGateway":
        return [[token] for token in always + maybe + default]
    if shape.tag == "inclusiveGateway":
        always, maybe = [], always + maybe
    chosen = [list(c) for n in range(len(maybe)) for c in combinations(maybe, n + 1)]
    otherwise = [always + default] if always or default or not maybe else []
    return [always + c for c in chosen] + otherwise


def own_moves(drawing, state):
    for shape in drawing.shapes:
        incoming = [("flow", a.id) for a in drawing.arrows if a.target is shape]
        full = [token for token in [*incoming, ("start", shape.id)] if token in state]
        if shape.tag == "parallelGateway":
            takes = [full] * (full == incoming)
        elif shape.tag == "inclusiveGateway":
            takes = [full] * bool(full and not must_wait(drawing, state, shape, full, incoming))
        else:
            takes = [[token] for token in full]
        for take in takes:
            for label, after, thrown in arrive(drawing, changed(state, take, []), shape):
                yield label, after, thrown, shape
        for token in {t for t in state if t[:2] == ("run", shape.id)}:
            for label, give, thrown in run(drawing, shape, token):
                yield label, changed(state, [token], give), thrown, shape


def must_wait(drawing, state, gateway, full, incoming):
    for token in state:
        if token[0] in ("fired", "stopped"):
            continue
        found = [token if token[0] == "flow" else ("shape", token[1])]
        for kind, name in found:
            if kind == "flow":
                target = next(a.target for a in drawing.arrows if a.id == name)
                onward = [("shape", target.id)] * (target is not gateway)
            else:
                onward = [("flow", a.id) for a in drawing.arrows if a.source.id == name]
                onward += [("shape", s.id) for s in drawing.shapes if s.host and s.host.id == name]
            found += [item for item in onward if item not in found]
        if set(found) & set(incoming) and not set(found) & set(full):
            return True
    return False


def arrive(drawing, state, shape):
    if shape.tag == "manualTask" or shape.inner:
        for count in counts(shape):
            now = count if shape.marker == "parallel" else min(count, 1)
            left = count - now if count else NO_INSTANCES
            running = (begin(shape.inner) if shape.inner else (),) * now
            yield "", changed(state, [], [("run", shape.id, left, (), running)]), None
    elif shape.trigger == "terminate":
        yield "", STOPPED, None
    else:
        thrown = (shape.trigger, shape.code) if shape.tag == "endEvent" and shape.code else None
        for give in outputs(drawing, shape):
            for label in {"", shape.name}:
                yield label, changed(state, [], give), thrown


def counts(shape):
    if shape.marker.startswith("loop"):
        return range(shape.marker == "loop", (shape.instances or LONGEST) + 1)
    return [1] if not shape.marker else [shape.instances] if shape.instances else range(LONGEST + 1)


def run(drawing, shape, token):
    """The moves of a running activity, each with the tokens that replace its own."""
    _, name, left, fired, running = token
    events = [s for s in drawing.shapes if s.host is shape]
    if not running:
        yield from (("", give, None) for give in outputs(drawing, shape))
    for event in events * bool(running or left == NO_INSTANCES):
        unprompted = not shape.inner or may_fire(event, None, shape.inner)
        if unprompted and fired.count(event.id) < times(event):
            stays = [("run", name, left, changed(fired, [], [event.id]), running)]
            yield "", outputs(drawing, event)[0] + stays * (not event.interrupting), None
    for state in set(running):
        if is_done(state):
            following = [begin(shape.inner) if shape.inner else ()] * bool(left)
            rest = changed(running, [state], following)
            yield shape.name, [("run", name, max(left - 1, 0), fired, rest)], None
            continue
        for label, after, thrown in moves(shape.inner, state):
            stays = [("run", name, left, fired, changed(running, [state], [after]))]
            event = next((e for e in events if (e.trigger, e.code) == thrown), None)
            if event:
                yield label, outputs(drawing, event)[0] + stays * (not event.interrupting), None
            else:
                yield label, stays, thrown
