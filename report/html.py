"""The report as one file: its style, scripts and content in a page that may load nothing else."""

import base64
import hashlib
from importlib.resources import files
from string import Template
from typing import Any

import orjson

_SCRIPTS = ("elements", "layout", "viewer", "net", "charts", "overview", "cases", "case", "main")


def page(content: dict[str, Any]) -> bytes:
    style = _read("report.css")
    # The page is a copy of dagre too, so it carries dagre's licence.
    layout = f"/* dagre\n{_read('dagre.LICENSE.txt')}*/\n{_read('dagre.min.js')}"
    script = "\n".join(['"use strict";', *(_read(f"{name}.js") for name in _SCRIPTS)])
    policy = (
        f"default-src 'none'; script-src {_hash(layout)} {_hash(script)}; "
        f"style-src {_hash(style)}; img-src data:; base-uri 'none'; form-action 'none'; "
        "require-trusted-types-for 'script'; trusted-types 'none'"
    )
    # Users' text is only ever here, as JSON. Without a "<" it cannot end its element.
    data = orjson.dumps(content).decode().replace("<", "\\u003c")
    parts = {"policy": policy, "style": style, "layout": layout, "script": script, "data": data}
    return Template(_read("report.html")).substitute(parts).encode()


def _read(name: str) -> str:
    return files("alignstream.report").joinpath("page", name).read_text(encoding="utf-8")


def _hash(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
