"""Keep the prose of a `solution-start` block, and show it after the solution's code.

The chapters put the prose there because JupyterLab folds it. sphinx-exercise would drop it.
"""

from typing import Any

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.transforms import SphinxTransform
from sphinx_exercise.nodes import solution_end_node, solution_start_node
from sphinx_exercise.transforms import MergeGatedSolutions


class MoveProse(SphinxTransform):
    default_priority = MergeGatedSolutions.default_priority - 1

    def apply(self, **kwargs: Any) -> None:
        starts = list(self.document.findall(solution_start_node))
        ends = list(self.document.findall(solution_end_node))
        for start, end in zip(starts, ends, strict=True):
            for body in list(start.findall(nodes.section)):
                start.remove(body)
                end.parent.insert(end.parent.index(end), body.children)


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_transform(MoveProse)
    return {"parallel_read_safe": True}
