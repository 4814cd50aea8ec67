"""The options that say how a model is read, and what its moves cost."""

import argparse

from ..alignment.costs import Costs

MODEL_HELP = "a PNML, BPMN or PTML file, a folder of BPMN files, or a list of models in TOML"


def add_model_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("model, costs and rules").add_argument
    add(
        "--process",
        metavar="ID",
        help="id or name of the process or pool to use, in a BPMN file or folder that has several",
    )
    add(
        "--silent",
        action="append",
        default=[],
        metavar="PATTERN",
        help="treat the model's transitions with this id or label as silent (they leave no event); "
        "a label may have wildcards, as in 'tau*' (repeatable)",
    )
    for kind, default, meaning in (
        ("log", 1, "an event that the model does not allow"),
        ("model", 1, "a step of the model that the case skipped"),
        ("silent", 0, "a step of the model that leaves no event"),
    ):
        text = f"cost of a {kind} move: {meaning} (default: {default})"
        add(f"--{kind}-cost", type=int, default=default, metavar="N", help=text)
    add(
        "--costs",
        dest="costs_file",
        metavar="FILE",
        help="CSV file of costs per activity, with the columns activity,log_cost,model_cost",
    )
    add(
        "--rules",
        metavar="FILE",
        help="TOML file of deadlines, four-eyes rules and accepted deviations",
    )
    add(
        "--free-start",
        action="store_true",
        help="do not count the missing beginning of cases that started before the log did",
    )


def costs_from(args: argparse.Namespace) -> Costs:
    return Costs(
        log=args.log_cost,
        model=args.model_cost,
        silent=args.silent_cost,
        free_start=args.free_start,
    )
