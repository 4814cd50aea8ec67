"""What a search has proved when its budget runs out."""

import json
from unittest.mock import patch

import pytest

from alignstream.alignment import Costs, completion
from alignstream.alignment.aligner import Aligner
from alignstream.schemas.search_journal import SearchJournal
from tests.alignment.forcing import WAYS, forced
from tests.support.plain import Plain
from tests.support.random_nets import for_seeds, net_of, random_problem


def restored(aligner, trace, parts):
    journal = SearchJournal(aligner.search())
    for name in trace:
        journal.search.append(aligner.space.activity(name))
    journal.read(json.loads(json.dumps(parts)))
    return journal


def holds_the_optimum_between_its_bounds(aligner, plain, trace):
    calm, journal, parts, least = aligner.search(), SearchJournal(aligner.search()), [], 0
    for n, optimum in enumerate(plain.prefix_costs(trace), 1):
        activity = aligner.space.activity(trace[n - 1])
        result = calm.extend(activity)
        assert least <= calm.cost_at_least <= optimum <= result.cost
        least = calm.cost_at_least
        assert least == result.cost or not result.exact
        journal.search.extend(activity)
        parts.append(journal.write())
        journal = restored(aligner, trace[:n], parts)
        assert journal.search.cost_at_least == least
    for search in (calm, journal.search):
        whole = search.finish()
        assert least <= search.cost_at_least <= plain.complete_cost(trace) <= whole.cost
        assert search.cost_at_least == whole.cost or not search.exact
    assert journal.search.cost_at_least == calm.cost_at_least


@for_seeds(400)
def test_with_few_states(seed):
    net, costs, traces = random_problem(seed)
    with forced([*WAYS][seed % len(WAYS)]):
        aligner = Aligner(net, costs, None, "lazy", 1 + seed % 29)
        for trace in traces:
            holds_the_optimum_between_its_bounds(aligner, Plain(net, costs), trace)


@for_seeds(200)
def test_with_little_work_to_tell_whether_a_marking_can_finish(seed):
    net, costs, traces = random_problem(seed)
    with forced("finishing searched one by one"):
        aligner = Aligner(net, costs, None, "lazy", 1000)
        with patch.object(aligner.space.completions, "_max_work", completion.MAX_WORK // 5000):
            for trace in traces:
                holds_the_optimum_between_its_bounds(aligner, Plain(net, costs), trace)


@pytest.mark.slow
@pytest.mark.parametrize("refresh", ["lazy", "eager"])
@for_seeds(20)
def test_in_the_papers_searches(refresh, seed):
    net, costs, (trace,) = random_problem(seed, 1)
    aligner = Aligner(net, costs, "lp", refresh, 5 + 2 * seed)
    holds_the_optimum_between_its_bounds(aligner, Plain(net, costs), trace)


def test_events_that_the_model_lacks_raise_it():
    aligner = Aligner(net_of(("a", "i", "i"), ("b", "i", "o")), Costs(), None, "lazy", 1)
    search = aligner.search()
    results = [search.extend(aligner.space.activity(name)) for name in "aaxax"]
    assert (results[1].exact, search.cost_at_least) == (False, 2)
