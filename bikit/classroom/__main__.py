"""Re-execute and clean lessons: python -m bikit.classroom [NOTEBOOK ...]"""

import argparse
import sys
from pathlib import Path

from bikit.classroom._course import notebooks
from bikit.classroom._notebooks import refresh
from bikit.errors import BikitError

if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m bikit.classroom", description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path, help="by default, every lesson")
    for path in parser.parse_args().notebooks or notebooks():
        print(path.name, flush=True)
        try:
            refresh(path)
        except BikitError as error:
            sys.exit(str(error))
