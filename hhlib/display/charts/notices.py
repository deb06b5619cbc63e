"""What stands in for a chart whose every figure is suppressed.

A plot returns this so that its caller has a chart in either case.
"""

import pandas as pd

from hhlib.display.charts.theme import WIDTH, Chart, assemble


def withheld(title: str) -> Chart:
    words = pd.DataFrame({"label": ["Every figure here rests on too few people to be shown."]})
    layer = {
        "mark": {"type": "text", "fontSize": 13},
        "encoding": {"text": {"field": "label", "type": "nominal"}},
    }
    return assemble(words, [layer], title, WIDTH, 30)
