"""The options of a model, one to a file. `models/component.py` says what each may be asked.

To add one, write its file and list it here. The order is that of the parameters in a summary, and
of the sentences in the methods paragraph.
"""

from hhlib.models.component import Component
from hhlib.models.components.age_bands import AgeBands
from hhlib.models.components.detection import ImperfectTests
from hhlib.models.components.enrolment import Enrolment
from hhlib.models.components.shared_exposure import SharedExposure
from hhlib.models.components.size_exponent import SizeExponent
from hhlib.models.components.superspreading import Superspreading
from hhlib.models.components.timing import Onsets

COMPONENTS: tuple[type[Component], ...] = (
    Enrolment,
    AgeBands,
    SizeExponent,
    Onsets,
    SharedExposure,
    Superspreading,
    ImperfectTests,
)
