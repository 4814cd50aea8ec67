"""Print a script that completes alignstream's commands and options in your shell."""

import argparse
from importlib import import_module
from typing import Any

from .main import top_parser

_PATHS = {"MODEL": "FILE", "LOG": "FILE", "FILE": "FILE", "DIR": "DIRECTORY"}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = 'For bash, add this line to ~/.bashrc: eval "$(alignstream completion bash)"'
    parser.add_argument("shell", choices=("bash", "zsh"), help="the shell to write the script for")


def execute(args: argparse.Namespace) -> int:
    shtab: Any = import_module("shtab")
    parser = top_parser(with_options=True)
    _complete_paths(parser, shtab)
    print(shtab.complete(parser, args.shell))
    return 0


def _complete_paths(parser: Any, shtab: Any) -> None:
    for action in parser._actions:
        if action.metavar in _PATHS:
            action.complete = getattr(shtab, _PATHS[action.metavar])
        if action.nargs == argparse.PARSER:
            for command in action.choices.values():
                _complete_paths(command, shtab)
