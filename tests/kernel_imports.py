"""All that a report's notebooks import, for the kernels of `command_server` to share."""

from numba.core.registry import cpu_target

import hhlib
from hhlib.inference.diagnostics import load_arviz

load_arviz()
for module in ["nutpie", "formulaic", "h5netcdf", "statsmodels.formula.api"]:
    __import__(module)
for name in hhlib.__all__:
    getattr(hhlib, name)
# numba would do this as it loaded its first kernel.
cpu_target.target_context.refresh()
