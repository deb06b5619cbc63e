"""Opens each kind of file, and gives its cells as a `Sheet`.

This is the first step of reading. `files` chooses the opener, and none of them knows of households.
"""
