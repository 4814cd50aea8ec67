"""Print a script that completes alignstream's commands and options in your shell."""

import argparse
from typing import Any

import shtab

from .main import top_parser

_PATHS = {"MODEL": shtab.FILE, "LOG": shtab.FILE, "FILE": shtab.FILE, "DIR": shtab.DIRECTORY}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = 'For bash, add this line to ~/.bashrc: eval "$(alignstream completion bash)"'
    parser.add_argument("shell", choices=("bash", "zsh"), help="the shell to write the script for")


def execute(args: argparse.Namespace) -> int:
    parser = top_parser(with_options=True)
    _complete_paths(parser)
    print(shtab.complete(parser, args.shell))
    return 0


def _complete_paths(parser: Any) -> None:
    for action in parser._actions:
        if action.metavar in _PATHS:
            action.complete = _PATHS[action.metavar]
        if action.nargs == argparse.PARSER:
            for command in action.choices.values():
                _complete_paths(command)
