"""The report as one file: its style, scripts and content in a page that may load nothing else."""

import base64
import hashlib
from importlib.resources import files
from string import Template

import orjson

from ..alignment.errors import InputError
from ..services import storage
from .scripts import link
from .shapes import PageData

# The BPMN renderer tries out DOMParser as it loads, which the policy refuses. Nothing needs it.
_NO_PARSER = "window.DOMParser = undefined;\n"


def page(content: PageData) -> bytes:
    is_live = "live" in content
    style = _read("report.css")
    libraries = ["dagre"]
    # The renderer takes 1 MB. A served page may get a BPMN model later.
    if is_live or any(model["diagrams"] for model in content.get("models", ())):
        libraries.append("bpmn-visualization")
    # The page is a copy of these libraries too, so it carries their licences.
    layout = _NO_PARSER + "\n".join(
        f"/* {name}\n{_read(f'{name}.LICENSE.txt')}*/\n{_read(f'{name}.min.js')}"
        for name in libraries
    )
    script = link("main", lambda name: _read(f"{name}.js"))
    policy = (
        f"default-src 'none'; script-src {_hash(layout)} {_hash(script)}; "
        f"style-src {_hash(style)}; img-src data:; base-uri 'none'; form-action 'none'; "
        "require-trusted-types-for 'script'; trusted-types 'none'"
    ) + ("; connect-src 'self'" if is_live else "")
    # Users' text is only ever here, as JSON. Without a "<" it cannot end its element.
    data = orjson.dumps(content).decode().replace("<", "\\u003c")
    parts = {"policy": policy, "style": style, "layout": layout, "script": script, "data": data}
    return Template(_read("report.html")).substitute(parts).encode()


def write_page(html: bytes, target: str, option: str) -> None:
    """`option` is what the user calls the target."""
    # A slip such as `--out orders.csv` must not cost anyone a log.
    if not target.lower().endswith((".html", ".htm")):
        raise InputError(f"{option} is {target}. Name a file that ends in .html.")
    try:
        # In one step: someone may be reloading the page while a job runs.
        with storage.create_whole(target) as stream:
            stream.write(html)
    except InputError:
        raise
    except Exception as error:  # Each file system has errors of its own.
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"cannot write {target}: {reason}. Name another file with {option}."
        ) from None


def _read(name: str) -> str:
    return files("alignstream.report").joinpath("page", name).read_text(encoding="utf-8")


def _hash(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
