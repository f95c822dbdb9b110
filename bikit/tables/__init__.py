"""The data sets of the lessons. Their sources and licences are in data/README.md."""

from bikit.tables._bundled import (
    baseball_batting,
    baseball_franchises,
    baseball_hitters,
    baseball_salaries,
    published,
)
from bikit.tables._rdatasets import high_school_and_beyond, lecture_ratings

__all__ = [
    "baseball_batting",
    "baseball_franchises",
    "baseball_hitters",
    "baseball_salaries",
    "high_school_and_beyond",
    "lecture_ratings",
    "published",
]
