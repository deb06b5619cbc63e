"""The ways in besides Python: the command, reports and dashboards; and the papers' scorecards."""
