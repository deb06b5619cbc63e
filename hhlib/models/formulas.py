"""From a study's columns to a model's terms: formulas, which cannot run code, and strata."""

import ast
import contextlib
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hhlib.data.columns import (
    Labels,
    column_words,
    compared,
    find_column,
    level_name,
    level_words,
    own_label,
)
from hhlib.data.conditions import QUOTED, Aliases, as_held
from hhlib.support import wording
from hhlib.support.errors import InputError, refusal, suggest

# The Python expressions within a formula: which are allowed, and what people mean by them.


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


def variables_of(expression: str, use: str, aliases: Aliases) -> list[str]:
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


# Whole formulas, and their columns in a design matrix.


Formula = str | Sequence[str] | None

#: A column of text with more values than this is more likely an identifier than a covariate.
LEVEL_LIMIT = 100
_PLAIN: dict[tuple, str] = {
    ("adult", 0): "child",
    ("vaccinated", 0): "unvaccinated",
    ("titre", 0): "titre under 1:10",
}

#: How a term is worded in a methods paragraph.
_COMPARISONS = {
    ">=": "{0} or more against less",
    ">": "over {0} against {0} or less",
    "<=": "{0} or less against more",
    "<": "under {0} against {0} or more",
    "==": "{0} against the rest",
    "!=": "the rest against {0}",
}
_FORMS = dict.fromkeys(["log", "log2", "log10", "log1p"], "log-transformed") | {
    "center": "log-linear, centred",
    "scale": "log-linear, standardised",
    "sqrt": "as its square root",
    "poly": "as a polynomial",
    "bs": "as a B-spline",
    "cr": "as a natural cubic spline",
}


class AsReleased(str):
    """A formula from a fit of format 1, which keeps the meaning that it was fitted with."""


def quoted(column: str) -> str:
    """A column's name as a formula needs it."""
    return column if column.isidentifier() else f"`{column}`"


def check_seen(values: pd.Series, levels: Sequence[str]) -> None:
    """Refuse a value that is not among the `levels` that a model was fitted to."""
    for value in map(level_name, values.dropna().unique()):
        if value not in levels:
            raise InputError(
                f"The column {values.name!r} has the value {value!r}, which the fit never saw, so "
                f"it has no estimate for it. Use one of {', '.join(map(repr, levels))}, or fit a "
                "study that has that value."
            )


def _as_text(term: str) -> str:
    return term.replace(":", " × ").replace("_", " ").replace("`", "")


def _alike(block: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """One factor's columns, scaled so that unit effects give a contrast a variance of 1."""
    if block.shape[1] == 1 and len(values := np.unique(block)) == 2:
        block = (block == values).astype(float)
    if np.isin(block, [0, 1]).all() and (block.sum(axis=1) == 1).all():
        return block / np.sqrt(2)
    centred = block - shares @ block
    return centred / (2 * np.sqrt(shares @ centred**2).clip(1e-12))


class Terms:
    """The columns of numbers that a formula makes from a study, without an intercept."""

    def __init__(self, formula: Formula, people: pd.DataFrame, use: str) -> None:
        self.names: list[str] = []
        self.columns: list[str] = []
        self._names_of: dict[str, list[str]] = {}
        self._use = f"The {use} formula"
        if not formula:
            return
        self._aliases = Aliases()
        self._written = dict[str, str]()
        released = isinstance(formula, AsReleased)
        if not isinstance(formula, str):
            text = " + ".join(self._aliases.add(column) for column in formula)
        elif formula in people.columns:
            text = self._aliases.add(formula)
        else:
            text = self._aliases.hide(formula).strip().removeprefix("~")
        self._unreadable = (
            f"{self._use} {formula!r} cannot be read. Write terms like 'adult + vaccinated', with "
            "I() around arithmetic, and backticks around a column name that has spaces or symbols."
        )
        text = text if released else respell(text, self._use, self._aliases)
        parsed = self._parse(text, people, released)
        self.columns = list(dict.fromkeys(self._column_of.values()))
        self._levels = {column: self._levels_of(people[column]) for column in self.columns}
        # Gaps are filled only so that the formula can learn its levels and centres.
        self._filled = people[self.columns].ffill().bfill()
        matrix = self._evaluate(parsed, self._filled, people)
        self._spec = matrix.model_spec
        if not released:
            self._check_informative(matrix)
        self._kept = [name for name in matrix.columns if name != "Intercept"]
        self.names = [self._plain(name) for name in self._kept]

    def matrix(self, people: pd.DataFrame) -> np.ndarray:
        """A row for each person, who must have every column."""
        if not self.names:
            return np.zeros((len(people), 0))
        return self._evaluate(self._spec, people)[self._kept].to_numpy(dtype=float)

    def names_of(self, column: str) -> list[str]:
        """The terms that are made from one column of the study."""
        if column not in self.columns:
            return []
        if column not in self._names_of:
            self._names_of[column] = self._find_names(column)
        return self._names_of[column]

    def _find_names(self, column: str) -> list[str]:
        places = {
            place
            for variable, found in self._spec.variable_indices.items()
            if self._column_of.get(str(variable)) == column
            for place in found
        }
        # The intercept has place 0, and no name here.
        return [self.names[place - 1] for place in sorted(places)]

    def columns_of(self, name: str) -> list[str]:
        """The study's columns from which one term is made."""
        return [column for column in self.columns if name in self.names_of(column)]

    def adding_up_to_one(self, people: pd.DataFrame, among: Sequence[str]) -> list[str]:
        """Two or more of the terms `among` whose weighted sum is 1 for everyone."""
        if len(among) < 2:
            return []
        rows = people[self.columns].dropna().drop_duplicates()
        matrix = self.matrix(rows)[:, [self.names.index(name) for name in among]]
        varies = np.ptp(matrix, axis=0) > 0 if len(rows) else np.zeros(len(among), dtype=bool)
        if varies.sum() < 2:
            return []
        matrix = matrix[:, varies] / np.abs(matrix[:, varies]).max(axis=0)
        weights = np.linalg.lstsq(matrix, np.ones(len(matrix)), rcond=None)[0]
        if not np.allclose(matrix @ weights, 1, rtol=0, atol=1e-9):
            return []
        return np.array(among)[varies][np.abs(weights) > 1e-6].tolist()

    def prior_covariance(self, rows: pd.DataFrame, people: np.ndarray) -> np.ndarray:
        """That of the coefficients, if all levels of each factor have independent effects.

        `rows` are complete and distinct, and `people` counts those who have each. Every level gets
        a column, the reference too, and the coefficients are what those effects come to in the
        formula's own coding. So any coding gives the same prior on every contrast.
        """
        import formulaic

        shares = people / people.sum()
        own = self.matrix(rows)
        own = own - shares @ own
        spread = np.sqrt(shares @ own**2)
        spread = np.where(spread > 1e-12, spread, 0.5)
        own = own / spread
        inverse = np.linalg.pinv(own, rcond=1e-9)
        # A direction that the study cannot see still needs a proper prior.
        covariance = (np.eye(len(spread)) - inverse @ own) / 4
        for term, places in self._spec.term_indices.items():
            kept = [place - 1 for place in places if place]
            if not kept:
                continue
            every_level = np.ones((len(rows), 1))
            for factor in term.factors:
                alone = formulaic.Formula([type(term)([factor])])
                block = _alike(self._evaluate(alone, rows).to_numpy(dtype=float), shares)
                every_level = np.einsum("ri,rj->rij", every_level, block).reshape(len(rows), -1)
            every_level = every_level - shares @ every_level
            coefficients = inverse @ every_level
            if not np.allclose(own @ coefficients, every_level, atol=1e-6):
                # An interaction without its main effects has no other coding.
                coefficients = inverse @ own[:, kept] / 2
            covariance += coefficients @ coefficients.T
        covariance += 1e-10 * np.eye(len(spread))
        return covariance / np.outer(spread, spread)

    def groups(self, people: pd.DataFrame) -> Iterator[tuple[list[str], str, np.ndarray]]:
        """Those marked by each yes/no term, and those by none: the terms, in words, and who."""
        if not self.names:
            return
        known = people[self.columns].notna().all(axis=1).to_numpy()
        matrix = self.matrix(people[known])
        for places in self._spec.term_indices.values():
            kept = [place - 1 for place in places if place]
            if not kept or not np.isin(matrix[:, kept], [0, 1]).all():
                continue
            names = [self.names[i] for i in kept]
            marked = np.zeros((len(people), len(kept)), bool)
            marked[known] = matrix[:, kept]
            for name, who in zip(names, marked.T, strict=True):
                yield [name], f"in the group “{name}”", who
            groups = "groups" if len(names) > 1 else "group"
            words = f"outside the {groups} {wording.listed(f'“{name}”' for name in names)}"
            yield names, words, known & ~marked.any(axis=1)

    def reference(self) -> list[str]:
        """For each column, the values at which its terms are zero, in words."""
        distinct = self._filled.drop_duplicates()
        others = distinct.iloc[[np.abs(self.matrix(distinct)).astype(bool).sum(axis=1).argmax()]]
        return [self._reference(distinct[column], others) for column in self.columns]

    def reference_levels(self, column: str) -> list:
        """The values of a category, or of a yes/no column, that its terms are compared with."""
        values = self._filled[column]
        seen = values.drop_duplicates().sort_values()
        distinct = self._filled.drop_duplicates()
        most_terms = np.abs(self.matrix(distinct)).astype(bool).sum(axis=1).argmax()
        rows = distinct.iloc[[most_terms] * len(seen)].assign(**{column: seen.array})
        own = [self.names.index(name) for name in self.names_of(column)]
        return seen[(np.abs(self.matrix(rows)[:, own]) < 1e-9).all(axis=1)].tolist()

    def in_words(self, labels: Labels = None) -> list[str]:
        """Each term as a methods paragraph has it, such as "sex (reference: male)"."""
        if not self.names:
            return []
        found = []
        for term, places in self._spec.term_indices.items():
            if not any(places):
                continue
            parts = [self._factor_words(factor, labels) for factor in term.factors]
            if len(parts) > 1:
                found.append(f"the interaction of {' with '.join(name for name, _ in parts)}")
            else:
                name, form = parts[0]
                found.append(f"{name} ({form})" if form else name)
        return list(dict.fromkeys(found))

    def comparison(self, term: str, labels: Labels = None) -> str:
        """What one coefficient compares with what, such as "adults against children"."""
        place = self.names.index(term) + 1
        (factors,) = (t.factors for t, places in self._spec.term_indices.items() if place in places)
        columns = self.columns_of(term)
        if len(factors) > 1 or len(columns) != 1:
            return f"{'the interaction ' if len(factors) > 1 else ''}{_as_text(term)}"
        column = columns[0]
        name, form = self._factor_words(factors[0], labels)
        if form.startswith("reference"):
            references = self.reference_levels(column)
            values = self._filled[column].drop_duplicates().tolist()
            if pd.api.types.is_numeric_dtype(self._filled[column]) and set(values) <= {0, 1}:
                return compared(column, not references[0], [bool(references[0])], labels)
            for value in values:
                if term.endswith(f"={level_name(value)}"):
                    return compared(column, value, references, labels)
        if form.startswith("log-linear"):
            unit = {"age": "year", "index_age": "year", "titre": "doubling"}.get(column, "unit")
            return f"{name}, per {'standard deviation' if 'standardised' in form else unit}"
        return f"{name}, {form}" if " against " in form else _as_text(term)

    def _factor_words(self, factor: Any, labels: Labels) -> tuple[str, str]:
        """What a factor is of, and the form that it takes."""
        if factor.eval_method.value == "python":
            used = variables_of(factor.expr, self._use, self._aliases)
        else:
            used = [factor.expr]
        columns = list(dict.fromkeys(self._column_of[name] for name in used))
        name = wording.listed(column_words(column, labels) for column in columns)
        if len(columns) != 1:
            return f"a function of {name}", ""
        column = columns[0]
        values = self._filled[column]
        if factor.expr in self._column_of or re.fullmatch(r"C\(\w+(,.*)?\)", factor.expr):
            is_number = pd.api.types.is_numeric_dtype(values)
            is_yes_or_no = is_number and values.isin([0, 1]).all()
            if is_number and not is_yes_or_no and factor.expr in self._column_of:
                return name, "log-linear"
            levels = [bool(v) if is_yes_or_no else v for v in self.reference_levels(column)]
            reference = " or ".join(level_words(column, level, labels) for level in levels)
            return name, f"reference: {reference}" if levels else ""
        if cut := re.fullmatch(
            r"(?:I\()?\w+ ([<>]=?|[=!]=) '?([^'() ]*?)(?:\.0)?'?\)?", factor.expr
        ):
            return name, _COMPARISONS[cut[1]].format(cut[2])
        if re.fullmatch(r"I\(\w+ \*\* 2\)", factor.expr):
            return f"the square of {name}", ""
        call = re.fullmatch(r"(\w+)\(\w+(,.*)?\)", factor.expr)
        if call and call[1] in _FORMS:
            return name, _FORMS[call[1]]
        return f"a function of {name}", ""

    def _reference(self, column: pd.Series, others: pd.DataFrame) -> str:
        def terms(values: Any) -> np.ndarray:
            return self.matrix(others.iloc[[0] * len(values)].assign(**{str(column.name): values}))

        seen = column.drop_duplicates().sort_values()
        name = str(column.name).replace("_", " ")
        at_seen = terms(seen.array)
        varying = np.ptp(at_seen, axis=0) > 0 if len(seen) > 1 else at_seen[0] != 0
        is_zero = (np.abs(at_seen[:, varying]) < 1e-9).all(axis=1)
        zero = seen[is_zero].tolist()
        if not pd.api.types.is_numeric_dtype(column):
            return f"{name} {' or '.join(map(level_name, zero))}" if zero else f"no single {name}"
        if len(zero) == 1 and (plain := _PLAIN.get((column.name, zero[0]))):
            return plain
        if len(zero) == 1 and seen.isin([0, 1]).all():
            return f"{name} = {level_name(bool(zero[0]))}"
        if len(zero) > 1:
            runs = seen[is_zero].groupby((~is_zero).cumsum()[is_zero]).agg(["min", "max"])
            spans = (f"{a:g}" if a == b else f"from {a:g} to {b:g}" for a, b in runs.to_numpy())
            return f"{name} {' or '.join(spans)}"
        first = at_seen[:, varying][:, 0] if varying.any() else at_seen[:, 0]
        # Where a straight line through the first term would cross zero, as under center(x).
        line = np.polyfit(first, seen.to_numpy(float), 1)[1] if np.ptp(first) else 0.0
        for value in [*zero, 0.0, 1.0, line]:
            with contextlib.suppress(InputError):
                if (np.abs(terms([value])[0, varying]) < 1e-6).all():
                    return _PLAIN.get((column.name, value), f"{name} = {value:.3g}")
        return f"an average over {name}"

    def _parse(self, text: str, people: pd.DataFrame, released: bool) -> Any:
        import formulaic

        try:
            parsed: Any = formulaic.Formula(text)
            factors = [factor for term in parsed for factor in term.factors]
        except Exception:
            raise InputError(self._unreadable) from None
        variables = []
        for factor in factors:
            if factor.eval_method.value == "python":
                variables += variables_of(factor.expr, self._use, self._aliases)
            elif factor.eval_method.value == "lookup":
                variables.append(factor.expr)
        self._column_of = {
            name: find_column(people, self._aliases.restore(name), self._use) for name in variables
        }
        if released:
            return parsed
        meaning = Meaning(lambda name: people[self._column_of[name]], self._use)

        def meant(factor: Any) -> str:
            if factor.eval_method.value != "python":
                return factor.expr
            self._written[mended := meaning.of(factor.expr)] = factor.expr
            return f"{{{mended}}}"

        # The baseline hazards are the intercept, so a formula always has one.
        terms = [":".join(map(meant, term.factors)) for term in parsed]
        return formulaic.Formula(["1", *(t for t in terms if t != "1")], _ordering="none")

    def _check_informative(self, matrix: pd.DataFrame) -> None:
        """Refuse an expression that is the same for everyone, or whose columns add up to that."""
        for term, places in self._spec.term_indices.items():
            if not places or all(f.eval_method.value != "python" for f in term.factors):
                continue
            block = matrix.iloc[:, places].drop_duplicates().to_numpy(dtype=float)
            block = block[:, block.any(axis=0)]
            block = block / np.abs(block).max(axis=0)
            weights = np.linalg.lstsq(block, np.ones(len(block)), rcond=None)[0]
            if not block.size or np.allclose(block @ weights, 1, rtol=0, atol=1e-9):
                raise InputError(
                    f"{self._use} has {self._plain(str(term))!r}, which is the same for everyone "
                    "or repeats the baseline. Check its values, or leave it out."
                )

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

    def _evaluate(
        self, formula: Any, people: pd.DataFrame, source: pd.DataFrame | None = None
    ) -> Any:
        """`source` has the same rows before their gaps were filled, and their households."""
        data = {}
        for name, column in self._column_of.items():
            values = people[column]
            levels = self._levels[column]
            if levels is None:
                data[name] = values.to_numpy(dtype=float)
            else:
                check_seen(values, levels)
                codes, distinct = pd.factorize(values)
                names = np.array([*map(level_name, distinct), None], dtype=object)
                data[name] = pd.Categorical(names[codes], levels)
        frame = pd.DataFrame(data, index=range(len(people)))
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore")
                matrix = formula.get_model_matrix(frame, context=FUNCTIONS)
            # formulaic drops a row whose value is undefined.
            finite = np.isfinite(pd.DataFrame(matrix).reindex(frame.index).to_numpy(dtype=float))
        except Exception as error:
            reason = self._aliases.restore(str(error).splitlines()[0])
            raise InputError(f"{self._use} cannot be worked out: {reason}") from None
        if len(matrix) != len(frame) or not finite.all():
            source = people if source is None else source
            recorded = source[self.columns].notna().all(axis=1).to_numpy()
            raise refusal(
                f"{self._use} is infinite or undefined, as log(0) is, for people in",
                households_of(source, recorded & ~finite.all(axis=1)),
                f". Check the values of {', '.join(map(repr, self.columns))}.",
            )
        return matrix

    def _plain(self, name: str) -> str:
        for mended, written in self._written.items():
            name = name.replace(mended, written)
        name = re.sub(rf"C\((\w+)(?:,(?:{QUOTED}|[^'\"])*?)?\)\[", r"\1[", name)
        name = re.sub(r"\[T\.(.*?)(?:\.0)?\](?=:|$)", r"=\1", name)
        return self._aliases.restore(re.sub(r"^I\((.*)\)$", r"\1", name))


# Strata: the combinations of some columns' values, each with parameters of its own.


class Strata:
    """The combinations of some columns' values that occur in a study."""

    def __init__(self, people: pd.DataFrame, columns: list[str], use: str) -> None:
        self.columns = columns = [find_column(people, name, use) for name in columns]
        self.levels: list[tuple] = [()]
        if columns:
            found = people[columns].drop_duplicates().dropna().sort_values(columns)
            self.levels = list(found.itertuples(index=False, name=None))
        if not 0 < len(self.levels) <= LEVEL_LIMIT:
            raise InputError(
                f"{use}={columns!r} makes {len(self.levels)} strata; there must be from 1 to "
                f"{LEVEL_LIMIT}. Group the values into fewer classes."
            )

    def indicators(self, people: pd.DataFrame) -> np.ndarray:
        matrix = np.ones((len(people), len(self.levels)))
        for i, level in enumerate(self.levels):
            for column, value in zip(self.columns, level, strict=True):
                matrix[:, i] *= (people[column] == value).to_numpy(dtype=bool)
        if not matrix.any(axis=1).all():
            for i, column in enumerate(self.columns):
                check_seen(people[column], [level_name(level[i]) for level in self.levels])
            raise refusal(
                "People in",
                households_of(people, matrix.sum(axis=1) == 0),
                f" have values of {', '.join(map(repr, self.columns))} that occur together nowhere "
                "in the study. Fill in the missing values of those columns.",
            )
        return matrix

    def names(self, level: tuple) -> list[str]:
        return [level_name(value) for value in level]

    def words(self, level: tuple, labels: Labels = None) -> list[str]:
        plain = {"size_class": "size", "subtype": ""}
        found = []
        for column, value in zip(self.columns, level, strict=True):
            name = plain.get(column, column.replace("_", " "))
            if own_label(labels, column):
                name = column_words(column, labels)
            found.append(own_label(labels, column, value) or f"{name} {level_name(value)}".strip())
        return found


def households_of(people: pd.DataFrame, rows: np.ndarray) -> list:
    """None, if the rows stand for kinds of people and not for a study's own."""
    return people["household"][rows].tolist() if "household" in people else []
