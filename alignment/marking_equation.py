"""The paper's heuristic: the marking equation of the rest of a trace, as an LP or an ILP."""

import math
from collections import Counter
from collections.abc import Sequence

from .game import Marking, TokenGame
from .space import Activity


class MarkingEquation:
    """A lower bound on the cost of consuming some events from a marking.

    The paper has variables for each event, but its trace constraints say only that each event
    gets one move. So events with the same label are counted together, which gives the same
    optimum from one program for all states. The current marking, which the printed form leaves
    out, is the right-hand side of the place constraints.
    """

    def __init__(self, game: TokenGame, *, integer: bool) -> None:
        import pulp

        self.solved = 0
        self._game = game
        self._solver = pulp.HiGHS(msg=False, threads=1, gapRel=0)
        self._optimal = pulp.LpStatusOptimal
        self._problem = problem = pulp.LpProblem("marking_equation", pulp.LpMinimize)

        def variable(name: str) -> pulp.LpVariable:
            return problem.add_variable(name, 0, cat="Integer" if integer else "Continuous")

        labels = sorted({step.label for step in game.steps if step.label is not None})
        log_moves = {label: variable(f"log{n}") for n, label in enumerate(labels)}
        moves_by_label: dict[str, list[pulp.LpVariable]] = {
            label: [log_moves[label]] for label in labels
        }
        flows: dict[int, list[pulp.LpAffineExpression]] = {}
        model_costs: list[pulp.LpAffineExpression] = []
        for t, step in enumerate(game.steps):
            firings = variable(f"model{t}")
            model_costs.append(step.cost * firings)
            if step.label is not None:
                moves_by_label[step.label].append(variable(f"sync{t}"))
                firings = firings + moves_by_label[step.label][-1]
            for p, change in step.change.items():
                flows.setdefault(p, []).append(change * firings)

        log_costs = [game.costs.of_log_move(label) * log_moves[label] for label in labels]
        problem += pulp.lpSum(model_costs + log_costs)
        self._events = {label: pulp.lpSum(moves) == 0 for label, moves in moves_by_label.items()}
        self._places = {p: pulp.lpSum(terms) >= 0 for p, terms in flows.items()}
        for constraint in (*self._events.values(), *self._places.values()):
            problem += constraint

    def __call__(self, marking: Marking, events: Sequence[Activity]) -> int:
        unknown = sum(activity.cost for activity in events if not activity.transitions)
        counts = Counter(activity.name for activity in events if activity.transitions)
        if not counts:
            return unknown
        for label, constraint in self._events.items():
            constraint.changeRHS(counts[label])
        for p, constraint in self._places.items():
            constraint.changeRHS(-self._game.tokens(marking, p))
        self.solved += 1
        if self._problem.solve(self._solver) != self._optimal:
            # Log moves always give a solution, so the solver failed. This is still a lower bound.
            return unknown
        # Costs are whole numbers, so the bound may be rounded up, less the solver's tolerance.
        value = self._problem.objective.value() or 0
        return unknown + math.ceil(value - 1e-6 * max(1, value))
