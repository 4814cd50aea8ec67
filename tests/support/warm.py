"""The command in a process of its own, forked from one that has already imported Beam."""

import multiprocessing
import os
import sys
import tempfile
from pathlib import Path
from subprocess import CompletedProcess

from alignstream.cli.main import main


def alignstream(*arguments, cwd=None):
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["alignstream.pipeline.launch"])
    with tempfile.TemporaryDirectory() as folder:
        streams = [Path(folder, name) for name in ("stdout", "stderr")]
        process = context.Process(target=_run, args=(list(map(str, arguments)), streams, cwd))
        process.start()
        try:
            process.join()
        finally:
            process.kill()
        return CompletedProcess(arguments, process.exitcode, *(s.read_text() for s in streams))


def _run(arguments, streams, cwd):
    os.chdir(cwd or os.curdir)
    for descriptor, path in enumerate(streams, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT), descriptor)
    sys.exit(main(arguments))
