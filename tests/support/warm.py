"""The command in a process of its own, forked from one that has already imported Beam."""

import multiprocessing
import os
import signal
import sys
import tempfile
from contextlib import AbstractContextManager
from pathlib import Path
from subprocess import CompletedProcess

from alignstream.cli.main import main
from tests.support.live import until


class Job(AbstractContextManager):
    """The command, started. `said` is all that it has printed so far."""

    def __init__(self, *arguments, cwd=None):
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload(["alignstream.pipeline.launch", __name__])
        self._said = ""
        self._folder = tempfile.TemporaryDirectory()
        self.streams = [Path(self._folder.name, name) for name in ("stdout", "stderr")]
        for stream in self.streams:
            stream.touch()
        words = list(map(str, arguments))
        self.process = context.Process(target=_run, args=(words, self.streams, cwd))
        self.process.start()

    @property
    def said(self):
        return self._said or "".join(stream.read_text() for stream in self.streams)

    def until(self, condition):
        until(lambda: condition() or not self.process.is_alive())
        assert condition(), self.said

    def until_said(self, text):
        self.until(lambda: text in self.said)

    def stop(self, number=signal.SIGINT, check=True):
        assert self.process.is_alive(), self.said
        os.kill(self.process.pid, number)
        self.process.join(60)
        assert self.process.exitcode in (0, -signal.SIGKILL) or not check, self.said

    def __exit__(self, *_):
        self.process.kill()
        self.process.join()
        self._said = self.said or " "
        self._folder.cleanup()


def alignstream(*arguments, cwd=None):
    with Job(*arguments, cwd=cwd) as job:
        job.process.join()
        printed = (stream.read_text() for stream in job.streams)
        return CompletedProcess(arguments, job.process.exitcode, *printed)


def _run(arguments, streams, cwd):
    os.chdir(cwd or os.curdir)
    for descriptor, path in enumerate(streams, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT), descriptor)
    sys.exit(main(arguments))
