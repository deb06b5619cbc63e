"""Each paper's printed values, and how a run is scored against them.

There is a file for each study. `scoring` picks the values that go with a result, and `scorecard`
gives the verdicts, which a report gathers from its notebooks.
"""
