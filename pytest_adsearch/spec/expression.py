"""Expressions over named values: constraints, derived values and the `critical` label.

Python's parser reads the text, and only the nodes listed here are interpreted. Nothing is executed.
"""

import ast
import math
import operator
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any, TypeAlias

from pytest_adsearch.errors import InputError, nearest

_Step: TypeAlias = Callable[[Mapping[str, Any]], Any]
MAX_DEPTH = 150


def _multiply(left: Any, right: Any) -> Any:
    if isinstance(left, str | tuple) or isinstance(right, str | tuple):
        raise TypeError("only numbers can be multiplied")
    return left * right


def _whole(number: float, low: float = -math.inf, high: float = math.inf) -> int:
    if not (math.isclose(number, round(number), rel_tol=1e-12, abs_tol=1e-9) and low <= round(number) <= high):
        raise ValueError(f"{number!r} is not a whole number from {low} to {high}")
    return round(number)


_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "abs": abs,
    "min": min,
    "max": max,
    "round": round,
    "round_half_away": lambda number: int(math.copysign(math.floor(abs(number) + 0.5), number)),
    "whole": _whole,
    "index": tuple.index,
    "int": int,
    "float": float,
    "str": str,
    "sign": lambda number: (number > 0) - (number < 0),
    **{
        name: getattr(math, name)
        for name in ("sqrt", "pow", "exp", "log", "floor", "ceil", "fmod", "remainder", "hypot", "radians", "degrees")
    },
    **{name: getattr(math, name) for name in ("sin", "cos", "tan", "asin", "acos", "atan", "atan2")},
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: _multiply,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: lambda left, right: (left + 0) % right,  # The sum refuses text, which % would format.
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Not: operator.not_,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.In: lambda member, group: member in group,
    ast.NotIn: lambda member, group: member not in group,
}


def with_renamed(text: str, old: str, new: str) -> str:
    """Return an expression with one name changed, and the rest as it was written."""

    def replace(match: re.Match[str]) -> str:
        if match["name"] == old:
            return new if new.isidentifier() else f"value({new!r})"
        if match["odd"] and match["odd"][1:-1] == old:
            return new if new.isidentifier() else f"value({match['odd'][0]}{new}{match['odd'][0]})"
        return match[0]

    quoted = r"""'[^']*'|"[^"]*\""""
    return re.sub(rf"value\(\s*(?P<odd>{quoted})\s*\)|{quoted}|\b(?P<name>\w+)\b(?!\s*\()", replace, text)


class Expression:
    """Arithmetic, comparisons, `and`, `or`, `not`, `in`, `a if b else c`, lists and their items, and math functions.

    `value("odd name")` reads a name that is not an identifier. `role` says in errors what the expression is.
    """

    def __init__(self, text: str, names: Collection[str], role: str = "Constraint") -> None:
        self.text, self._known, self._role = text, tuple(names), role
        if not isinstance(text, str):
            raise self._error("write it as text, such as 'gap >= 1.5 * speed'.")
        self.names: set[str] = set()
        try:
            self._tree = ast.parse(" ".join(text.strip().splitlines()), mode="eval").body
        except SyntaxError as error:
            column = f" at column {error.offset}" if error.offset else ""
            raise self._error(f"{error.msg}{column}. Write it as in Python, with and, or, not and ==.") from None
        except (ValueError, RecursionError, MemoryError):
            raise self._error("it cannot be read. Shorten it, and remove control characters.") from None
        self._steps: dict[ast.expr, _Step] = {}
        self._run = self._compile(self._tree, 0)

    def __call__(self, values: Mapping[str, Any]) -> Any:
        """Return the value. Where there is none, as after a division by zero, raise `ArithmeticError`."""
        try:
            return self._run(values)
        except (TypeError, LookupError) as error:
            shown = ", ".join(f"{name}={values.get(name)!r}" for name in sorted(self.names))
            raise self._error(f"{error}, with {shown}. Compare numbers with numbers, and text with text.") from None
        except ValueError as error:
            raise ArithmeticError(str(error)) from None

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return Expression, (self.text, self._known, self._role)

    def holds(self, values: Mapping[str, Any]) -> bool:
        try:
            return bool(self(values))
        except ArithmeticError:
            return False

    def shortfall(self, values: Mapping[str, Any]) -> float:
        """Return 0 if it holds, and otherwise a number that falls as the values come closer."""
        try:
            return self._shortfall(self._tree, values)
        except (ArithmeticError, ValueError, TypeError, LookupError):
            return math.inf

    def compared_texts(self) -> Iterator[tuple[str, str]]:
        """Yield each name and a text that it is compared with, so that a misspelt choice can be caught."""
        for node in ast.walk(self._tree):
            if isinstance(node, ast.Compare) and isinstance(node.left, ast.Name):
                other = node.comparators[0]
                for part in other.elts if isinstance(other, ast.List | ast.Tuple | ast.Set) else [other]:
                    if isinstance(part, ast.Constant) and isinstance(part.value, str):
                        yield node.left.id, part.value

    def _shortfall(self, node: ast.expr, values: Mapping[str, Any]) -> float:
        if self._steps[node](values):
            return 0.0
        if isinstance(node, ast.BoolOp):
            parts = [self._shortfall(part, values) for part in node.values]
            return sum(parts) if isinstance(node.op, ast.And) else min(parts)
        if isinstance(node, ast.Compare):
            sides = [self._steps[side](values) for side in (node.left, *node.comparators)]
            if all(isinstance(side, int | float) for side in sides):
                pairs = zip(node.ops, sides, sides[1:], strict=False)
                return float(sum(abs(a - b) + 1e-9 for op, a, b in pairs if not _OPERATORS[type(op)](a, b)))
        return 1.0

    def _compile(self, node: ast.expr, depth: int) -> _Step:
        if depth > MAX_DEPTH:
            raise self._error(f"it nests deeper than {MAX_DEPTH} levels. Split it.")
        step = self._steps[node] = self._translate(node, lambda child: self._compile(child, depth + 1))
        return step

    def _translate(self, node: ast.expr, child: Callable[[ast.expr], _Step]) -> _Step:
        match node:
            case ast.Constant(value=str() | int() | float() | None as constant):
                return lambda _: constant
            case ast.Name(id="pi") if "pi" not in self._known:
                return lambda _: math.pi
            case ast.Name(id=name) | ast.Call(func=ast.Name(id="value"), args=[ast.Constant(value=str() as name)]):
                if name not in self._known:
                    raise self._error(f"unknown name {name!r}. {nearest(name, self._known)} Text needs quotes.")
                self.names.add(name)
                return operator.itemgetter(name)
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                if name not in _FUNCTIONS:
                    raise self._error(f"unknown function {name!r}. {nearest(name, _FUNCTIONS)}")
                function, arguments = _FUNCTIONS[name], [child(argument) for argument in node.args]
                return lambda values: function(*[argument(values) for argument in arguments])
            case ast.UnaryOp() if type(node.op) in _OPERATORS:
                unary, operand = _OPERATORS[type(node.op)], child(node.operand)
                return lambda values: unary(operand(values))
            case ast.BinOp() if type(node.op) in _OPERATORS:
                return _binary(node.op, child(node.left), child(node.right))
            case ast.Compare() if all(type(op) in _OPERATORS for op in node.ops):
                sides = [child(side) for side in (node.left, *node.comparators)]
                links = list(map(_binary, node.ops, sides, sides[1:]))
                return links[0] if len(links) == 1 else lambda values: all(link(values) for link in links)
            case ast.BoolOp():
                join, parts = all if isinstance(node.op, ast.And) else any, [child(part) for part in node.values]
                return lambda values: join(part(values) for part in parts)
            case ast.IfExp():
                test, then, otherwise = child(node.test), child(node.body), child(node.orelse)
                return lambda values: then(values) if test(values) else otherwise(values)
            case ast.List() | ast.Tuple() | ast.Set():
                members = [child(member) for member in node.elts]
                if all(map(_is_literal, node.elts)):
                    fixed = tuple(member({}) for member in members)
                    return lambda _: fixed
                return lambda values: tuple(member(values) for member in members)
            case ast.Subscript():
                group, place = child(node.value), child(node.slice)
                return lambda values: group(values)[place(values)]
        raise self._error(
            f"{ast.unparse(node)!r} at column {node.col_offset + 1} is not allowed."
            " Use arithmetic (** for powers), comparisons, and, or, not, in, and math functions."
        )

    def _error(self, problem: str) -> InputError:
        return InputError(f"{self._role} {self.text!r}: {problem}")


def _is_literal(node: ast.expr) -> bool:
    if isinstance(node, ast.UnaryOp) and isinstance(node.operand, ast.Constant):
        return isinstance(node.operand.value, int | float)
    return isinstance(node, ast.Constant)


def _binary(op: ast.AST, left: _Step, right: _Step) -> _Step:
    apply = _OPERATORS[type(op)]
    return lambda values: apply(left(values), right(values))
