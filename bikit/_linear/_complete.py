"""The rows of a panel that have every control."""

from collections import Counter
from dataclasses import replace

from bikit._base import Names, listed
from bikit._linear._design import uses_of
from bikit.panel import Matches
from bikit.tables import usable


def complete(sample: Matches, names: Names, role: str = "control") -> Matches:
    """The sample without the rows in which one of these columns is missing."""
    if not listed(names):
        return sample
    sample.require_rows(f"A {role}")
    uses = [use for entry in listed(names) for use in uses_of(sample.frame.columns, entry, role)]
    table = usable(sample.frame, uses).require_rows()
    dropped = dict(Counter(sample.dropped) + Counter(table.dropped))
    sample = sample if table.kept is None else sample.subset(table.kept)
    return replace(sample, dropped=dropped, notes=tuple(dict.fromkeys(sample.notes + table.notes)))
