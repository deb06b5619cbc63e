"""The Python expressions within a formula: which are allowed, and what people mean by them."""

import ast
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from hhlib.data.columns import level_name
from hhlib.data.conditions import QUOTED, Aliases, as_held
from hhlib.support.errors import InputError, suggest

FUNCTIONS = {name: getattr(np, name) for name in ("log", "log2", "log10", "log1p", "exp", "sqrt")}
_TRANSFORMS = ("C", "I", "center", "scale", "poly", "bs", "cr", "Treatment")
_SYNTAX = (
    *(ast.Expression, ast.Name, ast.Load, ast.Constant, ast.List, ast.Tuple, ast.keyword),
    *(ast.BinOp, ast.UnaryOp, ast.Compare, ast.Call, ast.operator, ast.unaryop, ast.cmpop),
)


def _explodes(node: ast.AST) -> bool:
    """Whether this is arithmetic such as 9**9**9, which would never finish."""
    if not isinstance(node, ast.BinOp) or not isinstance(node.op, ast.Pow | ast.LShift | ast.Mult):
        return False
    parts = list(ast.walk(node))
    constant = not any(isinstance(part, ast.Name) for part in parts)
    powers = sum(isinstance(part, ast.Pow | ast.LShift) for part in parts)
    large = any(
        isinstance(part, ast.List | ast.Tuple)
        or (
            isinstance(part, ast.Constant)
            and not (isinstance(part.value, int | float) and part.value < 1e4)
        )
        for part in parts
    )
    return constant and (powers > 1 or large)


def respell(text: str, use: str, aliases: Aliases) -> str:
    """Mend or refuse the notation that a formula would silently read as something else."""
    text = re.sub(
        rf"{QUOTED}|contr\.treatment", lambda m: m[0] if m[0][0] != "c" else "Treatment", text
    )
    calls: list[str] = []

    def put_aside(call: re.Match[str]) -> str:
        calls.append(call[0] if call[0][0] in "'\"" else call[0].replace("^", "**"))
        return f"hhlib_call_{len(calls) - 1}_"

    def put_back(part: str) -> str:
        while "hhlib_call_" in part:
            part = re.sub(r"hhlib_call_(\d+)_", lambda call: calls[int(call[1])], part)
        return part

    text = re.sub(QUOTED, put_aside, text)
    while (found := re.search(r"[\w.]+\(", text)) and (end := _closing(text, found.end())):
        call = text[found.start() : end]
        text = text[: found.start()] + re.sub(".+", put_aside, call, flags=re.S) + text[end:]
    # On one column a power can only be arithmetic, though the notation means interactions by it.
    text = re.sub(r"(\w+)\s*(?:\^|\*\*)\s*([\d.]+)", r"I(\1**\2)", text)
    odd = r"\b(\w+)\s*[*:]\s*\1\b|\w+\s*-\s*(?!1\b(?!\.))\d[\d.]*|\([^+()]*\)\s*(\^|\*\*)\s*\d+"
    if found := re.search(odd, text):
        shown = aliases.restore(put_back(found[0]))
        raise InputError(
            f"{use} has {shown!r}, which a formula does not read as arithmetic. "
            f"Write I({shown.replace(':', '*')})."
        )
    return put_back(text)


def _closing(text: str, start: int) -> int:
    depth = 1
    for at in range(start, len(text)):
        depth += (text[at] == "(") - (text[at] == ")")
        if not depth:
            return at + 1
    return 0


def variables(expression: str, use: str, aliases: Aliases) -> list[str]:
    """The columns in an expression, which is refused if it could run code."""
    shown = aliases.restore(expression)
    allowed = [*_TRANSFORMS, *FUNCTIONS]
    nodes = list(ast.walk(ast.parse(expression, mode="eval")))
    called = [node.func for node in nodes if isinstance(node, ast.Call)]
    for function in called:
        if not isinstance(function, ast.Name) or function.id not in allowed:
            raise InputError(
                f"{use} has {shown!r}, which calls a function that formulas may not. "
                + suggest(ast.unparse(function), allowed)
            )
    if not all(isinstance(node, _SYNTAX) and not _explodes(node) for node in nodes):
        raise InputError(
            f"{use} has {shown!r}; only columns, numbers, arithmetic and comparisons "
            "are allowed. Put backticks around a column name that has symbols."
        )
    return [node.id for node in nodes if isinstance(node, ast.Name) and node not in called]


class Meaning(ast.NodeTransformer):
    """Matches an expression's values to its columns' own, and keeps splines off the baseline."""

    def __init__(self, column: Callable[[str], pd.Series], use: str) -> None:
        self._column = column
        self._use = use

    def of(self, expression: str) -> str:
        return ast.unparse(self.visit(ast.parse(expression, mode="eval")))

    def _held(self, name: ast.Name, value: Any) -> Any:
        """As the formula sees it: a number, or the name of a group."""
        column = self._column(name.id)
        held = as_held(column, value, self._use)
        return float(held) if pd.api.types.is_numeric_dtype(column) else level_name(held)

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        sides = [node.left, *node.comparators]
        names = [side for side in sides if isinstance(side, ast.Name)]
        if len(names) == 1:
            for side in sides:
                if isinstance(side, ast.Constant):
                    side.value = self._held(names[0], side.value)
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        function = ast.unparse(node.func)
        keywords = {k.arg: k.value for k in node.keywords}
        if function == "cr" and "constraints" not in keywords:
            node.keywords.append(ast.keyword("constraints", ast.Constant("center")))
        if function != "C" or len(node.args) + len(keywords) < 2:
            return self.generic_visit(node)
        name, *given = [*node.args, *(v for k, v in keywords.items() if k != "levels")]
        try:
            bases = [self._base(part) for part in given]
            listed = list(ast.literal_eval(keywords["levels"])) if "levels" in keywords else None
            if not isinstance(name, ast.Name):
                raise ValueError
        except (ValueError, TypeError):
            raise InputError(
                f"{self._use} has a C() that cannot be read. Give it a column, as in "
                "C(x, Treatment('a')) or C(x, levels=['a', 'b'])."
            ) from None
        column = self._column(name.id)
        present = [self._held(name, v) for v in column.dropna().drop_duplicates().sort_values()]
        levels = present if listed is None else [self._held(name, value) for value in listed]
        if left_out := [level_name(level) for level in present if level not in levels]:
            raise InputError(
                f"{self._use} leaves {left_out[0]!r} out of the levels of {column.name!r}, which "
                "would pool those people with the reference group. List every level."
            )
        first = [self._held(name, base) for base in bases if base is not None]
        if absent := [level_name(base) for base in first if base not in present]:
            raise InputError(f"{self._use}: {absent[0]} is not a value of {column.name!r}.")
        ordered = list(dict.fromkeys(level for level in first + levels if level in present))
        return ast.parse(f"C({name.id}, levels={ordered!r})", mode="eval").body

    @staticmethod
    def _base(contrast: ast.expr) -> Any:
        if not isinstance(contrast, ast.Call) or ast.unparse(contrast.func) != "Treatment":
            raise ValueError
        given = [*contrast.args, *(keyword.value for keyword in contrast.keywords)]
        return ast.literal_eval(given[0]) if given else None
