"""The way from a user's file to a `Study`. Start at `read`, which calls the rest in this order:

1. `formats/` opens the file, `header` finds its header, and `table` holds its cells as text.
2. `opening` makes one table of several files, with `joining`, `contacts` and `redcap`.
3. `naming` decides which column holds what, and `choosing` which households stay.
4. `linelist` reads a row for each person, and `counts` reads a table of counts.
5. `cautions` and `late_enrolment` look for signs that the file was misread.

If a file is refused, `advice` guesses the options that would read it. `survey` is a second way in,
for school surveys.
"""
