"""What the lessons are made with and handed out by: widgets, checks, slides, a book, problems."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bikit.classroom._apart import provided, run_apart
from bikit.classroom._book import write_book
from bikit.classroom._course import binder_links, copy_lessons
from bikit.classroom._exercises import Feedback, check
from bikit.classroom._notebooks import refresh
from bikit.classroom._problems import write_problems
from bikit.classroom._slides import write_slides
from bikit.classroom._submissions import mend_submission

if TYPE_CHECKING:
    from bikit.classroom._chooser import DataChooser, choose_data
    from bikit.classroom._sliders import Explorer, Slider, explore

__all__ = [
    "DataChooser",
    "Explorer",
    "Feedback",
    "Slider",
    "binder_links",
    "check",
    "choose_data",
    "copy_lessons",
    "explore",
    "mend_submission",
    "provided",
    "refresh",
    "run_apart",
    "write_book",
    "write_problems",
    "write_slides",
]


def __getattr__(name: str) -> Any:
    """Only the sliders and the menus need ipywidgets, so they are loaded on first use."""
    if name in ("DataChooser", "choose_data"):
        return getattr(import_module("bikit.classroom._chooser"), name)
    if name in __all__:
        return getattr(import_module("bikit.classroom._sliders"), name)
    raise AttributeError(f"module 'bikit.classroom' has no attribute {name!r}")
