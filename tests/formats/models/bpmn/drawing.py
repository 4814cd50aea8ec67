"""BPMN models for tests: drawn by hand or at random, and written as XML."""

import io
import random
from collections import Counter
from dataclasses import dataclass, field
from itertools import count, pairwise

from alignstream.formats.models.reader import load_model

TAGS = {
    "s": "startEvent",
    "e": "endEvent",
    "x": "exclusiveGateway",
    "p": "parallelGateway",
    "o": "inclusiveGateway",
}
FLOW_IDS = count()


def process(*paths, **elements):
    """Paths of ids. A capital is a task, s, e, x, p and o are as in TAGS, and the rest are given.

    The flow to `?A` has a condition, and the flow to `/A` has the id "default".
    """
    flows = [(a.lstrip("?/"), b) for path in paths for a, b in pairwise(path.split())]
    for name in (name.lstrip("?/") for path in paths for name in path.split()):
        plain = f'<userTask name="{name}"/>' if name.isupper() else f"<{TAGS.get(name[0])}/>"
        elements.setdefault(name, plain)
    nodes = (
        xml.replace(tag := xml.split(">")[0].split()[0].rstrip("/"), f'{tag} id="{name}"', 1)
        for name, xml in elements.items()
    )
    return "".join(nodes) + "".join(
        f'<sequenceFlow id="{"default" if b[0] == "/" else f"f{next(FLOW_IDS)}"}" sourceRef="{a}" '
        f'targetRef="{b.lstrip("?/")}">'
        + "<conditionExpression>x</conditionExpression>" * (b[0] == "?")
        + "</sequenceFlow>"
        for a, b in flows
    )


def document(body, rest=""):
    return f'<definitions><process id="P">{body}</process>{rest}</definitions>'


def load(xml, **options):
    return load_model("model.bpmn", opener=lambda _: io.BytesIO(xml.encode()), **options)


@dataclass(eq=False)
class Shape:
    id: str
    tag: str
    name: str = ""
    trigger: str = ""
    code: str = ""
    interrupting: bool = True
    inner: "Drawing | None" = None
    host: "Shape | None" = None
    marker: str = ""
    """"loop", "loop tested first", "sequential" or "parallel"."""
    instances: int | None = None


@dataclass(eq=False)
class Arrow:
    id: str
    source: Shape
    target: Shape
    kind: str = ""
    """"if" or "default"."""


@dataclass(eq=False)
class Drawing:
    shapes: list = field(default_factory=list)
    arrows: list = field(default_factory=list)


class RandomModel:
    """Nested blocks of every construct. With `for_engine`, only what SpiffWorkflow can run."""

    def __init__(self, seed, size, *, for_engine=False):
        self.rng = random.Random(seed)
        self.for_engine = for_engine
        self.left = size
        self.in_cycle = []
        self.ids = count()
        self.letters = map(chr, count(0x391))
        self.used = Counter()
        self.top = self.scope([])

    def shape(self, drawing, tag, **fields):
        drawing.shapes.append(Shape(f"n{next(self.ids)}", tag, **fields))
        return drawing.shapes[-1]

    def join(self, drawing, source, target, kind=""):
        drawing.arrows.append(Arrow(f"f{next(self.ids)}", source, target, kind))

    def scope(self, codes, **start):
        drawing = Drawing()
        if self.left > 0 and self.rng.random() < 0.2:
            codes = self.event_subprocess(drawing, codes)
        self.path(drawing, self.shape(drawing, "startEvent", **start), codes)
        if not self.for_engine and self.rng.random() < 0.25:
            self.tangle(drawing)
        return drawing

    def path(self, drawing, source, codes, kind="", **end):
        """A block after the source, and then an end event."""
        first, last = self.block(drawing, codes)
        self.join(drawing, source, first, kind)
        self.join(drawing, last, self.shape(drawing, "endEvent", **end))

    def tangle(self, drawing):
        """A flow between two blocks, which takes away their structure."""
        shapes = [s for s in drawing.shapes if s.tag.endswith(("Task", "Gateway"))]
        if len(shapes) < 2:
            return
        source, target = self.rng.sample(shapes, 2)
        after = [target]
        for shape in after:
            onward = [a.target for a in drawing.arrows if a.source is shape]
            onward += [s for s in drawing.shapes if s.host is shape]
            after += [s for s in onward if s not in after]
        if source not in after:
            self.used["unstructured"] += 1
            self.join(drawing, source, target, "if" * (source.tag != "parallelGateway"))

    def block(self, drawing, codes):
        """Returns its first and last shape."""
        self.left -= 1
        kinds = ["sequence", "sequence", "gateways", "gateways", "conditions", "cycle", "exit"]
        kinds += ["activity"] * 4 + ["event"]
        return getattr(self, self.rng.choice(kinds) if self.left >= 0 else "task")(drawing, codes)

    def task(self, drawing, _):
        task = self.shape(drawing, "manualTask", name=next(self.letters))
        return task, task

    def event(self, drawing, _):
        self.used["named event"] += 1
        event = self.shape(drawing, "intermediateThrowEvent", name=next(self.letters))
        return event, event

    def sequence(self, drawing, codes):
        (first, a), (b, last) = self.block(drawing, codes), self.block(drawing, codes)
        self.join(drawing, a, b)
        return first, last

    def gateways(self, drawing, codes):
        tag = self.rng.choice(["exclusiveGateway", "parallelGateway", "inclusiveGateway"])
        if self.for_engine and drawing in self.in_cycle:
            tag = "exclusiveGateway"  # In a second round, SpiffWorkflow's joins do not always wait.
        self.used[tag] += 1
        return self.branches(drawing, codes, self.shape(drawing, tag), self.shape(drawing, tag))

    def conditions(self, drawing, codes):
        if self.for_engine:  # SpiffWorkflow ignores conditions on flows out of a task.
            return self.gateways(drawing, codes)
        self.used["conditional flows"] += 1
        task, _ = self.task(drawing, codes)
        return self.branches(drawing, codes, task, self.shape(drawing, "inclusiveGateway"))

    def branches(self, drawing, codes, split, join):
        for n in range(self.rng.choice([2, 2, 2, 3, 4])):
            first, last = self.block(drawing, codes)
            default = not n and (self.for_engine or self.rng.random() < 0.4)
            kind = "" if split.tag == "parallelGateway" else "default" if default else "if"
            self.join(drawing, split, first, kind)
            self.join(drawing, last, join)
        return split, join

    def cycle(self, drawing, codes):
        self.used["cycle"] += 1
        again, choice, out = (self.shape(drawing, "exclusiveGateway") for _ in range(3))
        self.in_cycle.append(drawing)
        (first, last), (task, _) = self.block(drawing, codes), self.task(drawing, codes)
        self.in_cycle.pop()
        self.join(drawing, again, first)
        self.join(drawing, last, task)
        self.join(drawing, task, choice)
        self.join(drawing, choice, again, "if")
        self.join(drawing, choice, out, "default")
        return again, out

    def exit(self, drawing, codes):
        """A choice between going on, and a path to an end event of its own."""
        trigger, code = self.rng.choice([("", ""), ("terminate", ""), *codes, *codes])
        self.used[f"{trigger} end"] += 1
        choice, out = (self.shape(drawing, "exclusiveGateway") for _ in range(2))
        self.path(drawing, choice, codes, "if", trigger=trigger, code=code)
        self.join(drawing, choice, out, "default")
        return choice, out

    def catcher(self, *, can_be_thrown):
        triggers = ["message", "message" if self.for_engine else "timer"]
        trigger = self.rng.choice(triggers + ["error", "escalation"] * can_be_thrown)
        interrupting = trigger == "error" or self.rng.random() < 0.5
        return {"trigger": trigger, "code": f"c{next(self.ids)}", "interrupting": interrupting}

    def thrown(self, catchers):
        return [(c["trigger"], c["code"]) for c in catchers if c["trigger"][0] == "e"]

    def activity(self, drawing, codes):
        rng = self.rng
        tag = rng.choice(["manualTask", "manualTask", "subProcess", "subProcess", "callActivity"])
        nested = tag != "manualTask"
        catchers = [self.catcher(can_be_thrown=nested) for _ in range(rng.choice([0, 1, 1, 2]))]
        shape = self.shape(drawing, tag, name="" if nested else next(self.letters))
        if rng.random() < 0.3:
            shape.marker = rng.choice(["loop", "loop tested first", "sequential", "parallel"])
            shape.instances = rng.choice([2, 2, None])
            self.used[f"{shape.marker} {tag}"] += 1
        if nested:
            self.used[tag] += 1
            shape.inner = self.scope(codes + self.thrown(catchers))
        merge = self.shape(drawing, "exclusiveGateway")
        self.join(drawing, shape, merge)
        for catcher in catchers:
            self.used["boundary", catcher["trigger"], catcher["interrupting"], nested] += 1
            event = self.shape(drawing, "boundaryEvent", host=shape, **catcher)
            if catcher["interrupting"] and rng.random() < 0.6:
                first, last = self.block(drawing, codes)
                self.join(drawing, event, first)
                self.join(drawing, last, merge)
            else:
                self.path(drawing, event, codes)
        return shape, merge

    def event_subprocess(self, drawing, codes):
        self.left -= 1
        catcher = self.catcher(can_be_thrown=not self.for_engine)
        # SpiffWorkflow never interrupts the rest of the scope.
        catcher["interrupting"] &= not self.for_engine
        self.used["event subprocess", catcher["interrupting"]] += 1
        self.shape(drawing, "subProcess", trigger="event").inner = self.scope(codes, **catcher)
        return codes + self.thrown([catcher])

    def xml(self):
        roots = []
        roots.append(f'<process id="P" isExecutable="true">{_xml(self.top, roots)}</process>')
        return (
            '<definitions xmlns="http://www.omg.org/spec/BPMN/20100524/MODEL" id="D">'
            f"{''.join(dict.fromkeys(roots))}</definitions>"
        )


def _xml(drawing, roots):
    parts = [_shape_xml(shape, drawing, roots) for shape in drawing.shapes]
    for arrow in drawing.arrows:
        condition = "<conditionExpression>flip()</conditionExpression>" * (arrow.kind == "if")
        parts.append(
            f'<sequenceFlow id="{arrow.id}" sourceRef="{arrow.source.id}" '
            f'targetRef="{arrow.target.id}">{condition}</sequenceFlow>'
        )
    return "".join(parts)


def _shape_xml(shape, drawing, roots):
    attributes, body, kind = {"id": shape.id, "name": shape.name}, "", shape.trigger
    for arrow in drawing.arrows:
        if arrow.source is shape and arrow.kind == "default":
            attributes["default"] = arrow.id
    if shape.host:
        attributes["attachedToRef"] = shape.host.id
    if shape.code and shape.tag != "endEvent":
        switch = "cancelActivity" if shape.host else "isInterrupting"
        attributes[switch] = str(shape.interrupting).lower()
    if kind == "event":
        attributes["triggeredByEvent"] = "true"
    elif kind == "timer":
        body = "<timerEventDefinition><timeDuration>P1D</timeDuration></timerEventDefinition>"
    elif kind == "terminate":
        body = "<terminateEventDefinition/>"
    elif kind:
        code = f' {kind}Code="{shape.code}"' * (kind != "message")
        roots.append(f'<{kind} id="{shape.code}" name="{shape.code}"{code}/>')
        body = f'<{kind}EventDefinition {kind}Ref="{shape.code}"/>'
    if shape.marker.startswith("loop"):
        most = f' loopMaximum="{shape.instances}"' * bool(shape.instances)
        before = str(shape.marker != "loop").lower()
        body += (
            f'<standardLoopCharacteristics testBefore="{before}"{most}>'
            "<loopCondition>flip()</loopCondition></standardLoopCharacteristics>"
        )
    elif shape.marker:
        body += (
            "<multiInstanceLoopCharacteristics "
            f'isSequential="{str(shape.marker == "sequential").lower()}"><loopCardinality>'
            f"{shape.instances or 'several'}</loopCardinality></multiInstanceLoopCharacteristics>"
        )
    if shape.tag == "callActivity":
        attributes["calledElement"] = f"P{shape.id}"
        roots.append(
            f'<process id="P{shape.id}" isExecutable="true">{_xml(shape.inner, roots)}</process>'
        )
    elif shape.inner:
        body += _xml(shape.inner, roots)
    listed = "".join(f' {name}="{value}"' for name, value in attributes.items() if value)
    return f"<{shape.tag}{listed}>{body}</{shape.tag}>"
