"""A figure that displays in Jupyter without pyplot. Importing this loads matplotlib."""

from io import BytesIO

from matplotlib.figure import Figure


def png(figure: Figure) -> bytes:
    buffer = BytesIO()
    figure.savefig(buffer, format="png", metadata={"Software": None})
    return buffer.getvalue()


class NotebookFigure(Figure):
    def _repr_png_(self) -> bytes:
        return png(self)

    def __repr__(self) -> str:
        return "<Figure>"
