"""One look for every figure, applied to the axes so that the user's own settings stay untouched."""

import textwrap
from functools import cache
from types import UnionType
from typing import Any

from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ndar_bayes.errors import NDARError
from ndar_bayes.files.writing import PathLike, replacing

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9")
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = COLOURS
GREY, INK = "#8A8A8A", "#222222"
_WIDE_SCRIPT_FONTS = (
    "Noto Sans CJK SC",
    "Noto Sans CJK JP",
    "Source Han Sans SC",
    "PingFang SC",
    "Microsoft YaHei",
    "WenQuanYi Zen Hei",
    "Arial Unicode MS",
)
_LONGEST_LABEL = 40
# A report puts the name of the units in place of this.
DATA_UNITS = "the data's units"


@cache
def fonts() -> list[str]:
    """Return the default font, then any installed that can draw Chinese."""
    installed = {font.name for font in font_manager.fontManager.ttflist}
    wide = [name for name in _WIDE_SCRIPT_FONTS if name in installed]
    return ["DejaVu Sans", *wide, "sans-serif"]


def plain(label: Any, longest: int = _LONGEST_LABEL) -> str:
    """Keep a user's label from being typeset as mathematics, or from crowding out the figure."""
    text = str(label)
    if len(text) > longest:
        text = f"{text[: longest // 2]}…{text[-longest // 2 :]}"
    return text.replace("$", r"\$")


def wrapped(label: Any) -> str:
    """Treat a label as `plain` does, on up to three lines."""
    lines = textwrap.wrap(str(label), _LONGEST_LABEL, max_lines=3, placeholder="…")
    return "\n".join(map(plain, lines))


def prepare(
    ax: Axes | None, title: str, x: str = "", y: str = "", size: tuple[float, float] = (6.4, 3.8)
) -> Axes:
    """Return the given axes, or new ones, with a title, labels and the house style."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
    ax.set_title(title, loc="left", fontsize=11, fontweight="bold", color=INK, fontfamily=fonts())
    ax.set_xlabel(x, fontfamily=fonts())
    ax.set_ylabel(y, fontfamily=fonts())
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(color=GREY, labelsize=9, labelfontfamily=fonts())
    ax.set_axisbelow(True)
    return ax


def require(result: Any, kind: type | UnionType, needed: str) -> None:
    """Refuse a result of another kind. `needed` names the right one for the user."""
    if not isinstance(result, kind):
        raise NDARError(f"This figure needs {needed}, not a {type(result).__name__}.")


def band(ax: Axes, x: Any, lower: Any, upper: Any, label: str, **options: Any) -> None:
    """Shade the range between two lines."""
    ax.fill_between(x, lower, upper, color=SKY, alpha=0.45, linewidth=0, label=label, **options)


def legend(ax: Axes, **options: Any) -> None:
    """Add a legend in the house style."""
    ax.legend(frameon=False, prop={"family": fonts(), "size": 9}, **options)


def save(figure: Figure, path: PathLike) -> None:
    """Write a figure atomically, in the format that its name ends with."""
    with replacing(path) as scratch:
        figure.savefig(scratch, format=str(path).rpartition(".")[2].lower(), dpi=130)


def titled(title: str, result: Any) -> str:
    """Mark a title if it is about a calibrated posterior."""
    return f"{title} (calibrated)" if getattr(result, "calibration", None) else title
