"""The contact model of the Matsumoto paper."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hhlib.data.columns import column_list, find_column, level_name
from hhlib.data.study import Study
from hhlib.models.component import taking
from hhlib.models.components import COMPONENTS
from hhlib.models.design import BaseModel, Design
from hhlib.models.hazards import HazardMap, hazard_map
from hhlib.models.priors import Parameter, Prior, PriorChoices, checked_priors
from hhlib.support.errors import InputError, check_number, suggest

# The models of Endo et al. (2019), as keywords of `ContactModel`.


TYPES = ("student", "sibling", "father", "mother", "other")
SINGLE = "single parent"
_CC = "child-child"
_MC = "mother-child"
_FM = "father-mother"
# Each row gives the contacts of one type with itself and those after it: child, father, mother,
# other, and for (S1) the single parent.
_S1 = [
    [_CC, "father-child", _MC, "other-child", "single parent-child"],
    *[["adult-adult"] * width for width in (4, 3, 2, 1)],
]
_FO = "father or other-child"
_REST = "other adults"
_ACROSS = "across generations"
_VARIANTS = {
    # The matrix that gives Table S3: the printed one, with its last diagonal entry 4 and not 5.
    "12a": [[_CC, _FO, _MC, _FO], ["couples", "couples", _REST], ["couples", _REST], ["couples"]],
    "12a-printed": [[_CC, _FO, _MC, _FO], [_FM, _FM, _REST], [_FM, _REST], [_REST]],
    "12b": [[_CC, _FO, _MC, _FO], [_REST, "mother-adult", _REST], ["mother-adult"] * 2, [_REST]],
    "12c": [[_CC, _ACROSS, _MC, _ACROSS], [_FM, _FM, _ACROSS], [_FM, _ACROSS], ["other-other"]],
}
PRESETS = (*map(str, range(1, 25)), *_VARIANTS, "12c-size")


def _matrix(upper: list[list[str]], size: int) -> list[list[str]]:
    rows = [0, *range(size - 1)]  # students and siblings are both children
    return [[upper[min(i, j)][abs(i - j)] for j in rows] for i in rows]


def preset_keywords(name: str | int) -> dict[str, Any]:
    name = str(name)
    if name not in PRESETS:
        raise InputError(f"There is no preset {name!r}. {suggest(name, PRESETS)}")
    if not name.isdigit():
        scaling = "size" if name.endswith("-size") else "contacts"
        return {"contacts": _matrix(_VARIANTS[name.removesuffix("-size")], 5), "scaling": scaling}
    single, rest = divmod(int(name) - 1, 12)
    stratified, rest = divmod(rest, 6)
    scaling_kind, mixed = divmod(rest, 2)
    return {
        "contacts": _matrix(_S1, 5 + single) if mixed else None,
        "external": "by_type" if stratified else "uniform",
        "gamma": (0.0, 1.0, None)[scaling_kind],
        "single_parent": bool(single),
    }


GAMMA = "gamma"
_DEFAULT_PRIORS = {
    "community": "uniform(0, 10)",
    "contact": "uniform(0, 10)",
    "gamma": "normal(0.5, 1)",
}
#: The authors' priors, which their WBIC depends on.
FLAT_PRIORS = dict.fromkeys(_DEFAULT_PRIORS, "flat")


_KINDS = tuple(kind for kind in COMPONENTS if kind.in_contact_models)
#: The keywords of `ContactModel` that turn components on.
OPTIONS = [kind.option for kind in _KINDS if kind.option]


@taking(OPTIONS)
class ContactModel(BaseModel):
    """A model in which hazards depend on members' types, and on how their contacts are shared out.

    Type k has a hazard ``ε_k`` from outside, and ``β c_kl / C_k^γ`` from an infected housemate of
    type l. ``C_k`` is the sum of ``c_kl`` over k's housemates. β and the scale of c cannot be told
    apart, so the summary gives each c relative to the posterior median of the father–mother contact
    (or of the first), and the β that goes with it.

    Parameters
    ----------
    types : list of str
        The values of the study's column ``type``. By default: student, sibling, father, mother and
        other.
    contacts : list of lists of str, optional
        A square table of names, a row and a column for each type. Entries with one name are tied.
        By default all are.
    external : {"by_type", "uniform"}
        Whether each type has its own community probability of infection, or all have one.
    gamma : float, optional
        0 for density dependence, 1 for frequency dependence, or None to estimate it.
    scaling : {"contacts", "size"}
        Whether to divide by ``C_k^γ``, or by the household's size to the power γ.
    single_parent : bool
        Whether a father or mother without the other is a further type, last in ``contacts``.
    susceptibility : dict, optional
        A known multiplier of the household hazard onto some types.
    priors : dict, optional
        For ``"community"``, ``"contact"``, ``"gamma"``, or one row of the summary. That of a
        contact is on the hazard between two members whose total contact is the mean row sum of c,
        or, under ``scaling="size"``, whose household has as many members as there are types.
    **options

    Examples
    --------
    >>> contacts = [["young", "across"], ["across", "old"]]
    >>> own = hhlib.ContactModel(["child", "adult"], contacts, gamma=1)
    """

    kinds = _KINDS
    timing = None

    def __init__(
        self,
        types: Sequence[str] = TYPES,
        contacts: Sequence[Sequence[object]] | None = None,
        *,
        external: str = "by_type",
        gamma: float | None = None,
        scaling: str = "contacts",
        single_parent: bool = False,
        susceptibility: Mapping[str, float] | None = None,
        priors: Mapping[str, str] | None = None,
        **options: Any,
    ) -> None:
        self.types = column_list(types, "types")
        size = len(self.types) + bool(single_parent)
        if single_parent and not {"father", "mother"} <= set(self.types):
            raise InputError("single_parent needs the types 'father' and 'mother'.")
        table = np.array([["all"] * size] * size if contacts is None else contacts, dtype=object)
        if not size or table.shape != (size, size):
            raise InputError(f"contacts needs {size} rows of {size} names, one for each type.")
        self.contacts = [[level_name(name) for name in row] for row in table]
        self.external = _choice(external, "external", ["by_type", "uniform"])
        self.gamma = None if gamma is None else check_number(gamma, "gamma", -5, 5)
        self.scaling = _choice(scaling, "scaling", ["contacts", "size"])
        self.single_parent = bool(single_parent)
        self.susceptibility = {
            _choice(kind, "A type in susceptibility", self.types): check_number(
                value, "susceptibility", 1e-9
            )
            for kind, value in (susceptibility or {}).items()
        }
        self.priors = checked_priors(priors)
        self._set_options(options)

    @classmethod
    def preset(cls, name: str | int, **changes: Any) -> "ContactModel":
        """One of the models of Endo et al. (2019), for the five types of their school survey.

        Parameters
        ----------
        name : str or int
            1 to 24, ``"12a"``, ``"12a-printed"``, ``"12b"``, ``"12c"`` or ``"12c-size"``. ``"12a"``
            is the matrix that gives the paper's Table S3, and ``"12a-printed"`` the one in (S2).
            ``"12c-size"`` scales by household size in place of total contact.
        **changes
            Keywords of ``ContactModel``, which replace the preset's own.

        Returns
        -------
        ContactModel
            The model.

        Examples
        --------
        >>> best = hhlib.ContactModel.preset("12c")
        >>> hhlib.fit(survey, best, draws=400, chains=2).summary()
        """
        return cls(**{**preset_keywords(name), **changes})

    def rivals(self, presets: Sequence[str | int] | None = None) -> dict[str, "ContactModel"]:
        """This model among others to compare it with, by name.

        Parameters
        ----------
        presets : list of str or int, optional
            Names of presets. By default they are every preset or, for other types, models that each
            change one thing.

        Returns
        -------
        dict
            Models by name, for ``hhlib.wbic_table``. This one is ``"main"``, unless it is among the
            presets.

        Examples
        --------
        >>> list(hhlib.ContactModel.preset("12c").rivals([11, "12c"]))
        ['11', '12c']
        """
        presets = PRESETS if presets is None and tuple(self.types) == TYPES else presets
        known = {option.name: getattr(self, option.name) for option in OPTIONS}
        known["susceptibility"] = self.susceptibility
        found = {str(name): ContactModel.preset(name, **known) for name in presets or []}
        if self not in found.values():
            found["main"] = self
        changes: dict[str, dict[str, Any]] = {
            "one contact": {"contacts": None},
            "one outside risk": {"external": "uniform"},
            "density dependent": {"gamma": 0},
            "frequency dependent": {"gamma": 1},
        }
        others = {name: self.replace(**change, priors={}) for name, change in changes.items()}
        return found | {
            name: model for name, model in others.items() if model != self and not presets
        }

    def design(self, study: Study) -> "ContactDesign":
        return ContactDesign(self, study)


def _contact(name: str) -> str:
    return f"contact[{name}]"


def _choice(value: str, name: str, valid: list[str]) -> str:
    if value not in valid:
        raise InputError(f"{name} cannot be {value!r}. {suggest(value, valid)}")
    return value


class ContactDesign(Design):
    """The parameters of a `ContactModel`: risks from outside, contacts, γ, and its components'."""

    def __init__(self, model: ContactModel, study: Study) -> None:
        self.model = model
        self.study = study
        self.components = model.components(study)
        self.kinds = [*model.types, SINGLE] if model.single_parent else list(model.types)
        self.source_columns = self.shedding_columns = ["kind"]
        self.strata_columns = self.epidemic_columns = []
        self.columns(study.people)
        priors = self._prior_choices(model.priors, _DEFAULT_PRIORS)
        self.parameters = self._outside_parameters(priors)
        self.outside = list(range(len(self.parameters)))
        for name in dict.fromkeys(name for row in model.contacts for name in row):
            prior = priors.pick(_contact(name), "contact")
            self.parameters.append(
                Parameter(_contact(name), "Relative contact", "intensity", prior, name)
            )
        prior = priors.pick(GAMMA)
        if model.gamma is not None:
            prior = Prior("fixed", (model.gamma,))
        self.parameters.append(Parameter(GAMMA, "Scaling exponent γ", "exponent", prior))
        self._add_components(priors)

        #: Which parameter each type has for its hazard from outside, and each pair of types.
        self._outside = np.arange(len(self.kinds)) % len(self.outside)
        self.pairs = np.array([[self.position[_contact(c)] for c in row] for row in model.contacts])
        self._contacts = self.inside
        self._gamma = self.position[GAMMA]
        couple = [self.kinds.index(kind) for kind in ("father", "mother") if kind in self.kinds]
        self._unit = self.pairs[couple[0], couple[1]] if len(couple) == 2 else self.pairs[0, 0]
        uses = np.bincount(self.pairs.ravel(), minlength=len(self.parameters))
        self._mean_total = uses / len(self.kinds)

    def _outside_parameters(self, priors: PriorChoices) -> list[Parameter]:
        row = self.outcome.row
        found = []
        kinds = self.kinds if self.model.external == "by_type" else [""]
        for kind in kinds:
            name = f"{row}[{kind}]" if kind else row
            prior = self._community_prior(priors, name, row)
            found.append(
                Parameter(name, "Community probability of infection", "hazard", prior, kind)
            )
        return found

    def columns(self, people: pd.DataFrame) -> pd.DataFrame:
        """Each person's kind, and how many of each kind their household has."""
        codes, names = pd.factorize(people[find_column(people, "type", "A contact model")])
        if (codes < 0).any():
            home = people["household"][codes < 0].iloc[0]
            raise InputError(f"A member of household {home!r} has no type. Give everyone one.")
        known = {kind.casefold(): i for i, kind in enumerate(self.kinds)}
        for name in map(level_name, names):
            if name.casefold() not in known:
                raise InputError(f"The model has no type {name!r}. {suggest(name, self.kinds)}")
        kind = np.array([known[level_name(name).casefold()] for name in names])[codes]
        home = pd.factorize(people["household"])[0]
        width = len(self.kinds)

        def members() -> np.ndarray:
            return np.bincount(home * width + kind, minlength=(home.max() + 1) * width).reshape(
                -1, width
            )[home]

        if self.model.single_parent:
            parents = [known["father"], known["mother"]]
            kind[np.isin(kind, parents) & (members()[:, parents].sum(axis=1) == 1)] = width - 1
        if self.model.scaling == "size":
            return pd.DataFrame({"kind": kind, "size": people["size"]}, people.index)
        counts = members().T
        return pd.DataFrame(
            {"kind": kind, **{f"members {t}": n for t, n in enumerate(counts)}}, people.index
        )

    def _own_hazards(
        self, profiles: pd.DataFrame, onto: np.ndarray, source: np.ndarray
    ) -> tuple[HazardMap, np.ndarray]:
        kind = profiles["kind"].to_numpy()
        at_home = source >= 0
        width = len(self.parameters)
        design = np.eye(width)[
            np.where(at_home, self.pairs[kind[onto], kind[source]], self._outside[kind[onto]])
        ]
        known = np.log([self.model.susceptibility.get(name, 1.0) for name in self.kinds])
        offset = known[kind[onto]] * at_home
        if self.model.scaling == "size":
            design[:, self._gamma] = (
                -np.log(profiles["size"].to_numpy(dtype=float) / len(self.kinds))[onto] * at_home
            )
            return hazard_map(design, offset)
        housemates = (
            profiles[[f"members {t}" for t in range(len(self.kinds))]].to_numpy()
            - np.eye(len(self.kinds))[kind]
        )
        totals = np.einsum("pt,ptw->pw", housemates, np.eye(width)[self.pairs[kind]])[onto]
        scaled = (at_home & totals.any(axis=1))[:, None]
        totals = np.where(scaled, totals, self._mean_total)
        return hazard_map(design, offset, totals, self._mean_total, self._gamma)

    def shedding(
        self, profiles: pd.DataFrame, theta: np.ndarray, as_sources: pd.DataFrame | None = None
    ) -> np.ndarray:
        return np.exp(theta[:, self._outside[profiles["kind"].to_numpy()]].T)

    def groups(self, people: pd.DataFrame) -> Iterator[tuple[list[str], str, np.ndarray]]:
        if self.model.external != "by_type":
            return
        kind = self.columns(people)["kind"].to_numpy()
        for k, name in enumerate(self.kinds):
            yield [self.parameters[self._outside[k]].name], f"of type {name}", kind == k

    @property
    def labels(self) -> dict[str, str]:
        return {**super().labels, "beta": "Transmissibility β"}

    def _beta(self, unit: float, theta: np.ndarray) -> np.ndarray:
        if self.model.scaling == "size":
            return unit * len(self.kinds) ** theta[:, self._gamma]
        mean_total = np.exp(theta[:, self._contacts]) @ self._mean_total[self._contacts]
        return unit * (mean_total / unit) ** theta[:, self._gamma]

    def report(self, theta: np.ndarray) -> pd.DataFrame:
        unit = float(np.median(np.exp(theta[:, self._unit]))) or 1.0
        table = super().report(theta)
        table[[p.name for p in self.parameters if p.kind == "intensity" and not p.fixed]] /= unit
        beta = self._beta(unit, theta)
        if not np.ptp(beta):
            # β is then only the unit of contact, and is as uncertain as the contact that sets it.
            beta = beta * np.exp(theta[:, self._unit]) / unit
        return table.assign(beta=beta)

    def ranked(self, theta: np.ndarray) -> np.ndarray:
        return np.column_stack([super().ranked(theta), self.report(theta)["beta"]])

    def theta(self, values: Mapping[str, float]) -> np.ndarray:
        values = dict(values)
        if "beta" not in values:
            raise InputError("Give a value for 'beta' as well.")
        beta = check_number(values.pop("beta"), "beta", 1e-300)
        theta = super().theta(values)
        free = [i for i, p in enumerate(self.parameters) if p.kind == "intensity" and not p.fixed]
        theta[free] += np.log(beta / self._beta(1.0, theta[None])[0])
        return theta
