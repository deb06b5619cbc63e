"""Shows hhlib's charts in a notebook with no network. Altair's default needs a CDN.

Importing `charts` turns this on. Outside a report, other people's charts keep the renderer
that they had.
"""

import hashlib
import json
import re
import subprocess
import sys
from functools import cache
from typing import Any

import altair as alt

from hhlib.results.charts import theme
from hhlib.support.compute import in_report
from hhlib.support.errors import InputError

#: JupyterLab, Voila and VS Code draw this themselves. They reject version 6.
_LIVE = "application/vnd.vegalite.v5+json"
#: Draws under a limit that is lower by what a notebook may need besides.
_TRIAL = """
import resource, vl_convert
limit, most = resource.getrlimit(resource.RLIMIT_AS)
resource.setrlimit(resource.RLIMIT_AS, (limit - 2**32, most))
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
vl_convert.vegalite_to_svg({"mark": "point"}, allowed_base_urls=[])
"""


@cache
def check_address_space() -> None:
    """Refuse to draw under a limit at which vl-convert would abort the process.

    What it reserves depends on its version, so it is tried in a process of its own.
    """
    if sys.platform != "linux":
        return
    import resource

    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    if limit == resource.RLIM_INFINITY:
        return
    trial = [sys.executable, "-c", _TRIAL]
    if limit <= 2**32 or subprocess.run(trial, capture_output=True, check=False).returncode:
        raise InputError(
            f"Charts cannot be drawn with virtual memory limited to {limit / 2**30:.0f} GB "
            "(ulimit -v): vl-convert reserves about 64 GB of addresses, though it uses little of "
            "them. Run 'ulimit -v unlimited' first. On a cluster, ask for a limit on resident "
            "memory in its place, such as Slurm's --mem."
        )


def to_svg(spec: dict[str, Any]) -> str:
    """A chart as a picture that needs no script and no network."""
    import vl_convert

    check_address_space()
    svg = vl_convert.vegalite_to_svg(spec, allowed_base_urls=[])
    # Several pictures share a page, so their identifiers must differ.
    mark = "c" + hashlib.sha256(svg.encode()).hexdigest()[:8]
    svg = re.sub(r'(<\w+ id="|(?:clip-path|fill)="url\(#)', rf"\1{mark}", svg)
    # A browser shows a mark's <title> as its tooltip.
    return re.sub(r'<path aria-label="([^"]*)"([^>]*)/>', r"<path\2><title>\1</title></path>", svg)


def shown(spec: dict[str, Any]) -> tuple[dict, dict]:
    """A chart for front ends that can draw it, and a picture for those that cannot."""
    picture = {"image/svg+xml": to_svg(spec), "text/plain": "chart"}
    if in_report():
        return picture, {}
    live = {**spec, "$schema": "https://vega.github.io/schema/vega-lite/v5.json"}
    options = {"embed_options": {"renderer": "svg"}}
    return {_LIVE: live, **picture}, {_LIVE: options}


def enable() -> None:
    """Other charts keep Altair's default, and a renderer that the user chose is left alone."""
    if alt.renderers.active != "default":
        return
    previous: Any = alt.renderers.get()

    def render(spec: dict[str, Any], **options: Any) -> Any:
        ours = f'"description": "{theme.MARK}' in json.dumps(spec, default=str)
        return shown(spec) if ours or in_report() else previous(spec, **options)

    alt.renderers.register("hhlib", render)
    alt.renderers.enable("hhlib")
