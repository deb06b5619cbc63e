"""Formulas for covariate effects, restricted so that they cannot run code."""

import ast
import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from hhlib.errors import InputError, suggest
from hhlib.models.columns import find_column, level_name

Formula = str | Sequence[str] | None

#: A column of text with more values than this is more likely an identifier than a covariate.
LEVEL_LIMIT = 100
_FUNCTIONS = {name: getattr(np, name) for name in ("log", "log2", "log10", "log1p", "exp", "sqrt")}
_TRANSFORMS = ("C", "I", "center", "scale", "poly", "bs", "cr")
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


class Aliases:
    """Stands plain names in for column names, which may hold any character."""

    def __init__(self) -> None:
        self._columns: dict[str, str] = {}

    def add(self, column: str) -> str:
        for alias, known in self._columns.items():
            if known == column:
                return alias
        alias = f"hhlib_column_{len(self._columns)}_"
        self._columns[alias] = column
        return alias

    def hide(self, text: str) -> str:
        """Replace each `name in backticks`."""
        return re.sub(r"`([^`]*)`", lambda quoted: self.add(quoted[1]), text)

    def restore(self, text: str) -> str:
        return re.sub(r"hhlib_column_\d+_", lambda a: self._columns.get(a[0], a[0]), text)


class Terms:
    """The columns of numbers that a formula makes from a study, without an intercept."""

    def __init__(self, formula: Formula, people: pd.DataFrame, use: str) -> None:
        self.names: list[str] = []
        self.columns: list[str] = []
        self._use = f"The {use} formula"
        if not formula:
            return
        import formulaic

        self._aliases = Aliases()
        if not isinstance(formula, str):
            text = " + ".join(self._aliases.add(column) for column in formula)
        elif formula in people.columns:
            text = self._aliases.add(formula)
        else:
            text = self._aliases.hide(formula).strip().removeprefix("~")
        try:
            parsed = formulaic.Formula(text)
            factors = [factor for term in parsed for factor in term.factors]
        except Exception:
            raise InputError(
                f"{self._use} {formula!r} cannot be read. Write terms like 'adult + vaccinated', "
                "with backticks around a column name that has spaces or symbols."
            ) from None
        variables = dict.fromkeys(name for factor in factors for name in self._variables(factor))
        self._column_of = {
            name: find_column(people, self._aliases.restore(name), self._use) for name in variables
        }
        self.columns = list(dict.fromkeys(self._column_of.values()))
        self._levels = {column: self._levels_of(people[column]) for column in self.columns}
        # Gaps are filled only so that the formula can learn its levels and centres.
        matrix = self._evaluate(parsed, people[self.columns].ffill().bfill())
        self._spec = matrix.model_spec
        self._kept = [name for name in matrix.columns if name != "Intercept"]
        self.names = [self._plain(name) for name in self._kept]

    def matrix(self, people: pd.DataFrame) -> np.ndarray:
        """A row for each person, who must have every column."""
        if not self.names:
            return np.zeros((len(people), 0))
        return self._evaluate(self._spec, people)[self._kept].to_numpy(dtype=float)

    def _variables(self, factor: Any) -> list[str]:
        method = factor.eval_method.value
        if method != "python":
            return [factor.expr] if method == "lookup" else []
        shown, allowed = self._aliases.restore(factor.expr), [*_TRANSFORMS, *_FUNCTIONS]
        nodes = list(ast.walk(ast.parse(factor.expr, mode="eval")))
        called = [node.func for node in nodes if isinstance(node, ast.Call)]
        for function in called:
            if not isinstance(function, ast.Name) or function.id not in allowed:
                raise InputError(
                    f"{self._use} has {shown!r}, which calls a function that formulas may not. "
                    + suggest(ast.unparse(function), allowed)
                )
        if not all(isinstance(node, _SYNTAX) and not _explodes(node) for node in nodes):
            raise InputError(
                f"{self._use} has {shown!r}; only columns, numbers, arithmetic and comparisons "
                "are allowed. Put backticks around a column name that has symbols."
            )
        return [node.id for node in nodes if isinstance(node, ast.Name) and node not in called]

    def _levels_of(self, column: pd.Series) -> list[str] | None:
        if pd.api.types.is_numeric_dtype(column):
            return None
        levels = [level_name(value) for value in column.dropna().drop_duplicates().sort_values()]
        if len(levels) > LEVEL_LIMIT:
            raise InputError(
                f"{self._use} names {column.name!r}, which has {len(levels)} different values "
                f"that are not numbers. Group them into at most {LEVEL_LIMIT}, or leave it out."
            )
        return levels

    def _evaluate(self, formula: Any, people: pd.DataFrame) -> Any:
        data = {}
        for name, column in self._column_of.items():
            values, levels = people[column], self._levels[column]
            if levels is None:
                data[name] = values.to_numpy(dtype=float)
            else:
                data[name] = pd.Categorical(values.map(level_name).astype(object), levels)
        frame = pd.DataFrame(data, index=range(len(people)))
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore")
                matrix = formula.get_model_matrix(frame, context=_FUNCTIONS)
            finite = len(matrix) == len(frame) and np.isfinite(matrix.to_numpy(dtype=float)).all()
        except Exception as error:
            reason = self._aliases.restore(str(error).splitlines()[0])
            raise InputError(f"{self._use} cannot be worked out: {reason}") from None
        if not finite:
            raise InputError(
                f"{self._use} is infinite or undefined for some people, as log(0) is. "
                f"Check the values of {', '.join(map(repr, self.columns))}."
            )
        return matrix

    def _plain(self, name: str) -> str:
        name = re.sub(r"C\((\w+)[^\[]*\)\[", r"\1[", name)
        name = re.sub(r"\[T\.(.*?)(?:\.0)?\](?=:|$)", r"=\1", name)
        return self._aliases.restore(re.sub(r"^I\((.*)\)$", r"\1", name))
