"""Dispatch to a subcommand.

Each is a module of this package with `add_arguments(parser)` and `run(arguments)`, which returns the exit status.
"""

import argparse
import importlib
import sys
from collections.abc import Sequence

from pytest_adsearch.errors import AdsearchError

COMMANDS = {
    "monitor": "check recorded drives against formulas or requirements",
    "compare": "run several backends on your tests at an equal budget",
    "report": "write the report of a past run",
    "export": "write a run as CSV, or a case as OpenSCENARIO",
    "move": "follow a renamed test, variable or requirement in the stored files",
    "prune": "remove the stored files that no test can use",
}
BAD_INPUT = 2


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(prog="adsearch", description="The command-line tools of pytest-adsearch.")
    subparsers = parser.add_subparsers(dest="command", required=True)
    for name, summary in COMMANDS.items():
        subparser = subparsers.add_parser(
            name, help=summary, description=summary.replace(summary[0], summary[0].upper(), 1)
        )
        if words[:1] == [name]:  # Only the chosen command pays for its imports.
            command = importlib.import_module(f"pytest_adsearch.cli.{name}")
            command.add_arguments(subparser)
            subparser.set_defaults(run=command.run)
    arguments = parser.parse_args(words)
    try:
        return int(arguments.run(arguments))
    except (AdsearchError, OSError) as error:
        print(f"adsearch {arguments.command}: {error}", file=sys.stderr)
        return BAD_INPUT
