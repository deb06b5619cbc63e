"""The dashboards: ipywidgets panels, which notebooks show too, and their Voila server."""

from pathlib import Path

STYLE = (Path(__file__).parent / "style.css").read_text(encoding="utf-8")
#: The dashboards' notebooks, with their titles and what each is for.
PAGES = {
    "vaccination": (
        "Vaccination strategies",
        "Who should be vaccinated, and what would it do for everyone else?",
    ),
    "household": ("Household size and make-up", "Build a family, and see each member's risk."),
    "policy": ("Policy over time", "How wrong is a model that ignores households?"),
    "your_study": ("Your own study", "Upload a table of who was infected, and get a report."),
}
