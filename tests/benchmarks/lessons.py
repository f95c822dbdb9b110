"""Each lesson's CPU time and memory, and each slider figure's redraw: python lessons.py [NN ...]"""

import io
import os
import subprocess
import sys
import time
from contextlib import redirect_stdout
from pathlib import Path
from statistics import median

from contestants import peak_megabytes

sys.path.append(str(Path(__file__).parents[1]))
from course import LESSONS, run_lesson


def number(path):
    return path.name.split("-")[0]


def redraws(explorer):
    """Move each slider in turn to up to six new places, with nothing remembered."""
    for slider in explorer.sliders.values():
        home = slider.index
        places = [k for k in range(len(slider.options)) if k != home]
        for place in places[:: -(-len(places) // 6)]:
            explorer._picture.cache_clear()
            start = time.process_time()
            slider.index = place
            yield 1000 * (time.process_time() - start)
        slider.index = home


def measure(path):
    start = time.process_time()
    with redirect_stdout(io.StringIO()):
        explorers = run_lesson(path, quick=False)[1]
    seconds = time.process_time() - start
    figures = ", ".join(f"{e._draw.__name__} {median(redraws(e)):.0f}" for e in explorers)
    print(f"{number(path):3} {seconds:3.0f} s  {peak_megabytes():.0f} MB  redraw in ms: {figures}")


if __name__ == "__main__":
    chosen = [path for path in LESSONS if number(path) in sys.argv[1:]] or LESSONS
    if len(chosen) == 1:
        measure(chosen[0])
    else:
        for path in chosen:
            subprocess.check_call(
                [sys.executable, __file__, number(path)], env=os.environ | {"TQDM_DISABLE": "1"}
            )
