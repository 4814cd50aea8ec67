"""What a user is told when Flink cannot be reached or fetched. tests/platform runs the real one."""

import json
import shutil
import socket
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from alignstream.alignment.errors import InputError
from alignstream.runners.flink import jars, options
from alignstream.runners.flink.rest import root_cause
from alignstream.runners.flink.submit import Submission
from tests.support.cli import alignstream
from tests.support.needs import ROOT


def run(*flags, streaming=False):
    Submission(list(flags), streaming=streaming)


@contextmanager
def answering(body):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.end_headers()
            self.wfile.write(body.encode())

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield f"127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.fixture
def tools(tmp_path, monkeypatch):
    """An empty PATH and cache, and a way to put a shell script on that PATH."""
    shell = shutil.which("sh")
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("ALIGNSTREAM_CACHE", str(tmp_path / "cache"))
    monkeypatch.delenv("JAVA_HOME", raising=False)

    def install(name, script):
        (tmp_path / name).write_text(f"#!{shell}\n{script}\n")
        (tmp_path / name).chmod(0o755)

    return install


@pytest.mark.slow
def test_an_unreachable_cluster_is_named(tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        done = alignstream(
            *("run", ROOT / "examples" / "order.pnml", ROOT / "examples" / "orders.csv"),
            *("--out", tmp_path / "out", "--runner", "flink", "--flink_master", address),
        )
    assert done.returncode == 2 and "Traceback" not in done.stderr
    assert address in done.stderr and "alignstream cluster start" in done.stderr


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("<html>", "no Flink cluster answers"),
        ("[]", "is not Flink"),
        (json.dumps({"flink-version": "1.20.3"}), "is Flink 1.20.3, and the job needs Flink 2.0"),
    ],
)
def test_another_server_or_version_is_refused(body, words):
    with answering(body) as address, pytest.raises(InputError, match=words):
        run("--flink_master", address)


@pytest.mark.parametrize("address", ["", ":8081", "localhost:port", "ftp://localhost", "[::1"])
def test_a_malformed_address_is_refused(address):
    with pytest.raises(InputError, match="is not HOST:PORT"):
        run(f"--flink_master={address}")


def test_each_missing_tool_is_named_with_its_mend(tools, monkeypatch, tmp_path):
    def refused(words):
        with pytest.raises(InputError, match=words):
            run()

    refused(r"java is not on the PATH\. Install a JDK 17")
    tools("java", """echo 'openjdk version "1.8.0_392"' >&2""")
    refused("is not Java 17 or later")
    tools("java", """echo 'openjdk version "17.0.1"' >&2""")
    refused(r"javac is not on the PATH\. Install a JDK 17")
    tools("javac", "exit 1")
    refused("apt install maven")
    tools("mvn", "echo '[ERROR] Could not find artifact'; exit 1")
    refused(r"(?s)settings\.xml.*Could not find artifact")
    assert not list((tmp_path / "cache").iterdir())
    monkeypatch.setenv("JAVA_HOME", str(tmp_path))
    refused("JAVA_HOME .* has no bin/java")


def test_a_jar_that_has_gone_from_the_cache_is_fetched_again(tools):
    fetches = []

    def fetch(folder):
        fetches.append((folder / "a.jar").write_text("jar"))

    (jars.cached("thing", fetch) / "a.jar").unlink()
    for _ in range(2):
        assert (jars.cached("thing", fetch) / "a.jar").read_text() == "jar"
    assert len(fetches) == 2


def test_the_runner_that_is_fetched_is_this_beams():
    import apache_beam

    pom = (ROOT / "runners" / "flink" / "pom.xml").read_text()
    assert f"<version>{apache_beam.__version__}</version>" in pom
    assert f"beam-runners-flink-{jars.FLINK_VERSION.rpartition('.')[0]}<" in pom


def test_the_users_options_win_over_ours(monkeypatch, tmp_path):
    java = {
        "checkpointing_interval": "INTEGER",
        "finish_bundle_before_checkpointing": "BOOLEAN",
        "flink_conf_dir": "STRING",
    }
    monkeypatch.setattr(jars, "runner_options", lambda: java)
    assert options.read_options([], streaming=True)["checkpointing_interval"] == 10_000
    assert "checkpointing_interval" not in options.read_options([], streaming=False)
    (tmp_path / "config.yaml").write_text("restart-strategy:\n  type: none\n")
    flags = "--checkpointing_interval=5 --max_cache_memory_usage_mb 0"
    flags += " --finish_bundle_before_checkpointing=false --flink_conf_dir"
    given = options.read_options([*flags.split(), str(tmp_path)], streaming=True)
    assert given["checkpointing_interval"] == 5 and given["max_cache_memory_usage_mb"] == 0
    assert given["finish_bundle_before_checkpointing"] is False
    assert options.job_config(given, {})["restart-strategy.type"] == "none"
    cluster = {"restart-strategy.type": "fixed-delay"}
    assert "restart-strategy.type" not in options.job_config({"streaming": True}, cluster)
    with pytest.raises(InputError, match="--requirements_file has no effect"):
        options.read_options(["--requirements_file", "r.txt"], streaming=False)


def test_a_stream_needs_a_place_for_checkpoints():
    with pytest.raises(InputError, match=r"Set execution\.checkpointing\.dir"):
        options.savepoint_folder({}, {})
    assert options.savepoint_folder({}, {"state.checkpoints.dir": "s3://b/"}) == "s3://b/savepoints"


def test_the_cause_of_a_failure_is_the_innermost_one():
    java = "java.lang.RuntimeException: outer\n\tat a.B.c(B.java:1)\nCaused by: {}\n\tat a.B.d(B)\n"
    assert root_cause(java.format("java.io.IOException: full")) == "java.io.IOException: full"
    python = (
        "java.lang.RuntimeException: Error received from SDK harness: "
        'Traceback (most recent call last):\n  File "a.py", line 1, in f\n    g()\n    ^^^\n'
        "ValueError: two\nlines\n"
    )
    assert root_cause(java.format(python)) == "ValueError: two\nlines"
