"""How results are shown: the wording of numbers, charts, and safe HTML and CSV.

This is the first folder that may make HTML or import Altair. `tables`, `plot` and `findings` choose
what to say about each result, and build it from the parts here.
"""
