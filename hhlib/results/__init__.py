"""One file for each topic, with its tables, its charts and its sentences together.

Users reach them through `hhlib.tables`, `hhlib.plot` and `hhlib.findings`, where `estimates_table`
is `tables.estimates` and `estimates_chart` is `plot.estimates`. The HTML of tables and sentences is
left to `support.showing`, and the drawing to `charts`.
"""

from hhlib.support.compute import load_jsonschema

load_jsonschema()
