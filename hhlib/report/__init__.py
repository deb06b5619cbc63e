"""Parameter files, the notebooks' helpers, and running notebooks into HTML reports."""

import lazy_loader

# So that hhlib.notebook can be reached without loading the rest.
__getattr__, __dir__, __all__ = lazy_loader.attach(__name__, submodules=["notebook"])
