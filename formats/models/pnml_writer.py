"""A net written as PNML."""

import re
from xml.sax.saxutils import escape, quoteattr

from ...alignment.errors import InputError
from ...alignment.net import PetriNet


def to_pnml(net: PetriNet) -> str:
    """In ProM's dialect, which pm4py reads too."""
    lines = [
        '<?xml version="1.0" encoding="UTF-8"?>',
        "<pnml>",
        '<net id="net" type="http://www.pnml.org/version-2009/grammar/pnmlcoremodel">',
        '<page id="page">',
    ]
    for place in net.places:
        tokens = _label("initialMarking", net.initial[place]) if place in net.initial else ""
        lines.append(f"<place id={quoteattr(place)}>{_label('name', place)}{tokens}</place>")
    arcs: list[tuple[str, str, int]] = []
    for t in net.transitions:
        if t.label and re.search("[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]", t.label):
            raise InputError(f"the activity {t.label!r} has a character that XML cannot hold.")
        lines.append(
            f"<transition id={quoteattr(t.id)}>{_label('name', t.label or t.id)}<toolspecific "
            f'tool="ProM" version="6.4" activity={quoteattr(t.label or "$invisible$")}/>'
            "</transition>"
        )
        arcs += [(place, t.id, weight) for place, weight in t.consumes.items()]
        arcs += [(t.id, place, weight) for place, weight in t.produces.items()]
    for number, (source, target, weight) in enumerate(arcs, 1):
        ends = f"source={quoteattr(source)} target={quoteattr(target)}"
        inscription = _label("inscription", weight) if weight > 1 else ""
        lines.append(f'<arc id="arc{number}" {ends}>{inscription}</arc>')
    lines += ["</page>", "<finalmarkings>"]
    for final in net.finals:
        places = (f"<place idref={quoteattr(p)}><text>{n}</text></place>" for p, n in final.items())
        lines.append(f"<marking>{''.join(places)}</marking>")
    return "\n".join([*lines, "</finalmarkings>", "</net>", "</pnml>", ""])


def _label(tag: str, value: object) -> str:
    text = escape(str(value), {"\r": "&#13;"})
    return f"<{tag}><text>{text}</text></{tag}>"
