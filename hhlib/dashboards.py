"""ipywidgets panels, used by the notebooks and by Voila alike."""

from hhlib.app.dashboards.household import HouseholdPanel
from hhlib.app.dashboards.panel import heading
from hhlib.app.dashboards.policy import PolicyPanel
from hhlib.app.dashboards.vaccination import VaccinationPanel
from hhlib.app.dashboards.your_study import YourStudyPanel

__all__ = ["HouseholdPanel", "PolicyPanel", "VaccinationPanel", "YourStudyPanel", "heading"]
