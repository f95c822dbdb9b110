"""Matched data: who was matched with whom, when, and with what outcome."""

from bikit.panel._graph import Graph, component_labels, sum_to_root
from bikit.panel._leave_out import pruned
from bikit.panel._matches import Matches
from bikit.panel._panel import Panel, matches_of, panel_of
from bikit.panel._rows import Careers, Pieces, rows_named_by_worker

__all__ = ["Panel"]
