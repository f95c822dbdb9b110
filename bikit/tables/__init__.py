"""Reading users' files, and the data sets of the lessons, whose sources are in data/README.md."""

from bikit.tables._bundled import (
    baseball_batting,
    baseball_franchises,
    baseball_hitters,
    baseball_salaries,
    published,
)
from bikit.tables._columns import as_numbers, get_column, resolve, with_index
from bikit.tables._frames import as_pandas, settled
from bikit.tables._ids import (
    by_agent,
    encode,
    period_codes,
    position_of,
    recode,
)
from bikit.tables._partitions import Partitions, id_key
from bikit.tables._rdatasets import high_school_and_beyond, lecture_ratings
from bikit.tables._read import read_table
from bikit.tables._rows import Table, describe_dropped, usable
from bikit.tables._types import kind_of

__all__ = [
    "baseball_batting",
    "baseball_franchises",
    "baseball_hitters",
    "baseball_salaries",
    "high_school_and_beyond",
    "lecture_ratings",
    "published",
    "read_table",
]
