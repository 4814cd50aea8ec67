"""A parser of Beam's own options. Beam offers none in public, so this uses its private names."""

import argparse
from importlib import import_module
from typing import Any


def beam_option_parser() -> argparse.ArgumentParser:
    options: Any = import_module("apache_beam.options.pipeline_options")
    parser = options._BeamArgumentParser(allow_abbrev=False, add_help=False, exit_on_error=False)
    for group in {str(group): group for group in options.PipelineOptions.__subclasses__()}.values():
        group._add_argparse_args(parser)
    return parser
