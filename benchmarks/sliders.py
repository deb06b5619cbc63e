"""How long each dashboard takes to follow a slider."""

from itertools import cycle
from typing import Any

from benchmarks.timing import duration, medians, show
from hhlib.app.dashboards.household import HouseholdPanel
from hhlib.app.dashboards.policy import PolicyPanel
from hhlib.app.dashboards.vaccination import VaccinationPanel


def _time_slider(what: str, panel: Any, slider: Any) -> None:
    values = cycle(slider.min + slider.step * step for step in range(1, 9))
    assert panel.widget
    (time_taken,) = medians(lambda: setattr(slider, "value", next(values)), repeats=7)
    assert not panel.error.value, panel.error.value
    show(f"slider: {what}", duration(time_taken))


def sliders() -> None:
    vaccination, family, policy = VaccinationPanel(), HouseholdPanel(), PolicyPanel()
    _time_slider("vaccine efficacy, one epidemic", vaccination, vaccination.efficacy)
    _time_slider("transmission at home, one epidemic", vaccination, vaccination.at_home)
    vaccination.epidemic.value = "All"
    _time_slider("transmission at home, all six epidemics", vaccination, vaccination.at_home)
    vaccination.question.index = 1
    _time_slider("feedback, all six epidemics", vaccination, vaccination.feedback)
    _time_slider("coverage with herd effects, all six epidemics", vaccination, vaccination.coverage)
    vaccination.epidemic.index = 0
    _time_slider("coverage with herd effects, one epidemic", vaccination, vaccination.coverage)
    vaccination.question.index = 2
    _time_slider("efficacy on the dose frontier, one epidemic", vaccination, vaccination.efficacy)
    _time_slider("efficacy in a family of four", family, family.efficacy)
    _time_slider("distancing, size 3", policy, policy.sliders["npi_effectiveness"])
    _time_slider("transmission at home (recalibrates), size 3", policy, policy.sliders["tau"])
    policy.size.value = 0
    _time_slider("transmission at home, a mix of sizes", policy, policy.sliders["tau"])
