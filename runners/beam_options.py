"""A parser of Beam's own options. Beam offers none in public, so this uses its private names."""

import argparse


def beam_option_parser() -> argparse.ArgumentParser:
    from apache_beam.options import pipeline_options as options

    parser = options._BeamArgumentParser(allow_abbrev=False, add_help=False, exit_on_error=False)  # pyright: ignore[reportPrivateUsage]
    for group in {str(group): group for group in options.PipelineOptions.__subclasses__()}.values():
        group._add_argparse_args(parser)
    return parser
