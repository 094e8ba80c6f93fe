"""`adsearch move`: follow a renamed test, variable or requirement in the stored files."""

import argparse
from pathlib import Path

from pytest_adsearch.errors import InputError, nearest
from pytest_adsearch.gate import moving
from pytest_adsearch.project import default_directory
from pytest_adsearch.spec.names import check_name
from pytest_adsearch.spec.requirement import check_requirement_name


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "A test's id may be cut short to its function, class, file or folder, which moves all within it."
    parser.add_argument("old", metavar="OLD", help="a test's former id, or the former name")
    parser.add_argument("new", metavar="NEW", help="what it is now")
    kind = parser.add_mutually_exclusive_group()
    kind.add_argument("--variable", action="store_true", help="OLD and NEW name a variable")
    kind.add_argument("--requirement", action="store_true", help="OLD and NEW name a requirement")
    parser.add_argument("--test", metavar="TEXT", help="rename only in the tests whose ids contain this")
    parser.add_argument("--dir", type=Path, help="the directory of stored files (default: pytest's)")


def run(arguments: argparse.Namespace) -> int:
    directory, old, new = arguments.dir or default_directory(), arguments.old, arguments.new
    if old == new:
        raise InputError(f"OLD and NEW are both {old!r}. Give the former name, then the present one.")
    tests = [test for test in moving.stored_tests(directory) if (arguments.test or "") in test]
    if not tests:
        which = f" for a test like {arguments.test!r}" if arguments.test else ""
        raise InputError(f"Nothing is stored in {directory}{which}. Run this in the project, or give --dir.")
    if arguments.variable or arguments.requirement:
        _rename(directory, tests, old, new, "variable" if arguments.variable else "requirement")
    else:
        _move(directory, tests, old, new)
    return 0


def _move(directory: Path, tests: list[str], old: str, new: str) -> None:
    old, new = (each.removeprefix("./").rstrip("/") for each in (old, new))
    within = tuple(old + separator for separator in ("[", "::", "/"))
    moves = {test: new + test.removeprefix(old) for test in tests if test == old or test.startswith(within)}
    if not moves:
        raise InputError(
            f"Nothing is stored for the test {old!r}. {nearest(old, tests)}"
            " To rename something else, add --variable or --requirement."
        )
    for former, present in moves.items():
        if "::" not in present:
            raise InputError(f"{present!r} is not a test's id. Write it as pytest does: file.py::test_name")
        moving.check_move(directory, former, present)
    for former, present in moves.items():
        moving.move_test(directory, former, present)
        print(f"moved {former} to {present}")


def _rename(directory: Path, tests: list[str], old: str, new: str, kind: str) -> None:
    check_name("Variable", new) if kind == "variable" else check_requirement_name(new)
    named = {test: moving.names_in(directory, test)[kind != "variable"] for test in tests}
    chosen = [test for test, groups in named.items() if any(old in group for group in groups)]
    if not chosen:
        known = sorted({name for groups in named.values() for group in groups for name in group})
        raise InputError(f"No stored file has the {kind} {old!r}. {nearest(old, known)}")
    for test in chosen:
        if any({old, new} <= group for group in named[test]):
            raise InputError(f"{test} has the {kind} {new!r} beside {old!r}. Choose other tests with --test.")
    for test in chosen:
        (moving.rename_variable if kind == "variable" else moving.rename_requirement)(directory, test, old, new)
        print(f"renamed the {kind} {old} to {new} in {test}")
