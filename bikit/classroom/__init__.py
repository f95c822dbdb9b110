"""What the lessons are made with: sliders, exercise checks and notebook upkeep."""

from bikit.classroom._exercises import Feedback, check
from bikit.classroom._notebooks import refresh
from bikit.classroom._sliders import Explorer, Slider, explore

__all__ = ["Explorer", "Feedback", "Slider", "check", "explore", "refresh"]
