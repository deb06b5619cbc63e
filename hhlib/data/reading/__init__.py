"""The way from a user's file to a `Study`. Start at `read`, which calls the rest in this order:

1. `formats/` opens the file, and `table` finds its header and holds its cells as text.
2. `opening` makes one table of several files, with `contacts`, `redcap` and `reshaping`.
3. `naming` decides which column holds what, and `choosing` which rows stay.
4. `linelist` reads a row for each person, and `counts` reads a table of counts.
5. `duplicates` and `cautions` look for signs that the file was misread.

`survey` is a second way in, for school surveys.
"""
