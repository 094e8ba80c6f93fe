"""The syntax of formulas: text to a parse tree, or an error that points at the column."""

import functools
import re

from lark import Lark, Token, Tree, UnexpectedCharacters, UnexpectedInput, UnexpectedToken

from pytest_adsearch.errors import InputError, nearest

MAX_LENGTH = 100_000
MAX_NESTING = 200
PREFIXES = ("always", "eventually", "historically", "once", "next", "s_next", "prev", "s_prev", "not")
INFIXES = ("and", "or", "implies", "iff", "xor", "until", "unless", "since", "release", "nonstrict_release")

NAME = r"[^\W\d][\w.]*"
_DIGITS = r"[0-9]+(?:_[0-9]+)*"
NUMBER = rf"(?:{_DIGITS}(?:\.(?:{_DIGITS})?)?|\.{_DIGITS})(?:[eE][-+]?[0-9]+)?"
_END = r"(?![\w.])"
_INFIX = rf"(?:{'|'.join(INFIXES)}){_END}"
# A letter is an operator only before an operand, so that X, Y or F can also name a signal: `X - 1`, but `X -1 < a`.
_OPERAND = rf"{_END}(?=\s*(?!{_INFIX})(?:[\w(\[`]|!(?!=))|\s+-[\w.(])"
_TYPE = r"(?:float|real|int|long|bool)\s+"
# Taking the `// 2` of `gap > speed // 2` for a comment would silently check another formula.
_DIVISOR = rf"[ \t]*{NUMBER}[ \t]*(?:$|[-+*\/<>=!)&|;\r\n]|{_INFIX})"

# From the loosest operator to the tightest, as in rtamt. A prefix operator may stand wherever a number may, and reaches
# to the end of the comparison that follows it.
_GRAMMAR = rf"""
start: _declaration* (xor ";"? | _definitions ";"? | _definitions ";"? xor ";"?)
_declaration: (_DECLARATION | constant) ";"?
constant: CONSTANT SIGNED
_definitions: definition | _definitions ";"? definition
definition: DEFINED xor

?xor: iff | xor XOR iff -> infix
?iff: implies | iff IFF implies -> infix
?implies: or | implies IMPLIES or -> infix
?or: and | or OR and -> infix
?and: since | and AND since -> infix
?since: unless | since SINCE WINDOW? unless -> infix
?unless: until | unless UNLESS WINDOW? until -> infix
?until: comparison | until UNTIL WINDOW? comparison -> infix
?comparison: sum (COMPARE sum)*
?sum: product | sum (PLUS | MINUS) product -> arithmetic
?product: signed | product TIMES signed -> arithmetic
?signed: power | (PLUS | MINUS) signed -> sign | ((TEMPORAL | STEP) WINDOW? | NOT) comparison -> prefix
?power: atom | atom POWER signed -> arithmetic
?atom: NUMBER -> number
    | (NAME | QUOTED) -> name
    | TEXT -> text
    | NAME "(" xor ("," xor)* ")" -> call
    | "(" xor ")" -> group

_DECLARATION.4: /(?:(?:(?:input|output)\s+)?{_TYPE}|specification\s+)(?!{_INFIX}){NAME}/
CONSTANT.4: /const\s+{_TYPE}{NAME}\s*=/
DEFINED.3: /{NAME}\s*=(?!=)/
WINDOW.3: /\[[^\[\]()]*[\])]|\([\w\s.+-]*[,:][\w\s.+-]*[\])]/
TEMPORAL.2: /(?:always|eventually|historically|once){_END}|[GFHO]{_OPERAND}/
STEP.2: /(?:s_)?(?:next|prev){_END}|s?[XY]{_OPERAND}/
NOT.2: /not{_END}|!(?!=)/
XOR.2: /xor{_END}/
IFF.2: /iff{_END}|<->/
IMPLIES.2: /implies{_END}|->/
OR.2: /or{_END}|\|\|?/
AND.2: /and{_END}|&&?/
SINCE.2: /(?:since|S){_END}/
UNLESS.2: /(?:unless|W){_END}/
UNTIL.2: /(?:until|U|release|R|nonstrict_release){_END}/
POWER.2: /\*\*|\^/
COMPARE: /<=|>=|==|!==?|<|>/
PLUS: "+"
MINUS: "-"
TIMES: /\*|\/(?![\/*])/
NUMBER: /{NUMBER}/
SIGNED: /[-+]?{NUMBER}/
NAME: /(?!{_INFIX}|(?:{"|".join(PREFIXES)}){_END}){NAME}/
QUOTED: /`[^`\n]+`/
TEXT: /'[^'\n]*'|"[^"\n]*"/
%ignore /\s+/
%ignore /(?:#|\/\/(?!{_DIVISOR}))[^\n]*|\/\*[\s\S]*?\*\//
"""


class FormulaError(InputError):
    """A formula is malformed. `column` counts from 1, within the line that the message shows."""

    def __init__(self, problem: str, source: str, position: int) -> None:
        super().__init__(problem, source, position)
        self.column = position - source.rfind("\n", 0, position)

    def __str__(self) -> str:
        problem, source, position = self.args
        row = source.count("\n", 0, position)
        start = max(0, self.column - 60)
        shown = "".join(c if c.isprintable() else " " for c in source.split("\n")[row][start : start + 100])
        place = f"line {row + 1}, column {self.column}" if "\n" in source else f"column {self.column}"
        return f"Malformed formula at {place}: {problem}\n    {shown}\n    {' ' * (self.column - 1 - start)}^"


def parse(source: str) -> Tree[Token]:
    _check_limits(source)
    try:
        return _parser().parse(source)
    except UnexpectedInput as error:
        explained = _explained(error, source)
    raise explained  # Dask pickles an error's context too, and lark's cannot be pickled.


@functools.cache
def _parser() -> Lark:
    return Lark(_GRAMMAR, parser="lalr", propagate_positions=True)


def _check_limits(source: str) -> None:
    if len(source) > MAX_LENGTH:
        raise FormulaError(f"it is longer than the limit of {MAX_LENGTH:,} characters.", source, MAX_LENGTH)
    depth = 0
    for bracket in re.finditer(r"[\[\]()]", source):
        depth += 1 if bracket[0] in "[(" else -1
        if depth > MAX_NESTING:
            raise FormulaError(f"brackets nest deeper than the limit of {MAX_NESTING}.", source, bracket.start())


def _explained(error: UnexpectedInput, source: str) -> FormulaError:
    expected = error.accepts if isinstance(error, UnexpectedToken) else set()
    if isinstance(error, UnexpectedCharacters):
        expected = error.allowed
    wants_operand = "NAME" in expected and "AND" not in expected
    wanted = "a signal, a number or '('" if wants_operand else "an operator"
    if isinstance(error, UnexpectedToken) and error.token.type == "$END":
        wanted = "')'" if "RPAR" in expected else wanted
        problem = f"it ends where {wanted} should follow." if source.strip() else "it is empty."
        return FormulaError(problem, source, len(source.rstrip()))
    position = error.pos_in_stream or 0
    match = re.compile(rf"{NAME}|.", re.DOTALL).match(source, position)
    found = match[0] if match else ""
    before = re.search(rf"({NAME})\s*$", source[max(0, position - 40) : position])
    if found == "=":
        problem = "unexpected '='. Compare with '==', '<=' or '>='."
    elif source.startswith("//", position):
        problem = "'//' is no division. Divide with '/', or start a comment with '#'."
    elif found == ")" and not wants_operand:
        problem = "this ')' closes nothing."
    elif found == "[" and "WINDOW" in expected:
        problem = "this window is not closed. Write it as in [0, 2.5]."
    elif found == "[" and before and before[1] not in PREFIXES + INFIXES:
        position = source.rindex(before[1], 0, position)
        problem = f"{before[1]!r} is no operator with a window. {nearest(before[1], PREFIXES[:4] + INFIXES[5:])}"
    elif found.isidentifier() and wanted == "an operator":
        problem = f"expected an operator, but found {found!r:.40}. {nearest(found, INFIXES)}"
    else:
        problem = f"expected {wanted}, but found {found!r:.40}."
    return FormulaError(problem, source, position)
