"""The one error that users are expected to meet, and one that stays inside the search."""


class InputError(ValueError):
    """A fault in a user's model, log or options. The message says where it is and how to fix it.

    The command line prints the message without a traceback and exits with 2.
    """


class OutOfBudget(Exception):
    """The optimum cannot be proven within the limits."""

    def __init__(self, reached: int) -> None:
        super().__init__(reached)
        self.reached = reached
        """No alignment that the search had yet to look at costs less."""
