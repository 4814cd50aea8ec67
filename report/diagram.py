"""A BPMN file cut down to what its drawing needs.

A model may hold scripts, addresses and notes that a report's readers should not get. So only the
kinds of element, their ids and their places go to the renderer. Names go beside it, as JSON.
"""

import logging
from xml.etree.ElementTree import Element, SubElement, TreeBuilder, tostring
from xml.parsers import expat

from ..results.case import Model
from .shapes import DataShape, Diagram

_log = logging.getLogger(__name__)

_LEFT_OUT = frozenset(
    {"extensionElements", "documentation", "script", "import", "BPMNLabelStyle", "ioSpecification"}
)
_TEXT_KEPT = frozenset({"flowNodeRef", "eventDefinitionRef"})
_ATTRIBUTES = frozenset(
    """id bpmnElement processRef sourceRef targetRef attachedToRef calledElement default x y width
    height isExpanded isHorizontal isMarkerVisible isInterrupting isSequential isForCompensation
    cancelActivity triggeredByEvent parallelMultiple instantiate eventGatewayType categoryValueRef
    associationDirection messageVisibleKind""".split()  # noqa: SIM905
)


def diagrams(model: Model) -> list[Diagram]:
    """The file's diagrams that show a step of the net, the one with the most steps first."""
    if model.diagram is None or model.net is None:
        return []
    try:
        root = _parse(model.diagram)
        names: dict[str, str] = {}
        bare = _bare(root, names)
    except (expat.ExpatError, ValueError, RecursionError) as error:
        _log.warning(f"models/{model.name}.bpmn is damaged ({error}), so its net is drawn instead.")
        return []
    categories = {value.get("id"): value.get("value") for value in root.iter("categoryValue")}
    for group in root.iter("group"):
        if name := categories.get(_local(group.get("categoryValueRef", ""))):
            names[group.get("id", "")] = name
    steps = {model.element(t.id) for t in model.net.transitions if t.label is not None}
    drawings = bare.findall("BPMNDiagram")
    for drawing in drawings:
        bare.remove(drawing)
    found: list[tuple[int, Diagram]] = []
    for drawing in drawings:
        shown = {part.get("bpmnElement", "") for part in drawing.iter()}
        if steps & shown:
            # The renderer draws a file's first diagram only.
            bare.append(drawing)
            xml = tostring(bare, encoding="unicode")
            bare.remove(drawing)
            subjects = [plane.get("bpmnElement", "") for plane in drawing]
            title = next(filter(None, map(names.get, [*subjects, drawing.get("id", "")])), "")
            named = [(element, names[element]) for element in sorted(shown & names.keys())]
            diagram = Diagram(title=title, xml=xml, names=named, data=_data(root, drawing))
            found.append((len(steps & shown), diagram))
    return [diagram for _, diagram in sorted(found, key=lambda pair: -pair[0])]


def _data(root: Element, drawing: Element) -> list[DataShape]:
    """Data objects, data stores and their arrows. The renderer leaves those to the page."""
    elements = {element.get("id"): element for element in root.iter()}
    found: list[DataShape] = []
    for part in drawing.iter():
        element = elements.get(part.get("bpmnElement", ""))
        if element is not None and element.tag.startswith("data"):
            defined = elements.get(element.get("dataObjectRef") or element.get("dataStoreRef", ""))
            name = element.get("name") or (defined is not None and defined.get("name")) or ""
            points = [place.attrib for place in part if place.tag in ("Bounds", "waypoint")]
            found.append({"kind": element.tag, "name": name, "points": points})
    return found


def _parse(document: bytes) -> Element:
    """Tags lose their prefixes, as they do in the renderer. No entity is ever expanded."""

    def refuse(*_: object) -> None:
        raise ValueError("it declares an entity")

    builder, parser = TreeBuilder(), expat.ParserCreate("utf-8")
    parser.EntityDeclHandler = refuse
    parser.StartElementHandler = lambda tag, attributes: builder.start(_local(tag), attributes)
    parser.EndElementHandler = lambda tag: builder.end(_local(tag))
    parser.CharacterDataHandler = builder.data
    parser.Parse(document, True)
    return builder.close()


def _bare(element: Element, names: dict[str, str]) -> Element:
    kept = {name: _local(value) for name, value in element.items() if name in _ATTRIBUTES}
    bare = Element(element.tag, kept)
    name = element.findtext("text") if element.tag == "textAnnotation" else element.get("name")
    if name and "id" in kept:
        names[kept["id"]] = name
    if element.tag in _TEXT_KEPT:
        bare.text = _local((element.text or "").strip())
    for child in element:
        if child.tag == "conditionExpression":
            SubElement(bare, child.tag).text = "true"  # It gives its flow a mark.
        elif child.tag not in _LEFT_OUT:
            bare.append(_bare(child, names))
    return bare


def _local(name: str) -> str:
    return name.rpartition(":")[2]
