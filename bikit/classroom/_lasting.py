"""Widgets that leave something behind when their kernel is gone.

A saved widget is only the name of an object in a kernel. So ours also give a still, a plain
output. ``web/lab/stills.js`` saves it in the widget's place, and shows it when the kernel stops.
"""

from typing import TYPE_CHECKING, Any

from bikit._base import extras

if TYPE_CHECKING:
    import ipywidgets
else:
    ipywidgets = extras.require("ipywidgets", "lessons")


class Lasting(ipywidgets.VBox):
    """A box of widgets with a still."""

    def _still(self) -> dict[str, str]:
        """The output by MIME type. Its text must start "<...: run this cell", to be recognised."""
        raise NotImplementedError

    def _send_still(self) -> None:
        """Call this after each change, so that the notebook is saved as its reader left it."""
        self.send({"bikit_still": self._still()})

    def _repr_mimebundle_(self, **kwargs: Any) -> dict[str, Any]:
        return super()._repr_mimebundle_(**kwargs) | self._still()
