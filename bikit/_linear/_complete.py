"""The rows of a panel that have every control."""

from collections.abc import Hashable

from bikit._base import Names, listed
from bikit._linear._design import columns_behind, uses_of
from bikit.panel import Matches


def complete(sample: Matches, names: Names, role: str = "control") -> Matches:
    """The sample without the rows in which one of these columns is missing."""
    if not listed(names):
        return sample
    columns = sample.rows.names()
    return sample.having([use for entry in listed(names) for use in uses_of(columns, entry, role)])


def with_controls(sample: Matches, controls: list, *more: Hashable) -> Matches:
    """`complete`, with the controls' columns and some more at hand for `Matches.each`."""
    # In memory the controls are evaluated once, for all rows, and tasks need not see them.
    behind = (
        columns_behind(sample.rows.names(), controls) if controls and not sample.in_memory else []
    )
    return complete(sample.opened([*behind, *more]), controls)
