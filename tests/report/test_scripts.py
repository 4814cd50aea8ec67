"""Linking the page's modules. `make lint` checks the modules themselves."""

from graphlib import CycleError

import pytest

from alignstream.report.scripts import link


@pytest.mark.slow
def test_modules_run_once_in_order_and_share_only_their_exports(browser):
    modules = {
        "main": 'import {\n  b as two,\n} from "./b.js";\nimport { seen } from "./a.js";\n'
        "window.found = [two(), seen, typeof own];",
        "a": 'const own = "a";\nexport const seen = [own];',
        "b": 'import { seen } from "./a.js";\nconst own = "b";\nseen.push(own);\n'
        "export function b() { return 2; }",
    }
    page = browser.new_page()
    page.add_script_tag(content=link("main", modules.__getitem__))
    assert page.evaluate("[found, typeof seen]") == [[2, ["a", "b"], "undefined"], "undefined"]


@pytest.mark.parametrize(
    "line", ["export let n = 0;", "export default 1;", 'import * as a from "./a.js";']
)
def test_a_form_that_would_be_linked_wrongly_is_refused(line):
    with pytest.raises(ValueError, match=r"main\.js has a form"):
        link("main", lambda _: line)


def test_a_circle_is_refused():
    with pytest.raises(CycleError):
        link("main", lambda _: 'import { a } from "./main.js";')
