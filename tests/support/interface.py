"""Prints one line for each thing that a program can rely on in the installed alignstream."""

import inspect
import io
import re
import sys
from contextlib import redirect_stdout, suppress
from importlib import import_module

import alignstream
from alignstream.cli.main import main

PACKAGES = ["alignment", "schemas", "formats", "transforms", "pipeline"]
COMMANDS = ["run", "check", "discover", "show", "cases", "report", "serve", "completion"]
COMMANDS += ["cluster start", "cluster stop", "cluster workers"]


def parameters(name, function):
    with suppress(ValueError):  # A dict or an exception has no signature.
        for place, parameter in enumerate(inspect.signature(function).parameters.values()):
            yield f"{name} takes {parameter.name}"
            if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
                yield f"{name} takes {parameter.name} at {place}"
            if parameter.default is parameter.empty:
                yield f"{name} needs {parameter.name}"
            else:
                yield f"{name} defaults {parameter.name} to {parameter.default!r}"


def members(name, kind):
    if issubclass(kind, tuple):
        yield f"{name} unpacks as {kind._fields}"
    if issubclass(kind, dict):
        yield from (f"{name} has the key {key}" for key in kind.__annotations__)
    ours = [base for base in kind.__mro__ if base.__module__.startswith("alignstream")]
    for member in {member for base in ours for member in vars(base) if member[0] != "_"}:
        yield f"{name} has {member}"
        if inspect.isfunction(value := getattr(kind, member)):
            yield from parameters(f"{name}.{member}", value)


def lines():
    for package in PACKAGES:
        for name in import_module(f"alignstream.{package}").__all__:
            yield f"{package} gives {name}"
    for name in alignstream.__all__:
        value = getattr(alignstream, name)
        yield from parameters(name, value)
        yield from members(name, value) if isinstance(value, type) else ()
    for command in COMMANDS:
        with redirect_stdout(io.StringIO()) as said, suppress(SystemExit):
            main([*command.split(), "--help"])
        flags = re.findall(r"^  (--[\w-]+)", said.getvalue(), re.M)
        yield from (f"{command} takes {flag}" for flag in flags)


if __name__ == "__main__":
    sys.stdout.writelines(f"{line}\n" for line in lines())
