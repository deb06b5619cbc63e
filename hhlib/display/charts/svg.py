"""A chart as a picture that needs no script and no network.

Drawing holds Python's lock throughout, so each of a report's kernels draws its own charts.
"""

import hashlib
import re
from typing import Any


def draw(spec: dict[str, Any]) -> str:
    import vl_convert

    svg = vl_convert.vegalite_to_svg(spec, allowed_base_urls=[])
    # Several pictures share a page, so their identifiers must differ.
    mark = "c" + hashlib.sha256(svg.encode()).hexdigest()[:8]
    svg = re.sub(r'(<\w+ id="|(?:clip-path|fill)="url\(#)', rf"\1{mark}", svg)
    # A browser shows a mark's <title> as its tooltip.
    return re.sub(r'<path aria-label="([^"]*)"([^>]*)/>', r"<path\2><title>\1</title></path>", svg)
