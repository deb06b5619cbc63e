"""A chart as a picture that needs no script and no network.

Drawing holds Python's lock throughout, so each of a report's kernels draws its own charts.
"""

import hashlib
import re
import subprocess
import sys
from functools import cache
from typing import Any

from hhlib.support.errors import InputError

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


def draw(spec: dict[str, Any]) -> str:
    import vl_convert

    check_address_space()
    svg = vl_convert.vegalite_to_svg(spec, allowed_base_urls=[])
    # Several pictures share a page, so their identifiers must differ.
    mark = "c" + hashlib.sha256(svg.encode()).hexdigest()[:8]
    svg = re.sub(r'(<\w+ id="|(?:clip-path|fill)="url\(#)', rf"\1{mark}", svg)
    # A browser shows a mark's <title> as its tooltip.
    return re.sub(r'<path aria-label="([^"]*)"([^>]*)/>', r"<path\2><title>\1</title></path>", svg)
