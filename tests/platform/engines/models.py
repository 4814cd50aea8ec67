"""Random models that both engines can run, and the constructs in each."""

from dataclasses import dataclass, field
from itertools import count

from tests.formats.models.bpmn.drawing import Drawing, RandomModel, Shape

CROWDED_JOIN = "several tokens on a flow into an inclusive join"
DEPARTURES = {
    "camunda-inclusive-early": {CROWDED_JOIN},
    "camunda-user-task-error": {"userTask error not drawn"},
    "flowable-async-leave-retry": {"async after", "job retried"},
    "flowable-compensation-no-wait": {"compensation"},
    "flowable-inclusive-merges": {CROWDED_JOIN},
    "flowable-user-task-error": {"userTask error not drawn"},
}
"""Where an engine may do what the diagram does not allow, and the constructs that it takes."""


@dataclass(eq=False)
class Node(Shape):
    waits: list = field(default_factory=list)
    """For a job: "before", "after" or both."""
    throws: str = ""
    """The code of an error that the task sometimes throws."""
    ends_early: bool = False
    """A multi-instance activity with a completion condition."""
    handler: "Node | None" = None
    for_compensation: bool = False


def draw(seed):
    """A model of 3 to 14 tasks."""
    models = (EngineModel(f"{seed}/{attempt}", 2 + seed % 7) for attempt in count())
    return next(model for model in models if 3 <= model.tasks <= 14)


class EngineModel(RandomModel):
    """No model deadlocks by the standard, except after a CROWDED_JOIN."""

    def __init__(self, seed, size):
        self.tasks = 0
        # Like in_cycle, the drawings in which the block being drawn is...
        self.in_parallel = []  # before a parallel join, which needs its token
        self.in_inclusive = []  # before an inclusive join
        self.in_crowd = []  # on a path that several tokens can take at once
        super().__init__(seed, size)

    def chance(self, probability):
        return self.rng.random() < probability

    def shape(self, drawing, tag, **fields):
        node = Node(f"n{next(self.ids)}", tag, **fields)
        if tag.endswith("Task"):
            self.tasks += 1
            self.used[tag] += 1
            node.name = f"{tag[0].upper()}{self.tasks}"
        elif tag.endswith("Event"):
            node.name = f"{tag.removesuffix('Event')} {node.id}" * self.chance(0.3)
            self.used["named event"] += bool(node.name)
        elif not tag.endswith("Gateway"):
            node.name = f"{tag} {node.id}"
        drawing.shapes.append(node)
        return node

    def scope(self, codes, **start):
        drawing = Drawing()
        if self.left > 0 and self.chance(0.2):
            codes = self.event_subprocess(drawing, codes)
        self.path(drawing, self.shape(drawing, "startEvent", **start), codes)
        return drawing

    def event_subprocess(self, drawing, codes):
        self.left -= 1
        catcher = self.catcher(can_be_thrown=True)
        self.count_catcher("event subprocess", catcher)
        self.shape(drawing, "subProcess", trigger="event").inner = self.scope(codes, **catcher)
        return codes + self.thrown([catcher])

    def count_catcher(self, kind, catcher):
        mode = "interrupting" if catcher["interrupting"] else "non-interrupting"
        self.used.update([kind, f"{mode} {catcher['trigger']} {kind}"])

    def block(self, drawing, codes):
        self.left -= 1
        if self.left < 0:
            return self.task(drawing, codes)
        weights = {
            self.sequence: 10,
            self.activity: 14,
            self.gateways: 9,
            self.event_gateway: 2,
            self.cycle: 3,
            self.exit: 10 if codes else 3,
            self.event: 6 if codes else 2,
            self.fork: 2,
            self.compensation: 1.5,
            self.transaction: 1.5,
            self.crowded_join: 0.5,
        }
        return self.rng.choices(list(weights), list(weights.values()))[0](drawing, codes)

    def task(self, drawing, codes):
        task = self.shape(drawing, self.rng.choice(["userTask", "userTask", "serviceTask"]))
        task.waits = [side for side in ("before", "after") if self.chance(0.12)]
        self.used.update(f"async {side}" for side in task.waits)
        errors = [code for trigger, code in codes if trigger == "error"]
        if errors and self.chance(0.1):
            self.used[f"{task.tag} error not drawn"] += 1
            task.throws = self.rng.choice(errors)
        return task, task

    def event(self, drawing, codes):
        escalations = [pair for pair in codes if pair[0] == "escalation"]
        others = [("", ""), ("timer", ""), ("message", f"c{next(self.ids)}")]
        trigger, code = self.rng.choice(escalations or others)
        side = "Catch" if trigger in ("timer", "message") else "Throw"
        self.used[f"intermediate {trigger or 'none'} event"] += 1
        event = self.shape(drawing, f"intermediate{side}Event", trigger=trigger, code=code)
        return event, event

    def gateways(self, drawing, codes):
        tag = self.rng.choice(["exclusiveGateway", "parallelGateway", "inclusiveGateway"])
        self.used[tag] += 1
        self.used[CROWDED_JOIN] += tag == "inclusiveGateway" and drawing in self.in_crowd
        inside = {"parallelGateway": self.in_parallel, "inclusiveGateway": self.in_inclusive}
        inside.get(tag, []).append(drawing)
        ends = self.branches(drawing, codes, self.shape(drawing, tag), self.shape(drawing, tag))
        inside.get(tag, [drawing]).pop()
        return ends

    def event_gateway(self, drawing, codes):
        self.used["eventBasedGateway"] += 1
        split = self.shape(drawing, "eventBasedGateway")
        merge = self.shape(drawing, "exclusiveGateway")
        for trigger in ("message", self.rng.choice(["message", "timer"])):
            code = f"c{next(self.ids)}"
            event = self.shape(drawing, "intermediateCatchEvent", trigger=trigger, code=code)
            self.join(drawing, split, event)
            self.between(drawing, event, merge, codes)
        return split, merge

    def between(self, drawing, source, target, codes):
        first, last = self.block(drawing, codes)
        self.join(drawing, source, first)
        self.join(drawing, last, target)

    def aside(self, drawing, source, codes, *, crowded=False, **end):
        """A path to an end event of its own."""
        self.used["end inside an inclusive block"] += drawing in self.in_inclusive
        self.in_crowd.append(drawing if crowded else None)
        self.path(drawing, source, codes, **end)
        self.in_crowd.pop()

    def exit(self, drawing, codes):
        ends = [("terminate", ""), ("", ""), *codes, *codes]
        if drawing in self.in_parallel:
            ends = [end for end in ends if end[0] in ("terminate", "error")]
        trigger, code = self.rng.choice(ends)
        self.used[f"{trigger or 'early'} end"] += 1
        choice, out = (self.shape(drawing, "exclusiveGateway") for _ in range(2))
        self.aside(drawing, choice, codes, kind="if", trigger=trigger, code=code)
        self.join(drawing, choice, out, "default")
        return choice, out

    def fork(self, drawing, codes):
        trigger = self.rng.choice(["", "", "terminate"])
        self.used.update(["parallel branch with its own end", *["terminate end"] * bool(trigger)])
        split = self.shape(drawing, "parallelGateway")
        self.aside(drawing, split, codes, crowded=drawing in self.in_cycle, trigger=trigger)
        first, last = self.block(drawing, codes)
        self.join(drawing, split, first)
        return split, last

    def crowded_join(self, drawing, _):
        self.used.update([CROWDED_JOIN, "inclusiveGateway"])
        tags = ("parallel", "exclusive", "inclusive")
        split, merge, join = (self.shape(drawing, f"{tag}Gateway") for tag in tags)
        for target in (merge, merge, join):
            task, _ = self.task(drawing, [])
            self.join(drawing, split, task)
            self.join(drawing, task, target)
        self.join(drawing, merge, join)
        return split, join

    def activity(self, drawing, codes):
        nested = self.chance(0.55)
        catchers = [
            self.catcher(can_be_thrown=nested) for _ in range(self.rng.choice([0, 1, 1, 2]))
        ]
        if nested:
            node = self.shape(drawing, self.rng.choice(["subProcess"] * 2 + ["callActivity"]))
            self.used[node.tag] += 1
            node.inner = self.scope(codes + self.thrown(catchers))
        else:
            node, _ = self.task(drawing, [])
            if self.chance(0.3):
                self.used[f"{node.tag} error"] += 1
                node.throws = f"c{next(self.ids)}"
                catchers.append({"trigger": "error", "code": node.throws, "interrupting": True})
        if self.chance(0.35):
            node.marker = self.rng.choice(["sequential", "parallel"])
            node.instances, node.ends_early = self.rng.choice([2, 2, 3]), self.chance(0.35)
            self.used.update(["multi-instance", f"{node.marker} multi-instance {node.tag}"])
            self.used["completion condition"] += node.ends_early
        return node, self.boundaries(drawing, node, catchers, codes)

    def boundaries(self, drawing, host, catchers, codes):
        """Returns the shape from which the flow goes on."""
        if not catchers:
            return host
        merge = self.shape(drawing, "exclusiveGateway")
        self.join(drawing, host, merge)
        for catcher in catchers:
            self.count_catcher("boundary event", catcher)
            event = self.shape(drawing, "boundaryEvent", host=host, **catcher)
            if catcher["interrupting"] and (drawing in self.in_parallel or self.chance(0.6)):
                self.between(drawing, event, merge, codes)
            else:
                self.aside(drawing, event, codes, crowded=not catcher["interrupting"])
        return merge

    def undoable(self, drawing, codes, undo):
        """Tasks with compensation handlers, a block, and a choice whether to go to `undo`."""
        self.used["compensation"] += 1
        tasks = [self.task(drawing, [])[0] for _ in range(self.rng.choice([1, 2]))]
        for task in tasks:
            event = self.shape(drawing, "boundaryEvent", host=task, trigger="compensate")
            tag = self.rng.choice(["userTask", "serviceTask"])
            event.handler = self.shape(drawing, tag, for_compensation=True)
        if len(tasks) == 2:
            self.join(drawing, *tasks)
        choice, out = (self.shape(drawing, "exclusiveGateway") for _ in range(2))
        self.between(drawing, tasks[-1], choice, codes)
        self.join(drawing, choice, undo, "if")
        self.join(drawing, choice, out, "default")
        return tasks[0], out

    def compensation(self, drawing, codes):
        self.used["compensation throw event"] += 1
        throw = self.shape(drawing, "intermediateThrowEvent", trigger="compensate")
        first, out = self.undoable(drawing, codes, throw)
        self.join(drawing, throw, out)
        return first, out

    def transaction(self, drawing, codes):
        self.used["transaction"] += 1
        inner = Drawing()
        node = self.shape(drawing, "transaction", inner=inner)
        start = self.shape(inner, "startEvent")
        first, out = self.undoable(inner, codes, self.shape(inner, "endEvent", trigger="cancel"))
        self.join(inner, start, first)
        self.join(inner, out, self.shape(inner, "endEvent"))
        cancel = {"trigger": "cancel", "interrupting": True}
        return node, self.boundaries(drawing, node, [cancel], codes)
