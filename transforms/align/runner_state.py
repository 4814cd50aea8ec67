"""Two things that Beam's state API does not offer, taken from the private side of its bags.

On a runner whose bags are of another kind, there is no token and Beam commits by itself.
"""

from collections.abc import Iterable
from typing import Any

from ...alignment.errors import InputError

EARLY_TIMERS = (
    "Beam's FnApiRunner cannot run a stream: it fires timers before their time, which would close "
    "running cases. Use PrismRunner, BundleBasedDirectRunner or FlinkRunner."
)


def cache_token(bag: object) -> object | None:
    """The runner's promise that its state is as this worker left it, for as long as the token stays
    the same. A runner changes it when a bundle has failed or keys have moved."""
    handler = getattr(bag, "_state_handler", None)
    if handler is None:
        return getattr(bag, "cache_token", None)
    return getattr(getattr(handler, "_context", None), "user_state_cache_token", None)


def commit_together(bags: Iterable[Any]) -> None:
    """Send the writes of all bags, and only then wait for them.

    Beam waits for each bag before it sends the next, and does not look at the answers.
    """
    answers: list[Any] = []
    for bag in bags:
        if (handler := getattr(bag, "_state_handler", None)) is None:
            continue
        if bag._cleared:
            answers.append(handler.clear(bag._state_key))
        if bag._added_elements:
            coder = bag._value_coder.get_impl()
            answers.append(handler.extend(bag._state_key, coder, bag._added_elements))
        bag._cleared, bag._added_elements = False, []
    for answer in answers:
        if (response := answer.get()) is None:
            # Only its state answers so. DirectRunner may choose it after the pipeline is built.
            raise InputError(EARLY_TIMERS)
        if error := response.error:
            raise RuntimeError(f"the runner could not write a case's state: {error}")
