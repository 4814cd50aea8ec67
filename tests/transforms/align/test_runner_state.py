"""Beam's own bags, on a runner that answers as the test says."""

from types import SimpleNamespace

import pytest
from apache_beam.coders import BytesCoder
from apache_beam.portability.api import beam_fn_api_pb2
from apache_beam.runners.worker.bundle_processor import SynchronousBagRuntimeState

from alignstream.transforms.align.runner_state import commit_together


class Runner:
    def __init__(self, refused=None):
        self.calls, self._refused = [], refused

    def clear(self, key):
        return self._request(f"clear {key}")

    def extend(self, key, _coder, _elements):
        return self._request(f"extend {key}")

    def _request(self, request):
        def answer():
            self.calls.append("wait")
            error = "disk full" if request == self._refused else ""
            return beam_fn_api_pb2.StateResponse(error=error)

        self.calls.append(request)
        return SimpleNamespace(get=answer)


def written_bags(runner):
    bags = [SynchronousBagRuntimeState(runner, key, BytesCoder()) for key in "ab"]
    bags[0].clear()
    for bag in bags:
        bag.add(b"chunk")
    return bags


def test_all_writes_are_sent_once_before_any_is_waited_for():
    commit_together(bags := written_bags(runner := Runner()))
    for bag in bags:
        bag.commit()
    assert runner.calls == ["clear a", "extend a", "extend b", "wait", "wait", "wait"]


@pytest.mark.parametrize("refused", ["clear a", "extend a", "extend b"])
def test_a_refused_write_fails_the_bundle(refused):
    with pytest.raises(RuntimeError, match="could not write a case's state: disk full"):
        commit_together(written_bags(Runner(refused)))
