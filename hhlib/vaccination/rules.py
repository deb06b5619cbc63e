"""Rules such as "age >= 65 and not adult". They are interpreted, and never run as code."""

import ast
import operator
from functools import reduce
from typing import Any

import pandas as pd

from hhlib.errors import InputError
from hhlib.models.columns import find_column
from hhlib.models.formulas import Aliases

_COMPARISONS = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_JOINS: dict[type, Any] = {ast.And: operator.and_, ast.BitAnd: operator.and_}
_JOINS |= {ast.Or: operator.or_, ast.BitOr: operator.or_}


class Rule:
    """Columns compared with values, joined by and, or and not."""

    def __init__(self, text: str) -> None:
        self._text, self._aliases = text, Aliases()
        try:
            self._tree = ast.parse(self._aliases.hide(text).strip(), mode="eval").body
        except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
            raise self._unreadable() from None

    def select(self, people: pd.DataFrame) -> pd.Series:
        """Whom the rule picks; missing where it depends on a missing value."""
        try:
            return self._truth(self._tree, people)
        except InputError:
            raise
        except (TypeError, ValueError, KeyError, RecursionError):
            raise self._unreadable() from None

    def _unreadable(self) -> InputError:
        return InputError(
            f'The rule {self._text!r} cannot be used. Write one like "age >= 65" or '
            "\"adult and sex == 'female'\", with backticks around a column name that has spaces."
        )

    def _truth(self, node: ast.expr, people: pd.DataFrame) -> pd.Series:
        if isinstance(node, ast.BoolOp | ast.BinOp):
            parts = node.values if isinstance(node, ast.BoolOp) else [node.left, node.right]
            join = _JOINS[type(node.op)]
            return reduce(join, [self._truth(part, people) for part in parts])
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not | ast.Invert):
            return ~self._truth(node.operand, people)
        if isinstance(node, ast.Compare):
            sides = [self._value(side, people) for side in [node.left, *node.comparators]]
            steps = zip(node.ops, sides, sides[1:], strict=False)
            return reduce(operator.and_, [self._compare(*step) for step in steps])
        return pd.Series(self._value(node, people), people.index).astype("boolean")

    def _value(self, node: ast.expr, people: pd.DataFrame) -> Any:
        if isinstance(node, ast.Name):
            name = self._aliases.restore(node.id)
            return people[find_column(people, name, f"The rule {self._text!r}")]
        return ast.literal_eval(node)

    def _compare(self, op: ast.cmpop, left: Any, right: Any) -> pd.Series:
        columns = [side for side in (left, right) if isinstance(side, pd.Series)]
        if not columns:
            raise self._unreadable()
        if isinstance(op, ast.In | ast.NotIn) and isinstance(right, list | tuple | set):
            result = left.isin(right) ^ isinstance(op, ast.NotIn)
        else:
            result = _COMPARISONS[type(op)](left, right)
        return result.astype("boolean").mask(pd.concat(columns, axis=1).isna().any(axis=1))
