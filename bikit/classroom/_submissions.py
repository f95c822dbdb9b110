"""Putting a submitted notebook back into the shape that nbgrader can mark."""

from pathlib import Path
from typing import Any

_UNANSWERED = "*This cell was missing from the submission. Look for the answer near it.*"


def mend_submission(notebook: Any, resources: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """Restore a submission's deleted cells, and settle which of two copies of a cell is marked.

    This is a preprocessor for nbgrader, which the settings from `write_problems` put first.
    It removes nothing that the student wrote, and her file in ``submitted/`` stays as it is.
    """
    import nbformat
    from traitlets.log import get_logger

    about = resources["nbgrader"]
    course = Path(resources["metadata"]["path"]).parents[2]  # above submitted/STUDENT/NAME
    path = course / "release" / about["assignment"] / f"{about['notebook']}.ipynb"
    copies: dict[str, list[Any]] = {}
    for cell in notebook.cells:
        name = cell.metadata.pop("nbgrader", {}).get("grade_id")
        copies.setdefault(name, []).append(cell)

    # From the end, so that a restored test comes after any cells that she added to her answer.
    place = len(notebook.cells)
    for released in reversed(nbformat.read(path, 4).cells):
        role = released.metadata.get("nbgrader", {})
        if "grade_id" not in role:
            continue
        hers = copies.get(role.grade_id, [])
        if len(hers) != 1:
            get_logger().warning(f"{about['student']} has {len(hers)} of the cell {role.grade_id}.")
        if hers:
            edited = [cell for cell in hers if cell.source != released.source]
            marked = (edited or hers)[-1]
            marked.metadata.nbgrader = role
            place = next(k for k, cell in enumerate(notebook.cells) if cell is marked)
            continue
        if role.solution:  # an empty stub would replace a function that she wrote elsewhere
            released.source = _UNANSWERED if released.cell_type == "markdown" else ""
        notebook.cells.insert(place, released)
    return notebook, resources
