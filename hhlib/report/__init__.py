"""Parameter files, the notebooks' helpers, and running notebooks into HTML reports.

This is machinery only: the science is in the notebooks. A report goes from `parameters` to a
`plan`, through `runner` and `execute`, to the pages of `export` and `site`, and then `publishing`.
"""

import lazy_loader

# So that hhlib.notebook can be reached without loading the rest.
__getattr__, __dir__, __all__ = lazy_loader.attach(__name__, submodules=["notebook"])
