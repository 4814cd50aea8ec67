"""The page's ES modules as one script, since a single file has nothing to import from.

Each module becomes a function with a scope of its own, which returns its exports. That is right for
the few forms that the page uses, and any other form is refused.
"""

import re
from collections.abc import Callable
from graphlib import TopologicalSorter

_IMPORT = re.compile(r'^import (\{[\w\s,]*\}) from "\./(\w+)\.js";$', re.M)
# Not `export let`: an importer gets the value once, and would miss a later one.
_EXPORT = re.compile(r"^export (?=(?:const|function|async function) (\w+))", re.M)
_OTHER = re.compile(r"^(?:import|export)\b.*", re.M)


def link(entry: str, read: Callable[[str], str]) -> str:
    """The module `entry`, after all that it imports. `read` gives a module's text by its name."""
    texts: dict[str, str] = {}
    imports: dict[str, list[str]] = {}
    waiting = [entry]
    while waiting:
        if (name := waiting.pop()) not in texts:
            texts[name] = read(name)
            imports[name] = [module for _, module in _IMPORT.findall(texts[name])]
            waiting += imports[name]
    ordered = TopologicalSorter(imports).static_order()
    body = "".join(_as_function(name, texts[name]) for name in ordered)
    return f'"use strict";\n{{\n{body}}}\n'


def _as_function(name: str, text: str) -> str:
    exports = ", ".join(_EXPORT.findall(text))
    body = _EXPORT.sub("", _IMPORT.sub(_as_constants, text))
    if other := _OTHER.search(body):
        raise ValueError(f"{name}.js has a form of import or export that is not linked: {other[0]}")
    return f"const ${name} = (() => {{\n{body}\nreturn {{ {exports} }};\n}})();\n"


def _as_constants(found: re.Match[str]) -> str:
    return f"const {found[1].replace(' as ', ': ')} = ${found[2]};"
