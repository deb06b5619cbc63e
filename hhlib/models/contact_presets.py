"""The models of Endo et al. (2019), as keywords of `ContactModel`."""

from typing import Any

from hhlib.support.errors import InputError, suggest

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
