"""Say whether a model is a sound workflow net, how a log would be read, and how their activities
compare. Exits with 0 whatever the verdict, and with 2 if an input cannot be read."""

import argparse

from ..pipeline.model import (
    about_rule_activities,
    open_models,
    options_for,
    with_costs_file,
    with_rules_file,
)
from ..services.log_files import find_logs
from .check_logs import add_check_log_options, print_logs
from .check_model import print_models
from .console import say
from .log_options import log_options_from
from .model_options import MODEL_HELP, add_model_options, costs_from


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help=MODEL_HELP)
    parser.add_argument(
        "logs",
        metavar="LOG",
        nargs="*",
        default=[],
        help="log files, folders or globs, or - for standard input, to compare with the model",
    )
    add_model_options(parser)
    add_check_log_options(parser)


def execute(args: argparse.Namespace) -> int:
    options = log_options_from(args)
    models = open_models(args.model, args.silent, args.process, options)
    models = with_rules_file(models, args.rules, options)
    costs = with_costs_file(costs_from(args), args.costs_file, models.labels)
    options = options_for(models, options)
    files = find_logs(args.logs)
    print_models(models)
    seen = print_logs(args, files, options)
    for warning in about_rule_activities(models, seen, saw_all=bool(files)):
        say(f"\nwarning: {warning}")
    for name, given in (("log", costs.log_by_activity), ("model", costs.model_by_activity)):
        if given:
            say(f"\nCosts of {name} moves: {', '.join(f'{a!r} {n}' for a, n in given.items())}")
    return 0
