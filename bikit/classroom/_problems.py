"""The problem sets, laid out as a course that nbgrader releases, grades and exports."""

import os
import subprocess
import sys
import sysconfig
from pathlib import Path

from bikit._base import extras, shipping
from bikit.classroom._course import hand_out
from bikit.errors import BikitError

_CONFIG = b'''"""Settings for nbgrader, which reads this file when it is run in this folder."""

c = get_config()  # noqa: F821
c.CourseDirectory.course_id = "bikit"
c.Execute.timeout = 120  # seconds for one cell of a submission

# Otherwise one copied cell stops all marking, and a deleted test loses its points.
c.Autograde.sanitize_preprocessors.prepend(["bikit.classroom.mend_submission"])

# Otherwise a right answer that prints a warning gets no points.
c.IgnorePattern.enabled = True
c.IgnorePattern.pattern = "^"
'''


def write_problems(folder: str | os.PathLike) -> dict[Path, str]:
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
    # nbgrader looks for its helper alembic on the path, and this environment may not be activated.
    programs = os.pathsep.join([sysconfig.get_path("scripts"), *os.get_exec_path()])
    environment = os.environ | {"PATH": programs}
    done = subprocess.run(
        command, cwd=course, env=environment, capture_output=True, text=True, errors="replace"
    )
    if done.returncode:
        raise BikitError(f"nbgrader could not release {name}.\n{done.stderr.strip()}")
