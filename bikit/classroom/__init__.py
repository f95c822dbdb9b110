"""What the lessons are made with and handed out by: sliders, exercise checks, slides and links."""

from bikit.classroom._course import binder_links, copy_lessons
from bikit.classroom._exercises import Feedback, check
from bikit.classroom._notebooks import refresh
from bikit.classroom._sliders import Explorer, Slider, explore
from bikit.classroom._slides import write_slides

__all__ = [
    "Explorer",
    "Feedback",
    "Slider",
    "binder_links",
    "check",
    "copy_lessons",
    "explore",
    "refresh",
    "write_slides",
]
