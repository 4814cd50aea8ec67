"""Writes a model as BPMN that an engine can deploy. Its expressions call Dice.java."""

NAMESPACES = {
    "camunda": "http://camunda.org/schema/1.0/bpmn",
    "flowable": "http://flowable.org/bpmn",
}
WAITS = {
    "camunda": {"before": "asyncBefore", "after": "asyncAfter"},
    "flowable": {"before": "async", "after": "asyncLeave"},
}


def element(tag, body="", **attributes):
    listed = "".join(f' {name}="{value}"' for name, value in attributes.items() if value)
    return f"<{tag}{listed}>{body}</{tag}>\n" if body else f"<{tag}{listed}/>\n"


class Document:
    def __init__(self, model, engine):
        self.engine, self.roots, self.expanded = engine, [], []
        self.process("main", model.top)

    def xml(self):
        namespaces = {
            "xmlns": "http://www.omg.org/spec/BPMN/20100524/MODEL",
            "xmlns:di": "http://www.omg.org/spec/BPMN/20100524/DI",
            "xmlns:dc": "http://www.omg.org/spec/DD/20100524/DC",
            f"xmlns:{self.engine}": NAMESPACES[self.engine],
        }
        body = "".join(dict.fromkeys(self.roots)) + self.diagram()
        return element("definitions", f"\n{body}", **namespaces, targetNamespace="t")

    def diagram(self):
        bounds = element("dc:Bounds", x="0", y="0", width="100", height="100")
        shapes = "".join(
            element("di:BPMNShape", bounds, bpmnElement=node.id, isExpanded="true")
            for node in self.expanded
        )
        plane = element("di:BPMNPlane", shapes, bpmnElement="main")
        return element("di:BPMNDiagram", plane) if shapes else ""

    def process(self, key, drawing):
        self.roots.append(element("process", self.scope(drawing), id=key, isExecutable="true"))

    def scope(self, drawing):
        parts = [self.node(node, drawing) for node in drawing.shapes]
        parts += [self.flow(arrow, drawing) for arrow in drawing.arrows]
        parts += [
            element(
                "association",
                id=f"a{node.id}",
                sourceRef=node.id,
                targetRef=node.handler.id,
                associationDirection="One",
            )
            for node in drawing.shapes
            if node.handler
        ]
        return "\n" + "".join(parts)

    def flow(self, arrow, drawing):
        condition = ""
        if arrow.kind == "if":
            out = [a for a in drawing.arrows if a.source is arrow.source]
            tested = [a for a in out if a.kind == "if"]
            arguments = f"{tested.index(arrow)}, {len(tested)}, {str(out != tested).lower()}"
            condition = element("conditionExpression", f"${{dice.takes({arguments})}}")
        ends = {"sourceRef": arrow.source.id, "targetRef": arrow.target.id}
        return element("sequenceFlow", condition, id=arrow.id, **ends)

    def node(self, node, drawing):
        defaults = (a.id for a in drawing.arrows if a.source is node and a.kind == "default")
        attributes = {
            "id": node.id,
            "name": node.name,
            "default": next(defaults, ""),
            "attachedToRef": node.host and node.host.id,
            "triggeredByEvent": "true" * (node.trigger == "event"),
            "isForCompensation": "true" * node.for_compensation,
            **{f"{self.engine}:{WAITS[self.engine][side]}": "true" for side in node.waits},
        }
        if node.code and node.tag in ("boundaryEvent", "startEvent"):
            switch = "cancelActivity" if node.host else "isInterrupting"
            attributes[switch] = str(node.interrupting).lower()
        if node.tag == "serviceTask":
            attributes[f"{self.engine}:expression"] = f"${{dice.serve('{node.throws}')}}"
        body = self.user_error(node) + self.definition(node) + self.instances(node)
        if node.tag == "callActivity":
            attributes["calledElement"] = f"called_{node.id}"
            self.process(f"called_{node.id}", node.inner)
        elif node.inner:
            self.expanded.append(node)
            body += self.scope(node.inner)
        return element(node.tag, body, **attributes)

    def user_error(self, node):
        """Camunda.java reads the code and reports the error. In Flowable only a listener can."""
        if node.tag != "userTask" or not node.throws:
            return ""
        if self.engine == "camunda":
            return element("documentation", node.throws)
        call = f"${{driver.mayThrow('{node.throws}')}}"
        listener = element("flowable:taskListener", event="complete", delegateExpression=call)
        return element("extensionElements", listener)

    def definition(self, node):
        kind = node.trigger
        if kind in ("", "event"):
            return ""
        if kind == "timer":
            return element("timerEventDefinition", element("timeDuration", "P1D"))
        if node.code:
            code = {f"{kind}Code": node.code * (kind != "message")}
            self.roots.insert(0, element(kind, id=node.code, name=node.code, **code))
        return element(f"{kind}EventDefinition", **{f"{kind}Ref": node.code})

    def instances(self, node):
        if not node.marker:
            return ""
        body = element("loopCardinality", str(node.instances))
        body += element("completionCondition", "${dice.flip()}") * node.ends_early
        sequential = str(node.marker == "sequential").lower()
        return element("multiInstanceLoopCharacteristics", body, isSequential=sequential)
