"""An attribute's text, be it a literal, a `$reference` or a `${...}` expression, in our own expression language."""

import functools
import keyword
import math
import re
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import lark

from pytest_adsearch.errors import InputError, nearest
from pytest_adsearch.spec.expression import Expression
from pytest_adsearch.spec.variables import Value

Kind = Literal["number", "truth value", "text"]

WHOLE_TYPES = {
    "int": (-(2**31), 2**31 - 1),
    "integer": (-(2**31), 2**31 - 1),
    "unsignedInt": (0, 2**32 - 1),
    "unsignedShort": (0, 2**16 - 1),
}
KINDS: dict[str, Kind] = {
    "double": "number",
    **dict.fromkeys(WHOLE_TYPES, "number"),
    "boolean": "truth value",
    "string": "text",
    "dateTime": "text",
}

_ARGUMENTS = {
    **dict.fromkeys(("round", "floor", "ceil", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan", "sign", "abs"), 1),
    **dict.fromkeys(("exp", "log"), 1),
    **dict.fromkeys(("pow", "min", "max", "atan2"), 2),
}
_TAKEN_BY_CASE = ("values", "seed", "system", "act", "reject")
_TRUTHS = {"true": True, "1": True, "false": False, "0": False}
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|INF)", re.ASCII)
_REFERENCE = re.compile(r"\$\w[\w.-]*")
# Every operator binds as it does in Python, so the translation needs no parentheses but the author's.
_GRAMMAR = r"""
?start: conjunction | start OR conjunction -> logic
?conjunction: negation | conjunction AND negation -> logic
?negation: sum | "not" negation -> negate
?sum: product | sum (PLUS | MINUS) product -> arithmetic
?product: signed | product (TIMES | OVER) signed -> arithmetic | product "%" signed -> remainder
?signed: atom | (PLUS | MINUS) signed -> sign
?atom: NUMBER -> number | PARAMETER -> parameter | WORD -> constant
     | WORD "(" start ("," start)* ")" -> call | "(" start ")" -> group
OR: "or"
AND: "and"
PLUS: "+"
MINUS: "-"
TIMES: "*"
OVER: "/"
NUMBER: /([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?/
PARAMETER: /\$\w+/
WORD: /[A-Za-z_]\w*/
%ignore /\s+/
"""


class Term(NamedTuple):
    """`uses` holds the parameters that it reads. If there are none, `value` is what it comes to."""

    text: str
    kind: Kind
    uses: frozenset[str] = frozenset()
    value: Any = None


def case_name(written: str) -> str:
    """Return a parameter's name in `case.values`. Files of version 1.0 often declare it with its dollar sign."""
    name = written.strip().removeprefix("$")
    return f"{name}_" if name in _TAKEN_BY_CASE else name


def reference(name: str) -> str:
    plain = name.isidentifier() and name.isascii() and not keyword.iskeyword(name)
    return name if plain else f"value({name!r})"


def constant(value: Value) -> Term:
    kind: Kind = "text" if isinstance(value, str) else "truth value" if isinstance(value, bool) else "number"
    return Term(repr(value) if kind == "text" else repr(value).replace("inf", "1e999"), kind, value=value)


def literal(text: str, type_: str) -> Value:
    if KINDS[type_] == "text":
        return text
    if type_ == "boolean":
        if text.strip().lower() not in _TRUTHS:
            raise InputError(f"{text!r} is not a boolean. Write true or false.")
        return _TRUTHS[text.strip().lower()]
    if not _NUMBER.fullmatch(text.strip()):
        raise InputError(f"{text!r} is not a number. Write it like 12.5, with no unit, or as an expression in ${{}}.")
    number = float(text)
    if type_ == "double":
        return number
    low, high = WHOLE_TYPES[type_]
    if not (low <= number <= high and number.is_integer()):
        raise InputError(f"{text!r} is not of the type {type_}. Give a whole number from {low} to {high}.")
    return int(number)


def read_term(text: str, type_: str, types: Mapping[str, str]) -> Term:
    """Return a term whose value has the type `type_`. `types` holds the type of each parameter that it may read."""
    written = text.strip()
    try:
        if written.startswith("${"):
            term = _convert(_translate(written, types), type_)
        elif _REFERENCE.fullmatch(written):
            term = _Translator(types).parameter(written)
            term = term if types[case_name(written)] == type_ else _convert(term, type_)
        else:
            return constant(literal(text, type_))
        expression = Expression(term.text, term.uses, "read as")
        return term if term.uses else constant(expression({}))
    except ArithmeticError as error:
        raise InputError(f"{written!r} has no value ({error}). Correct it.") from None
    except _Mistake as error:
        raise InputError(f"in {written!r}, {error}") from None


class _Mistake(InputError):
    """A fault inside an expression."""


@functools.lru_cache(maxsize=1024)
def _parsed(text: str) -> "lark.Tree[lark.Token]":
    return _parser().parse(text)


def _translate(written: str, types: Mapping[str, str]) -> Term:
    if not written.endswith("}"):
        raise _Mistake("the closing brace is missing. Add it.")
    try:
        term: Term = _Translator(types).transform(_parsed(written[2:-1]))
    except lark.UnexpectedInput as error:
        ended = isinstance(error, lark.UnexpectedToken) and error.token.type == "$END"
        where = "the expression ends too soon" if ended else f"column {(error.pos_in_stream or 0) + 3} cannot be read"
        raise _Mistake(f"{where}. Use numbers, $parameters, + - * / %, not, and, or, and functions.") from None
    except lark.exceptions.VisitError as error:
        raise error.orig_exc from None
    return term


@functools.cache
def _parser() -> lark.Lark:
    return lark.Lark(_GRAMMAR, parser="lalr")


def _convert(term: Term, type_: str) -> Term:
    if type_ == "boolean":
        return _join("{}", "truth value", term)
    if type_ == "double":
        return _join("float({})", "number", term)
    if type_ in WHOLE_TYPES:
        low, high = WHOLE_TYPES[type_]
        return _join(f"whole({{}}, {low}, {high})", "number", term)
    spelling = {
        "text": "{0}",
        "truth value": "'true' if {0} else 'false'",
        "number": "str(int({0})) if {0} == int({0}) else str({0})",  # A lane's id is text, and must not be "-4.0".
    }
    return Term(spelling[term.kind].format(term.text), "text", term.uses)


def _join(template: str, kind: Kind, *parts: Term) -> Term:
    """Fill the template with parts that must all be of this kind. Text that spells a number counts as one."""
    texts = []
    for part in parts:
        if part.kind != kind and (part.kind, kind) != ("text", "number"):
            raise _Mistake(f"a {part.kind} stands where a {kind} is needed. Check the parameters' types.")
        texts.append(part.text if part.kind == kind else f"float({part.text})")
    return Term(template.format(*texts), kind, frozenset().union(*(part.uses for part in parts)))


@lark.v_args(inline=True)
class _Translator(lark.visitors.Transformer_NonRecursive[lark.Token, Term]):
    def __init__(self, types: Mapping[str, str]) -> None:
        super().__init__()
        self._types = types

    def number(self, digits: str) -> Term:
        return constant(float(digits))

    def parameter(self, written: str) -> Term:
        name = case_name(written)
        if name not in self._types:
            raise _Mistake(f"the parameter {name!r} is not declared. {nearest(name, self._types)}")
        return Term(reference(name), KINDS[self._types[name]], frozenset([name]))

    def constant(self, word: str) -> Term:
        known = {"pi": math.pi, "true": True, "false": False}
        if word not in known:
            raise _Mistake(f"{str(word)!r} is not pi, true or false. For a parameter, write ${word}.")
        return constant(known[word])

    def call(self, function: str, *arguments: Term) -> Term:
        if function not in _ARGUMENTS:
            raise _Mistake(f"the function {str(function)!r} is not supported. {nearest(function, _ARGUMENTS)}")
        if len(arguments) != _ARGUMENTS[function]:
            raise _Mistake(f"{function} is given {len(arguments)} argument(s). Give it {_ARGUMENTS[function]}.")
        name = "round_half_away" if function == "round" else function
        return _join(f"{name}({', '.join(['{}'] * len(arguments))})", "number", *arguments)

    def group(self, inner: Term) -> Term:
        return inner._replace(text=f"({inner.text})")

    def sign(self, operator: str, operand: Term) -> Term:
        return _join(f"{operator}{{}}", "number", operand)

    def arithmetic(self, left: Term, operator: str, right: Term) -> Term:
        return _join(f"{{}} {operator} {{}}", "number", left, right)

    def remainder(self, left: Term, right: Term) -> Term:
        return _join("fmod({}, {})", "number", left, right)

    def negate(self, operand: Term) -> Term:
        return _join("not {}", "truth value", operand)

    def logic(self, left: Term, operator: str, right: Term) -> Term:
        return _join(f"{{}} {operator} {{}}", "truth value", left, right)
