"""Parameter files, and running notebooks into HTML reports.

This is machinery only: the science is in the notebooks. A report goes from `parameters` to a
`plan`, through `runner`, to its `pages`, and then to `publishing`.
"""
