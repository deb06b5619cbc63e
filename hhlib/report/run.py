"""What every report's notebooks start from."""

import os
from pathlib import Path
from typing import Any, ClassVar, Self

from hhlib.batch import Batch
from hhlib.errors import InputError
from hhlib.report import parameters, places
from hhlib.report.page import Page, in_batch

SCHEDULER, RESUME = "HHLIB_SCHEDULER", "HHLIB_RESUME"


class Run:
    """One report's settings, and the page that its notebooks write to."""

    kind: ClassVar[str]
    #: The notebooks in reading order, each with its rough cost, so that long ones start first.
    sections: ClassVar[dict[str, int]]
    #: The notebook that saves the fit, and those that can run before it has.
    fitted_in: ClassVar[str | None] = None
    before_fit: ClassVar[tuple[str, ...]] = ()

    def __init__(self, settings: Any, name: str, output: str = "", quick: bool = False) -> None:
        self.settings, self.name, self.output, self.quick = settings, name, output, quick
        self.page = Page(output, self.simulated)
        self.progress = not in_batch()

    @classmethod
    def open(cls, parameter_file: str, output: str = "", quick: bool = False) -> Self:
        settings = parameters.load(parameter_file, quick)
        if settings.kind != cls.kind:
            raise InputError(
                f"{parameter_file} is for the {settings.kind} notebooks, not this one."
            )
        run = cls(settings, Path(output or parameter_file).stem, output, quick)
        if not in_batch():
            run.page.note(f"Report: {run.title}.", *run.banners())
        return run

    @property
    def title(self) -> str:
        return self.settings.title or self.name

    @property
    def simulated(self) -> bool:
        return False

    @property
    def fit_file(self) -> Path:
        """Beside the report's folder and not in it, since a fit holds people's rows."""
        if self.output:
            return Path(self.output).parent / "fits" / f"{Path(self.output).name}.nc"
        return (places.project() or Path.cwd()) / "outputs" / "fits" / f"{self.name}.notebook.nc"

    @property
    def batch(self) -> Batch:
        """Where long loops run. `hhlib report` names the scheduler and the place to resume from."""
        resume = os.environ.get(RESUME)
        checkpoint = Path(resume, self.name) if resume else None
        return Batch(os.environ.get(SCHEDULER) or None, checkpoint, self.progress)

    def banners(self) -> list[str]:
        """What a reader must know before any result."""
        preview = "This is a preview, from short runs. Leave out --quick for results to rely on."
        return [preview] if self.quick else []

    def check(self) -> None:
        """Raise InputError for anything that would fail later."""

    def left_out(self) -> dict[str, str]:
        """The notebooks that do not apply, each with a sentence that says why."""
        return {}

    def provenance(self) -> dict[str, str]:
        return {}
