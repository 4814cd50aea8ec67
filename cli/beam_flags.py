"""Telling Beam's own options from ours, and both from mistakes. Beam would ignore a mistake."""

import argparse
import difflib
from typing import NoReturn

from ..runners.beam_options import beam_option_parser


def split_beam_flags(
    parser: argparse.ArgumentParser, arguments: list[str]
) -> tuple[list[str], list[str], list[str]]:
    """The arguments that are the parser's, those that Python's Beam knows, and the others."""
    own = _actions(parser)
    ours: list[str] = []
    beams: list[str] = []
    others: list[str] = []
    beam_parser: argparse.ArgumentParser | None = None
    rest = list(arguments)
    while rest:
        argument = rest.pop(0)
        flag, has_value, _ = argument.partition("=")
        if argument == "--":
            ours += [argument, *rest]
            break
        if not flag.startswith("--") or flag in own or " " in flag:
            ours.append(argument)
            continue
        beam_parser = beam_parser or beam_option_parser()
        known = _actions(beam_parser)
        # Beam's options have underscores, so this can only be one of ours, mistyped.
        if flag not in known and "-" in flag[2:]:
            refuse_flag(parser, flag)
        takes_value = flag not in known or known[flag].nargs != 0
        if takes_value and not has_value and rest and not rest[0].startswith("--"):
            argument = f"{flag}={rest.pop(0)}"
        (beams if flag in known else others).append(argument)
    if beam_parser is not None:
        try:
            beam_parser.parse_args(beams)
        except (argparse.ArgumentError, ValueError) as error:
            parser.exit(2, f"alignstream: {error}\n")
    return ours, beams, others


def refuse_flag(parser: argparse.ArgumentParser, argument: str) -> NoReturn:
    flag = argument.partition("=")[0]
    near = difflib.get_close_matches(
        flag, [*_actions(parser), *_actions(beam_option_parser())], n=1
    )
    advice = f"Did you mean {near[0]}?" if near else "See `alignstream run --help`."
    parser.exit(2, f"alignstream: {flag} is no option of alignstream or of this runner. {advice}\n")


def _actions(parser: argparse.ArgumentParser) -> dict[str, argparse.Action]:
    return parser._option_string_actions  # pyright: ignore[reportPrivateUsage]
