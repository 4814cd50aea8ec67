"""The one error that users are expected to meet."""


class InputError(ValueError):
    """A fault in a user's model, log or options. The message says where it is and how to fix it.

    The command line prints the message without a traceback and exits with 2.
    """
