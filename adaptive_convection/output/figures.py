"""Matplotlib's figures, made without pyplot."""

import io

from matplotlib.figure import Figure

DPI = 130


class NotebookFigure(Figure):
    """A figure that a notebook shows, although pyplot does not know of it."""

    def _repr_png_(self) -> bytes:
        self.savefig(content := io.BytesIO(), format="png", dpi=DPI)
        return content.getvalue()
