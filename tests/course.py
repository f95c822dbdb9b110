"""Running a lesson's cells in this process, where its sliders and solutions can be reached."""

import ast
import re
from contextlib import chdir
from pathlib import Path

import nbformat

from bikit.classroom import Explorer

FOLDER = Path(__file__).parents[1] / "lessons"
LESSONS = sorted(FOLDER.glob("*.ipynb"))
SOLUTION = re.compile(r"<details>.*?```python\n(.*?)```.*?</details>", re.DOTALL)


def cells(path, kind):
    return [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == kind]


def run(source, namespace):
    """Execute code and return the value of its last line, as a notebook would show it."""
    tree = ast.parse(source)
    last = tree.body.pop() if isinstance(tree.body[-1], ast.Expr) else None
    exec(compile(tree, "<cell>", "exec"), namespace)
    return last and eval(compile(ast.Expression(last.value), "<cell>", "eval"), namespace)


def run_lesson(path, quick=True):
    """The lesson's variables and slider figures after Run All. nbval runs the draws in full."""
    namespace, sources = {"__name__": "__main__"}, [cell.source for cell in cells(path, "code")]
    if quick:
        sources = [re.sub(r"(?m)^DRAWS = \d+", r"\g<0> // 10 + 2", source) for source in sources]
    with chdir(FOLDER):
        shown = [run(source, namespace) for source in sources]
    return namespace, [value for value in shown if isinstance(value, Explorer)]
