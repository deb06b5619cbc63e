"""Notebooks that do next to nothing, for tests of how reports are run."""

import nbformat

from hhlib.app.report.kinds import StudyPlan


def write_notebooks(project, last="pass"):
    """Stands small notebooks in for the real ones, as a user's edited copies would."""
    for name in StudyPlan.sections:
        cells = [
            nbformat.v4.new_markdown_cell("# A question"),
            nbformat.v4.new_code_cell(
                "parameter_file = ''\noutput = ''\nquick = False", metadata={"tags": ["parameters"]}
            ),
            nbformat.v4.new_code_cell(last if name == "3_inference" else "pass"),
            nbformat.v4.new_code_cell("1"),
        ]
        nbformat.write(
            nbformat.v4.new_notebook(cells=cells), project / "notebooks" / "study" / f"{name}.ipynb"
        )
