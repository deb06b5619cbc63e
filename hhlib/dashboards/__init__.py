"""ipywidgets panels, used by the notebooks and by Voila alike.

Each panel calls the public results, findings and plots. `server` serves the notebooks in
`notebooks/dashboards/`, each of which shows one panel.
"""

import lazy_loader

from hhlib.support.compute import importing, with_room

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__getattr__ = with_room(importing()(__getattr__))
