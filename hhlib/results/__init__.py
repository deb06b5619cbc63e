"""One file for each topic, with its tables, its charts and its sentences together."""

from hhlib.support.compute import load_jsonschema

load_jsonschema()
