"""The chart of a panel: one widget that is given a new specification at each change.

Its script must be in the page, since there may be no network. Altair takes seconds to bundle that,
so the bundle is kept in the user's cache.
"""

from contextlib import suppress
from functools import cache
from importlib.metadata import version
from typing import Any, cast

import altair as alt
from platformdirs import user_cache_path

from hhlib.support.errors import InputError
from hhlib.support.writing import atomic_file


def live_chart() -> alt.JupyterChart:
    """An empty chart. It sends a megabyte when it is made, so a panel makes only one."""
    options = {"renderer": "svg", "actions": False}
    return _offline_kind()(cast(Any, None), embed_options=options)


@cache
def _offline_kind() -> type[alt.JupyterChart]:
    class OfflineChart(alt.JupyterChart):
        # anywidget's name for a widget's script.
        _esm = bundled_script()

    return OfflineChart


def bundled_script() -> str:
    name = f"chart-{version('altair')}-{version('vl-convert-python')}.js"
    file = user_cache_path("hhlib") / name
    with suppress(OSError, UnicodeError):
        if script := file.read_text(encoding="utf-8"):
            return script
    alt.JupyterChart.enable_offline()
    script = str(alt.JupyterChart._esm)
    # The cache is only a convenience.
    with suppress(InputError), atomic_file(file) as partial:
        partial.write_text(script, encoding="utf-8")
    return script
