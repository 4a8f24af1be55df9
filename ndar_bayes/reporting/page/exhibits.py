"""A report's tables and figures. Each has a name, under which it is exported."""

import io
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

from ndar_bayes.display.summary import Summary
from ndar_bayes.errors import warn

# In SVG, text is drawn by the browser with its own fonts. Journals ask for TrueType fonts in a PDF.
_SETTINGS: Any = {"svg.fonttype": "none", "pdf.fonttype": 42, "text.usetex": False}
# The salt and the missing dates make the bytes repeatable.
_SETTINGS["svg.hashsalt"] = "ndar"
_UNDATED = {
    "svg": dict.fromkeys(("Date", "Creator", "Format", "Type")),
    "pdf": {"CreationDate": None},
}


@dataclass(frozen=True)
class Table:
    """A table."""

    name: str
    summary: Summary


@dataclass(frozen=True)
class Picture:
    """What `draw(ax=...)` draws, at a size in inches. `units` are the data's, for the y axis."""

    name: str
    draw: Callable[..., object]
    caption: str
    size: tuple[float, float] = (5.2, 3.5)
    units: str = ""

    def rendered(self, kind: str) -> bytes:
        """Return the figure as "svg" or "pdf"."""
        import matplotlib

        buffer = io.BytesIO()
        with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings(record=True) as raised:
            warnings.simplefilter("always")
            self._drawn().savefig(buffer, format=kind, dpi=160, metadata=_UNDATED[kind])
        for each in raised:
            if not str(each.message).startswith("Glyph "):
                warnings.warn(each.message, stacklevel=2)
            elif kind == "pdf":
                warn(
                    "fonts",
                    "Some names show as boxes in the exported figures, since no installed font has their "
                    "characters. Install one, such as Noto Sans CJK, or rename the nodes.",
                )
        return buffer.getvalue()

    def _drawn(self) -> Any:
        from matplotlib.figure import Figure

        from ndar_bayes.plots import style

        canvas = Figure(self.size, layout="constrained")
        self.draw(ax=canvas.subplots())
        for ax in canvas.axes if self.units else ():
            ax.yaxis.label.set_text(
                ax.get_ylabel().replace(style.DATA_UNITS, style.plain(self.units))
            )
        return canvas


# A section is a list of these. Text is finished HTML, and the pictures of a list stand side by side.
Part: TypeAlias = str | Table | list[Picture]
