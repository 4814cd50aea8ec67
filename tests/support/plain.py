"""The yardstick: Dijkstra from scratch on the whole reachability graph, with no reduction."""

from collections import Counter
from heapq import heappop, heappush
from itertools import permutations


class TooLarge(Exception):
    pass


def key(marking):
    return tuple(sorted((place, n) for place, n in marking.items() if n))


def reachability_graph(transitions, initial, limit=400):
    graph, todo = {}, [key(initial)]
    while todo:
        marking = todo.pop()
        if marking in graph:
            continue
        if len(graph) == limit:
            raise TooLarge
        graph[marking], held = [], dict(marking)
        for transition in transitions:
            if all(held.get(place, 0) >= n for place, n in transition.consumes.items()):
                tokens = Counter(held)
                tokens.subtract(transition.consumes)
                tokens.update(transition.produces)
                graph[marking].append((transition.label, key(tokens)))
                todo.append(key(tokens))
    return graph


class Plain:
    def __init__(self, net, costs, limit=400):
        self.costs = costs
        self.graph = reachability_graph(net.transitions, net.initial, limit)
        self.initial = key(net.initial)
        self.finals = {key(final) for final in net.finals}
        self.can_finish = set(self.finals)
        while more := {
            marking
            for marking, arcs in self.graph.items()
            if marking not in self.can_finish and any(end in self.can_finish for _, end in arcs)
        }:
            self.can_finish |= more

    def prefix_costs(self, trace):
        return [self._cost(trace[: n + 1], self.can_finish) for n in range(len(trace))]

    def complete_cost(self, trace):
        return self._cost(trace, self.finals)

    def cheapest_run(self):
        return self._cost([], self.finals, [self.initial])

    def _cost(self, trace, goals, starts=None):
        starts = starts or (self.graph if self.costs.free_start else [self.initial])
        heap, done = sorted((0, 0, marking) for marking in starts), set()
        while True:
            cost, i, marking = heappop(heap)
            if i == len(trace) and marking in goals:
                return cost
            if (i, marking) in done:
                continue
            done.add((i, marking))
            if i < len(trace):
                heappush(heap, (cost + self.costs.of_log_move(trace[i]), i + 1, marking))
            for label, target in self.graph[marking]:
                heappush(heap, (cost + self.costs.of_model_move(label), i, target))
                if i < len(trace) and label == trace[i]:
                    heappush(heap, (cost, i + 1, target))

    def best_order_costs(self, ties):
        """The least prefix cost after each tie, and the least complete cost, over every order."""
        traces, costs = [()], []
        for tie in ties:
            traces = [(*trace, *order) for trace in traces for order in set(permutations(tie))]
            costs.append(min(self._cost(trace, self.can_finish) for trace in traces))
        return costs, min(map(self.complete_cost, traces))
