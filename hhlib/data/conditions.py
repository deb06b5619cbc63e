"""Conditions such as "age >= 65 and not adult". They are interpreted, and never run as code."""

import ast
import keyword
import operator
import re
from collections.abc import Collection
from functools import reduce
from typing import Any, TypeGuard

import pandas as pd

from hhlib.data import cells
from hhlib.data.columns import find_column, level_name, with_traits
from hhlib.support.errors import InputError, suggest

_COMPARISONS = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_JOINS: dict[type, Any] = {ast.And: operator.and_, ast.Or: operator.or_}
_ARITHMETIC: dict[type, Any] = {ast.Add: operator.add, ast.Sub: operator.sub}
_ARITHMETIC |= {ast.Mult: operator.mul, ast.Div: operator.truediv}
_WORDS = {"&": " and ", "&&": " and ", "|": " or ", "||": " or ", "~": " not ", "!": " not "}
_WORDS |= {"=": "=="}
#: Text in quotation marks, which no rewriting may touch.
QUOTED = r"""'[^']*'|"[^"]*\""""


def written(column: str) -> str:
    """A column's name as a condition must spell it."""
    return column if column.isidentifier() and not keyword.iskeyword(column) else f"`{column}`"


def _asks_presence(node: ast.AST) -> TypeGuard[ast.Call]:
    """Whether this is present(column)."""
    if not isinstance(node, ast.Call) or len(node.args) != 1 or node.keywords:
        return False
    is_present = isinstance(node.func, ast.Name) and node.func.id.casefold() == "present"
    return is_present and isinstance(node.args[0], ast.Name)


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


def as_held(column: pd.Series, value: Any, use: str) -> Any:
    """A value as the column holds it: "yes" is True, and 1 is "1" among groups."""
    if pd.api.types.is_numeric_dtype(column):
        if not isinstance(value, str):
            return value
        if cells.reads(cells.number, value):
            return cells.number(value)
        yes_and_no = column.dropna().isin([0, 1]).all()
        if yes_and_no and cells.reads(cells.status, value) and cells.status(value) is not None:
            return cells.status(value)
        hint = "It holds yes and no." if yes_and_no else "It holds numbers."
    else:
        levels = column.dropna().drop_duplicates().sort_values().tolist()
        alike = [
            each for each in levels if level_name(each).casefold() == level_name(value).casefold()
        ]
        if value in levels or alike:
            return value if value in levels else alike[0]
        # No test need have been positive.
        if all(
            isinstance(text, str) and cells.reads(cells.status, text) for text in [value, *levels]
        ):
            return next(
                (each for each in levels if cells.status(each) == cells.status(value)), value
            )
        hint = suggest(value, map(level_name, levels))
    raise InputError(f"{use} has {value!r}, which is not a value of {column.name!r}. {hint}")


class Rule:
    """Columns compared with values, joined by and, or and not, or by &, | and !.

    `present(column)` says whether a column has a value, and is never unknown.

    A `strict` rule is refused if it names a value that its column never has. `tests` are columns
    of results: where they are joined by "or", a negative one with no positive one is a no.
    """

    def __init__(self, text: str, strict: bool = False, tests: Collection[str] = ()) -> None:
        self._text = text
        self._tests = tests
        self._strict = strict
        self._aliases = Aliases()
        try:
            # As words, these bind more loosely than a comparison does, which is what people mean.
            marks = rf"{QUOTED}|[<>=!]=|&&?|\|\|?|[~!=]"
            plain = re.sub(marks, lambda m: _WORDS.get(m[0], m[0]), self._aliases.hide(text))
            self._tree = ast.parse(plain.strip(), mode="eval").body
        except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
            raise self._unreadable() from None

    def columns(self) -> dict[str, bool]:
        """The columns named, and whether each is compared with a number."""
        nodes = list(ast.walk(self._tree))
        functions = [node.func for node in nodes if isinstance(node, ast.Call)]
        found = {n.id: False for n in nodes if isinstance(n, ast.Name) and n not in functions}
        for parts in (list(ast.walk(node)) for node in nodes if isinstance(node, ast.Compare)):
            values = [part.value for part in parts if isinstance(part, ast.Constant)]
            ordered = any(isinstance(p, ast.Lt | ast.LtE | ast.Gt | ast.GtE) for p in parts)
            if ordered and not any(isinstance(value, str) for value in values):
                found |= {part.id: True for part in parts if isinstance(part, ast.Name)}
        return {self._aliases.restore(name): numeric for name, numeric in found.items()}

    def only_present(self) -> set[str]:
        """The columns whose values do not matter, as they are named only in present()."""
        nodes = list(ast.walk(self._tree))
        asked = [node.args[0] for node in nodes if _asks_presence(node)]
        compared = {node.id for node in nodes if isinstance(node, ast.Name) and node not in asked}
        return set(self.columns()) - set(map(self._aliases.restore, compared))

    def values(self) -> set[str]:
        """The values that it names, as text in lower case."""
        found = set()
        for node in ast.walk(self._tree):
            if isinstance(node, ast.Constant):
                found.add(level_name(node.value).casefold())
            elif isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
                found.add(ast.unparse(node))
        return found

    def select(self, people: pd.DataFrame) -> pd.Series:
        """Whom the rule picks; missing where it depends on a missing value."""
        try:
            return self._truth(self._tree, with_traits(people, list(self.columns())))
        except InputError:
            raise
        except (TypeError, ValueError, KeyError, AttributeError, ArithmeticError, RecursionError):
            raise self._unreadable() from None

    def _unreadable(self) -> InputError:
        return InputError(
            f'The rule {self._text!r} cannot be used. Write one like "age >= 65" or '
            "\"adult and sex == 'female'\", with backticks around a column name that has spaces."
        )

    def _truth(self, node: ast.expr, people: pd.DataFrame) -> pd.Series:
        if isinstance(node, ast.BoolOp):
            join = _JOINS[type(node.op)]
            parts = [self._truth(part, people) for part in node.values]
            joined = reduce(join, parts)
            if isinstance(node.op, ast.Or):
                for part, truth in zip(node.values, parts, strict=True):
                    negative = (~truth).fillna(False) & self._was_tested(part, people)
                    joined = joined.mask(joined.isna() & negative, False)
            return joined
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not):
            return ~self._truth(node.operand, people)
        if _asks_presence(node):
            name = self._aliases.restore(ast.unparse(node.args[0]))
            if name not in people.columns:
                name = find_column(people, name, f"The rule {self._text!r}")
            return people[name].notna().astype("boolean")
        if isinstance(node, ast.Compare):
            sides = [self._value(side, people) for side in [node.left, *node.comparators]]
            steps = zip(node.ops, sides, sides[1:], strict=False)
            return reduce(operator.and_, [self._compare(*step) for step in steps])
        return pd.Series(self._value(node, people), people.index).astype("boolean")

    def _was_tested(self, node: ast.expr, people: pd.DataFrame) -> pd.Series | bool:
        """Who has a result for every test in one part of the rule."""
        names = [self._aliases.restore(n.id) for n in ast.walk(node) if isinstance(n, ast.Name)]
        tests = [name for name in names if name in self._tests]
        return people[tests].notna().all(axis=1) if tests else False

    def _value(self, node: ast.expr, people: pd.DataFrame) -> Any:
        if isinstance(node, ast.Name):
            name = self._aliases.restore(node.id)
            return people[find_column(people, name, f"The rule {self._text!r}")]
        if isinstance(node, ast.BinOp):
            return _ARITHMETIC[type(node.op)](
                *(self._number(n, people) for n in (node.left, node.right))
            )
        return ast.literal_eval(node)

    def _number(self, node: ast.expr, people: pd.DataFrame) -> Any:
        value = self._value(node, people)
        return value.astype(float) if isinstance(value, pd.Series) else float(value)

    def _held(self, column: pd.Series, value: Any) -> Any:
        try:
            if isinstance(value, pd.Series):
                return value
            return as_held(column, value, f"The rule {self._text!r}")
        except InputError:
            if self._strict or pd.api.types.is_numeric_dtype(column):
                raise
            return value

    def _compare(self, op: ast.cmpop, left: Any, right: Any) -> pd.Series:
        columns = [side for side in (left, right) if isinstance(side, pd.Series)]
        if not columns:
            raise self._unreadable()
        if isinstance(op, ast.In | ast.NotIn) and isinstance(right, list | tuple | set):
            result = left.isin([self._held(left, each) for each in right]) ^ isinstance(
                op, ast.NotIn
            )
        else:
            sides = (self._held(columns[0], side) for side in (left, right))
            result = _COMPARISONS[type(op)](*sides)
        return result.astype("boolean").mask(pd.concat(columns, axis=1).isna().any(axis=1))
