"""Whether a notebook cell's outputs still match the stored ones.

Words must be equal, and numbers equal to a unit of their last digit. A figure is compared by a description
of what it draws, which is stored beside its image, since pixels change with fonts and libraries.

Samplers need not give the same draws on another machine. A cell that shows draws therefore has the metadata
`"monte_carlo": {"absolute": a, "relative": r}`, and its numbers x may differ by a + r |x| more.
"""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

FIGURE = "application/vnd.ndar.figure+json"
# The mean and the spread of what is drawn may move by this share of that spread, without and with draws.
FIGURE_TOLERANCES = 0.01, 0.3
NUMBER = re.compile(r"(?<![\w.])(-?\d[\d,]*(?<!,)(?:\.\d+)?(?:e[+-]\d+)?)")
# Near their limits, these warnings come and go with the draws.
DIAGNOSTICS = re.compile(r"Pareto k is|R-hat is|diverge|effective sample size")


def describe(figure: Any) -> list[dict]:
    """Give each axes' labels, and for each kind of artist the mean and the spread of x and y."""
    found = []
    for ax in figure.axes:
        legend = ax.get_legend()
        labels = [ax.get_title(side) for side in ("left", "center", "right")]
        labels += [ax.get_xlabel(), ax.get_ylabel()]
        labels += [each.get_text() for each in legend.get_texts()] if legend else []
        points = {
            "lines": [line.get_xydata() for line in ax.lines],
            "patches": [
                each.get_patch_transform().transform(each.get_path().vertices)
                for each in ax.patches
            ],
            "collections": [_points(each) for each in ax.collections],
            "images": [np.ma.filled(each.get_array(), np.nan).reshape(-1, 1) for each in ax.images],
        }
        moments = {kind: _moments(np.vstack(each)) for kind, each in points.items() if each}
        if ax.containers and "patches" in moments:
            moments["patches"] = _moments_of_bars(points["patches"])
        found.append({"labels": " | ".join(filter(None, labels)), "moments": moments})
    return found


def _points(collection: Any) -> np.ndarray:
    if len(offsets := np.ma.filled(collection.get_offsets(), np.nan)) > 1:
        return offsets
    return np.vstack([offsets[:0], *(path.vertices for path in collection.get_paths())])


def _moments_of_bars(bars: list[np.ndarray]) -> list[list[float]]:
    """Count each bar by its area. The ends of a histogram are set by single draws, and so move widely."""
    areas = np.nan_to_num([np.prod(np.ptp(each, axis=0)) for each in bars])
    counts = np.ceil(1000 * areas / max(areas.max(), 1e-300)).astype(int)
    return _moments(
        np.vstack([np.tile(each, (count, 1)) for each, count in zip(bars, counts, strict=True)])
    )


def _moments(points: np.ndarray) -> list[list[float]]:
    columns = (column[np.isfinite(column)] for column in np.asarray(points, float).T)
    return [
        [float(f"{value:.7g}") for value in (each.mean(), each.std())]
        for each in columns
        if len(each)
    ]


def describe_figures_in(shell: Any) -> None:
    """Make an IPython shell add the description to each figure that it shows."""
    from IPython.core.formatters import BaseFormatter
    from matplotlib.figure import Figure

    formatter = BaseFormatter(parent=shell.display_formatter)
    formatter.format_type, formatter.print_method = FIGURE, "_repr_figure_"
    formatter._return_type = (list,)  # noqa: SLF001
    # Matplotlib's inline backend unregisters the formatters for its figures, but leaves a method alone.
    Figure._repr_figure_ = describe
    shell.display_formatter.formatters[FIGURE] = formatter


def differences(stored: Mapping, fresh: Mapping) -> Iterator[str]:
    """Yield each way in which a cell's fresh outputs differ from the stored ones."""
    tolerance = stored["metadata"].get("monte_carlo")
    yield from _text_differences(_text(stored, tolerance), _text(fresh, tolerance), tolerance)
    old, new = _figures(stored), _figures(fresh)
    if [axes and sorted(axes["moments"]) for axes in old] != [
        sorted(axes["moments"]) for axes in new
    ]:
        yield "the figures have other axes or other kinds of content"
        return
    share = FIGURE_TOLERANCES[tolerance is not None]
    for before, after in zip(old, new, strict=True):
        yield from _text_differences(before["labels"], after["labels"], tolerance)
        for kind, moments in before["moments"].items():
            was, now = np.array(moments), np.array(after["moments"][kind])
            allowed = share * was[..., 1:] + 1e-6 * np.abs(was) + 1e-12
            if was.shape != now.shape or (np.abs(was - now) > allowed).any():
                yield f"the {kind} of {before['labels']!r} were {was.tolist()}, now {now.tolist()}"


def _figures(cell: Mapping) -> list[dict | None]:
    images = [
        each["data"] for each in cell.get("outputs", ()) if "image/png" in each.get("data", ())
    ]
    return [axes for image in images for axes in image.get(FIGURE, [None])]


def _text(cell: Mapping, tolerance: Mapping | None) -> str:
    """Join what the cell prints and returns, without what changes by chance."""
    printed = "".join(each.get("text", "") for each in cell.get("outputs", ()))
    shown = [each["data"] for each in cell.get("outputs", ()) if "data" in each]
    values = [each.get("text/plain", "") for each in shown if "image/png" not in each]
    paragraphs = [
        *printed.splitlines(),
        *(part for value in values for part in value.split("\n\n")),
    ]
    if tolerance is not None:
        paragraphs = [each for each in paragraphs if not DIAGNOSTICS.search(" ".join(each.split()))]
    return re.sub(r"at 0x\w+|seed \d+", "", "\n".join(paragraphs))


def _text_differences(stored: str, fresh: str, tolerance: Mapping | None) -> Iterator[str]:
    old, new = NUMBER.split(stored), NUMBER.split(fresh)
    for before, after in zip(old[::2], new[::2], strict=False):
        if before.split() != after.split():
            yield f"{' '.join(before.split())!r} is now {' '.join(after.split())!r}"
            return
    if len(old) != len(new):
        yield "the output has another length"
        return
    allowed = {"absolute": 0.0, "relative": 0.0, **(tolerance or {})}
    for before, after in zip(old[1::2], new[1::2], strict=True):
        was, now = (float(each.replace(",", "")) for each in (before, after))
        slack = _last_digit(before) + allowed["absolute"] + allowed["relative"] * abs(was)
        if abs(was - now) > 1.001 * slack:
            yield f"{before} is now {after}"


def _last_digit(number: str) -> float:
    """Return the unit by which rounding can move a number. A whole number is a count, and cannot move."""
    mantissa, _, exponent = number.partition("e")
    places = len(mantissa.partition(".")[2])
    return 10.0 ** (int(exponent or 0) - places) if places else 0.0
