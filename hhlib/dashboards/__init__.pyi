from .household import HouseholdPanel as HouseholdPanel
from .panel import heading as heading
from .policy import PolicyPanel as PolicyPanel
from .vaccination import VaccinationPanel as VaccinationPanel
from .your_study import YourStudyPanel as YourStudyPanel
