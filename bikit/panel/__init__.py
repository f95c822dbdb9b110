"""Matched data: who was matched with whom, when, and with what outcome."""

from bikit.panel._graph import Graph, component_labels, sum_to_root
from bikit.panel._panel import Panel, _graph_of, _require_connected

__all__ = ["Panel"]
