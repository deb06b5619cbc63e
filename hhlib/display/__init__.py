"""How results are shown: the wording of numbers, charts, and safe HTML and CSV."""
