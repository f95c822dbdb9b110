"""The problem sets, laid out as a course that nbgrader releases, grades and exports."""

import subprocess
import sys
from os import PathLike
from pathlib import Path

from bikit._base import extras, shipping
from bikit.classroom._course import hand_out
from bikit.errors import BikitError

_CONFIG = b'''"""Settings for nbgrader, which reads this file when it is run in this folder."""

c = get_config()  # noqa: F821
c.CourseDirectory.course_id = "bikit"
c.Execute.timeout = 300  # seconds for one cell of a submission
'''


def write_problems(folder: str | PathLike) -> dict[Path, str]:
    """Lay out an nbgrader course with five problem sets. No file is ever replaced.

    ``source/`` has the solutions and hidden tests, and ``release/`` the students' versions.

    Returns
    -------
    dict
        For each file or released folder, what became of it.
    """
    extras.require("nbgrader", "teaching")
    course = Path(folder).expanduser()
    sources = sorted((shipping.folder("marking") / "problems").glob("*/*.ipynb"))
    contents = {f"source/{file.parent.name}/{file.name}": file.read_bytes() for file in sources}
    actions = hand_out({"nbgrader_config.py": _CONFIG} | contents, course)
    for name in (file.parent.name for file in sources):
        if (released := course / "release" / name).exists():
            actions[released] = "already there"
        else:
            _release(course, name)
            actions[released] = "generated"
    return actions


def _release(course: Path, name: str) -> None:
    """Strip the solutions, and enter the problem set in the course's gradebook."""
    command = [sys.executable, "-m", "nbgrader", "generate_assignment", name]
    done = subprocess.run(command, cwd=course, capture_output=True, text=True, errors="replace")
    if done.returncode:
        raise BikitError(f"nbgrader could not release {name}.\n{done.stderr.strip()}")
