"""Input past each limit is refused by the real command, with its address space capped at 1 GB."""

import gzip
import resource
import sys
import zipfile

import pytest

from tests.support.cli import alignstream
from tests.support.inputs import INPUTS, write
from tests.support.needs import require

MB = 1 << 20
ORDER = (INPUTS / "order.pnml").read_bytes()


def endless(start, filler):
    """Two gigabytes, if read to the end: gzip members follow each other."""
    return gzip.compress(start) + gzip.compress(filler * (MB // len(filler)), 1) * 2048


def numbered(template, count):
    return b"".join(template % number for number in range(count))


def in_page(content):
    return ORDER.replace(b"</page>", content + b"</page>")


LAUGHS = b"".join(b'<!ENTITY e%d "%s">' % (n + 1, b"&e%d;" % n * 10) for n in range(10))
MODELS = {
    "size": (lambda: endless(b"<pnml><net>", b"text "), "limit of 32 MB"),
    "elements": (lambda: endless(b"<pnml>", b"<a/>"), "limit of 1,000,000 elements"),
    "depth": (lambda: endless(b"<pnml>", b"<page>"), "deeper than the limit of 200"),
    "tag": (lambda: endless(b'<pnml a="', b"x"), "tag is longer than the limit"),
    "nodes": (lambda: in_page(numbered(b'<place id="p%d"/>', 20_000)), "limit is 20,000"),
    "tokens": (lambda: ORDER.replace(b">1<", b">1000001<"), "limit of 1,000,000 tokens"),
    "digits": (lambda: ORDER.replace(b">1<", b">%s<" % (b"9" * MB)), "limit of 1,000,000 tokens"),
    "entities": (
        lambda: b'<!DOCTYPE pnml [<!ENTITY e0 "x">%s]><pnml>&e10;</pnml>' % LAUGHS,
        "never expanded",
    ),
    "BPMN nodes": (
        lambda: (
            b"<definitions><process>%s</process></definitions>"
            % numbered(b'<task id="t%d"/>', 20_000)
        ),
        "limit of 20,000 nodes",
    ),
    "tree depth": (
        lambda: (
            b'<ptml><processTree root="0">%s</processTree></ptml>'
            % b"".join(
                b'<xor id="%d"/><parentsNode sourceId="%d" targetId="%d"/>' % (n, n, n + 1)
                for n in range(5000)
            )
        ),
        "deeper than the limit of 200",
    ),
}
LOGS = {
    "CSV line": (lambda: endless(b"case,activity\nA,", b"x"), "line 2: the line is longer"),
    "CSV field": (lambda: b"case,activity\nA," + b"x" * 10_001, "the limit is 10,000"),
    "CSV quotes": (lambda: b"case,activity\n" + b'a","\n' * 200_000, "do not pair up"),
    "JSON line": (lambda: endless(b'{"case": "', b"x"), "line 1: the line is longer"),
    "JSON object": (lambda: endless(b'[{"case": [', b"1,\n"), "past the limit"),
    "XES depth": (lambda: endless(b"<log><trace><event>", b'<list key="k">'), "limit of 200"),
    "XES value": (lambda: endless(b'<log><string value="', b"x"), "tag is longer than the limit"),
    "XES event": (lambda: endless(b"<log><trace><event>", b" "), "past the limit on size"),
}


def refusal(*paths):
    require(sys.platform == "linux", "only Linux enforces a cap on the address space")
    result = alignstream(
        "check",
        *paths,
        env={"OPENBLAS_NUM_THREADS": "1"},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (1 << 30, 1 << 30)),
        timeout=120,
    )
    assert result.returncode == 2 and "Traceback" not in result.stderr, result.stderr
    return result.stderr


@pytest.mark.slow
@pytest.mark.parametrize("limit", MODELS)
def test_models(tmp_path, limit):
    make, words = MODELS[limit]
    assert words in refusal(write(tmp_path, make()))


@pytest.mark.slow
@pytest.mark.parametrize("limit", LOGS)
def test_logs(tmp_path, limit):
    make, words = LOGS[limit]
    assert words in refusal(INPUTS / "order.pnml", write(tmp_path, make()))


@pytest.mark.parametrize("part", ["xl/sharedStrings.xml", "xl/worksheets/sheet1.xml"])
def test_workbooks(tmp_path, part):
    with zipfile.ZipFile(tmp_path / "log", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book:
        book.writestr("[Content_Types].xml", "")
        with book.open(part, "w") as content:
            for _ in range(130):
                content.write(b"x" * MB)
    assert "past the limit" in refusal(INPUTS / "order.pnml", tmp_path / "log")
