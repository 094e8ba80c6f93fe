"""Turn a formula's parse tree into a program: resolve names, and reduce the derived operators to the core ones."""

import functools
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from lark import Token, Tree

from pytest_adsearch.errors import nearest
from pytest_adsearch.signals.grammar import NAME, NUMBER, PREFIXES, FormulaError, parse
from pytest_adsearch.signals.program import FUNCTIONS, NUMBERS, Node, Program, Step, Window, pruned

_LONG_NAMES = {
    "G": "always",
    "F": "eventually",
    "H": "historically",
    "O": "once",
    "U": "until",
    "W": "unless",
    "S": "since",
    "R": "release",
    "X": "next",
    "sX": "s_next",
    "Y": "prev",
    "sY": "s_prev",
    "**": "pow",
    "^": "pow",
    "!==": "!=",
    "!": "not",
    "&": "and",
    "&&": "and",
    "|": "or",
    "||": "or",
    "->": "implies",
    "<->": "iff",
}
_STEPS = {"next": Step(1, np.inf), "s_next": Step(1, -np.inf), "prev": Step(-1, np.inf), "s_prev": Step(-1, -np.inf)}
_ARGUMENTS = {
    **dict.fromkeys(("abs", "sqrt", "exp", "ln", "rise", "fall"), (1, 1)),
    "pow": (2, 2),
    "log": (1, 2),
    "min": (2, np.inf),
    "max": (2, np.inf),
}
_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
_BOUND = re.compile(rf"\s*(?:([-+]?{NUMBER})|\+?({NAME}))\s*(s|ms|us|ns)?\s*")
_LONGEST_TEXT = 300
_TRUTHS = frozenset({"compare", "matches", "not", "and", "or", "implies"})


class _Part(NamedTuple):
    """A node, and where the source spells it."""

    node: int
    start: int
    end: int


def compile_formula(text: str, definitions: Iterable[tuple[str, float | str]]) -> Program:
    compiler = _Compiler()
    for name, meaning in definitions:
        node = compiler.read(meaning) if isinstance(meaning, str) else compiler.add("number", detail=meaning, text=name)
        compiler.define(name, node)
    root = compiler.formula(compiler.read(text))
    return pruned(compiler.nodes, root)


class _Compiler:
    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.known: dict[tuple[Any, ...], int] = {}
        self.names: dict[str, int] = {}
        self.source = ""
        self.start = self.end = 0  # The part of the source that is being compiled.

    def read(self, source: str) -> int:
        self.source = source
        statements = [child for child in parse(source).children if isinstance(child, Tree)]
        if len(statements) > 1 and statements[-2].data == "definition":
            self._refuse_run_on(*statements[-2:])
        for statement in statements:
            parts: dict[int, _Part] = {}
            for tree in _bottom_up(statement):
                children = [parts[id(child)] if isinstance(child, Tree) else child for child in tree.children]
                self.start, self.end = start, end = tree.meta.start_pos, tree.meta.end_pos
                node: int = getattr(self, f"_{tree.data}")(*children)
                parts[id(tree)] = _Part(node, start, end)
        if statements[-1].data == "definition":
            self._refuse_mistyped_comparison(statements[-1])
        return node

    def add(self, kind: str, *operands: int, detail: Any = None, text: str | None = None) -> int:
        if text is None:
            text = " ".join(self.source[self.start : min(self.end, self.start + _LONGEST_TEXT)].split())
            text += "…" * (self.end - self.start > _LONGEST_TEXT)
        key = (kind, operands, detail, text if kind == "number" else None)
        if key not in self.known:
            self.known[key] = len(self.nodes)
            self.nodes.append(Node(kind, operands, detail, text))
        return self.known[key]

    def define(self, name: str, node: int) -> int:
        if name in self.names:
            raise self.error(f"{name!r} is defined twice.")
        if ("signal", (), name, None) in self.known:
            raise self.error(f"{name!r} is used before it is defined. Define it first, or rename it.")
        self.names[name] = node
        return node

    def error(self, problem: str, position: int | None = None) -> FormulaError:
        return FormulaError(problem, self.source, self.start if position is None else position)

    def number(self, node: int) -> int:
        if self.nodes[node].kind == "text":
            raise self.error("text can only be compared with a signal, by '==' or '!='.")
        return node

    def formula(self, node: int) -> int:
        operand = self.nodes[self.number(node)]
        return self.add("bare", node, text=operand.text) if operand.kind in NUMBERS else node

    def apply(self, function: str, *operands: int) -> int:
        nodes = [self.nodes[self.number(operand)] for operand in operands]
        if any(node.kind not in ("number", "boolean") for node in nodes):
            return self.add("function", *operands, detail=function)
        with np.errstate(all="ignore"):
            value = float(FUNCTIONS[function](*(node.detail for node in nodes)))
        if np.isnan(value):
            raise self.error("this is not a number.")
        return self.add("number", detail=value)

    def compare(self, left: int, operator: str, right: int) -> int:
        first, second = sorted((self.nodes[left], self.nodes[right]), key=lambda node: node.kind)
        if (first.kind, second.kind) == ("signal", "text") and operator in ("==", "!="):
            return self.add("matches", detail=(first.detail, operator, second.detail))
        kinds = {first.kind, second.kind}
        if operator in ("==", "!=") and kinds & _TRUTHS and kinds <= _TRUTHS | {"boolean", "signal"}:
            differ = self.differ(self.formula(left), self.formula(right))
            return differ if operator == "!=" else self.negated(differ)
        return self.add("compare", self.number(left), self.number(right), detail=operator)

    def differ(self, left: int, right: int) -> int:
        """One of two formulas holds, and not both. Comparing their margins would tell two true ones apart."""
        return self.add("and", self.add("or", left, right), self.negated(self.add("and", left, right)))

    def negated(self, node: int) -> int:
        return self.add("not", node)

    def window(self, token: Token | None, *, past: bool) -> Window:
        if token is None:
            return Window(past=past)
        bounds = [bound for text in re.split("[,:]", token[1:-1]) if (bound := _BOUND.fullmatch(text))]
        if len(bounds) != 2 or token.count(",") + token.count(":") != 1:
            raise self.error("a window has two bounds, as in [0, 2.5] or [0, 500ms].", token.start_pos)
        start, end = (self._bound(bound, token) / _PER_SECOND[bound[3] or bounds[1][3] or "s"] for bound in bounds)
        window = Window(start, end, token[0] == "(", token[-1] == ")", past)
        if start < 0:
            raise self.error("a window cannot start below 0. To look back, use once or historically.", token.start_pos)
        if start > end or start == np.inf or (start == end and (window.open_start or window.open_end)):
            raise self.error(f"the window {token} is empty: it must start before it ends.", token.start_pos)
        return window

    def _bound(self, bound: re.Match[str], token: Token) -> float:
        name = bound[2]
        if name is None or name == "inf":
            return float(name or bound[1])
        constants = {key: self.nodes[n].detail for key, n in self.names.items() if self.nodes[n].kind == "number"}
        if name not in constants:
            raise self.error(f"the bound {name!r} is no constant. {nearest(name, constants)}", token.start_pos)
        return float(constants[name])

    def _refuse_run_on(self, definition: Tree[Token], last: Tree[Token]) -> None:
        """In `near = gap < 5 speed > 1`, an operator is missing more likely than a semicolon."""
        between = self.source[definition.meta.end_pos : last.meta.start_pos]
        if last.data != "definition" and not re.search(r"[;\n]", between):
            raise self.error("expected an operator. End the definition before it with ';'.", last.meta.start_pos)

    def _refuse_mistyped_comparison(self, last: Tree[Token]) -> None:
        """`out = always(x > 0)` is rtamt's way to write a formula, but `gear = 1` is a slip that could pass."""
        defined, first = last.children
        while isinstance(first, Tree) and first.data == "infix":
            first = first.children[0]
        assert isinstance(defined, Token)
        assert isinstance(first, Tree)
        word = first.children[0]
        if first.data == "name" and str(word) in self.names:
            is_number = self.nodes[self.names[str(word)]].kind in NUMBERS
        else:
            is_number = first.data not in ("prefix", "comparison", "group") and word not in ("rise", "fall")
        if is_number and defined[:-1].strip() != "out":
            raise self.error(
                "this defines a name, but no formula follows. Compare with '=='.", (defined.end_pos or 1) - 1
            )

    # One method for each rule of the grammar.

    def _constant(self, declaration: Token, value: Token) -> int:
        name = declaration[:-1].split()[-1]
        return self.define(name, self.add("number", detail=float(value), text=name))

    def _definition(self, defined: Token, meaning: _Part) -> int:
        name, node = defined[:-1].strip(), self.nodes[meaning.node]
        return self.define(
            name, self.add("number", detail=node.detail, text=name) if node.kind == "number" else meaning.node
        )

    def _group(self, inner: _Part) -> int:
        return inner.node

    def _number(self, token: Token) -> int:
        return self.add("number", detail=float(token))

    def _text(self, token: Token) -> int:
        return self.add("text", detail=token[1:-1])

    def _name(self, token: Token) -> int:
        name = str(token)
        if name in self.names:
            return self.names[name]
        if name == "inf":
            return self.add("number", detail=np.inf)
        if name.lower() in ("true", "false"):
            return self.add("boolean", detail=float(name.lower() == "true"))
        return self.add("signal", detail=name.strip("`"), text=name.strip("`"))

    def _sign(self, sign: Token, operand: _Part) -> int:
        return self.apply("negative", operand.node) if sign == "-" else operand.node

    def _arithmetic(self, left: _Part, operator: Token, right: _Part) -> int:
        return self.apply(_long_name(operator), left.node, right.node)

    def _call(self, token: Token, *arguments: _Part) -> int:
        name, operands = str(token), [argument.node for argument in arguments]
        if name not in _ARGUMENTS:
            raise self.error(f"unknown function or operator {name!r:.40}. {nearest(name, [*PREFIXES, *_ARGUMENTS])}")
        least, most = _ARGUMENTS[name]
        if not least <= len(operands) <= most:
            count = least if least == most else f"{least} or {'more' if most == np.inf else most}"
            raise self.error(f"{name} takes {count} argument{'s' * (most > 1)}, not {len(operands)}.")
        if name in ("rise", "fall"):
            now = self.formula(operands[0]) if name == "rise" else self.negated(self.formula(operands[0]))
            before = self.add("step", now, detail=_STEPS["s_prev"])
            return self.add("derived", self.add("and", now, self.negated(before)), now)
        if name == "log":
            label = self.source[self.start : self.end]
            logarithms = [self.apply("ln", operand) for operand in operands]
            result = self.apply("/", *logarithms) if len(operands) == 2 else logarithms[0]
            self.nodes[result] = self.nodes[result]._replace(text=label)
            return result
        return (
            self.apply(name, *operands)
            if most == 1
            else functools.reduce(functools.partial(self.apply, name), operands)
        )

    def _comparison(self, *items: Any) -> int:
        whole, links = (self.start, self.end), []
        for left, operator, right in zip(items[:-1:2], items[1::2], items[2::2], strict=True):
            self.start, self.end = left.start, right.end
            links.append(self.compare(left.node, _long_name(operator), right.node))
        self.start, self.end = whole
        return functools.reduce(functools.partial(self.add, "and"), links)

    def _prefix(self, token: Token, *rest: Any) -> int:
        name, operand = _long_name(token), self.formula(rest[-1].node)
        if name == "not":
            return self.negated(operand)
        window = self.window(rest[0] if len(rest) == 2 else None, past=name in ("historically", "once"))
        if name in _STEPS:
            return self.add("step", operand, detail=_STEPS[name]._replace(window=window))
        return self.add("always" if name in ("always", "historically") else "eventually", operand, detail=window)

    def _infix(self, first: _Part, token: Token, *rest: Any) -> int:
        name, left, right = _long_name(token), first.node, rest[-1].node
        if name in ("iff", "xor") and {self.nodes[left].kind, self.nodes[right].kind} <= NUMBERS:
            return self.compare(left, "==" if name == "iff" else "!=", right)
        left, right = self.formula(left), self.formula(right)
        if name in ("and", "or", "implies"):
            return self.add(name, left, right)
        if name in ("iff", "xor"):
            differ = self.differ(left, right)
            return differ if name == "xor" else self.negated(differ)
        window = self.window(rest[0] if len(rest) == 2 else None, past=name == "since")
        if name.endswith("release"):
            right = right if name == "release" else self.add("or", right, left)
            broken = self.add("until", self.negated(left), self.negated(right), detail=window)
            return self.add("derived", self.negated(broken), right)
        until = self.add("until", left, right, detail=window)
        if name == "unless":
            return self.add("or", self.add("always", left, detail=window._replace(start=0.0, open_start=False)), until)
        return until


def _long_name(token: Token) -> str:
    return _LONG_NAMES.get(token, str(token))


def _bottom_up(tree: Tree[Token]) -> list[Tree[Token]]:
    """List the subtrees from left to right, each after its children."""
    order, stack = [], [tree]
    while stack:
        order.append(stack.pop())
        stack.extend(child for child in order[-1].children if isinstance(child, Tree))
    return order[::-1]
