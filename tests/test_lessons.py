"""What nbval cannot see: it ignores pixels, moves no slider and opens no folded solution."""

import re
import tomllib
from contextlib import chdir
from itertools import product

import pytest
from course import FOLDER, LESSONS, SOLUTION, cells, run, run_lesson
from slides import breaches

KEYS = list(FOLDER.with_name("marking").rglob("*.toml"))
ANSWERS = {k: v for key in KEYS for k, v in tomllib.loads(key.read_text("utf-8")).items()}


@pytest.fixture(scope="module", params=LESSONS, ids=lambda path: path.stem)
def path(request):
    return request.param


@pytest.fixture(scope="module")
def lesson(path):
    return run_lesson(path)


def test_committed_executed_and_clean(path):
    code = cells(path, "code")
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    outputs = [output for cell in code for output in cell.outputs]
    assert not [o for o in outputs if o.output_type == "error" or o.get("name") == "stderr"]
    assert sum("image/png" in output.get("data", {}) for output in outputs) >= 3
    assert "vnd.jupyter.widget" not in path.read_text(encoding="utf-8")
    assert not re.search("pip install|filterwarnings|NBVAL", "".join(cell.source for cell in code))


def test_links_lead_somewhere(path):
    text = "\n".join(cell.source for cell in cells(path, "markdown"))
    for target in re.findall(r"\]\(([^):#]+\.\w+)[)#]", text):
        assert (FOLDER / target).exists(), target


def test_sliders_draw_at_every_combination_of_their_ends(lesson):
    explorers = lesson[1]
    assert explorers
    for explorer in explorers:
        sliders = explorer.sliders.values()
        start = tuple(slider.value for slider in sliders)
        explorer._series._layouts.clear()
        assert explorer._render(start)[0] == explorer.image.value, "a later cell broke the figure"
        for slider, home in zip(sliders, start, strict=True):
            pictures = set()
            for end in (0, len(slider.options) - 1):
                slider.index = end
                pictures.add(explorer.image.value)
            slider.value = home
            assert len(pictures) == 2, f"{slider.description} changes nothing"
        for corner in product(*((s.options[0][1], s.options[-1][1]) for s in sliders)):
            assert explorer._picture(corner)[0].startswith(b"\x89PNG")


def test_every_exercise_has_a_solution_that_passes_its_check(path, lesson):
    asked = re.findall(r'check\("(.*?)"', "".join(cell.source for cell in cells(path, "code")))
    number = path.name.split("-")[0]
    assert asked == sorted(
        key for key in ANSWERS if number in (key.split(".")[0], "0" + key.split(".")[0])
    )
    solutions = [s for cell in cells(path, "markdown") for s in SOLUTION.findall(cell.source)]
    for exercise, solution in zip(asked, solutions, strict=True):
        assert f'check("{exercise}"' in solution.splitlines()[-1]
        with chdir(FOLDER):
            assert run(solution, dict(lesson[0])).correct, exercise


def test_every_cell_has_a_place_in_the_slides(path):
    for cell in cells(path, "markdown") + cells(path, "code"):
        kind = cell.metadata["slideshow"]["slide_type"]
        assert kind in ("skip", "notes") or "<details>" not in cell.source
        assert kind not in ("skip", "notes") or "explore(" not in cell.source


def test_the_slides_are_written_as_slides(path):
    assert not breaches(path)
