"""Parameter files, the notebooks' helpers, and running notebooks into HTML reports."""
