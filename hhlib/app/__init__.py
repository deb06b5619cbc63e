"""The ways in besides Python: the command, reports and dashboards; and the papers' scorecards."""

from hhlib.support.compute import load_jsonschema

load_jsonschema()
