"""A table as a paper prints it: with symbols, with the digits that its errors justify, and with stars."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from ndar_bayes.display import latex, text
from ndar_bayes.display.places import common_format
from ndar_bayes.errors import NDARError, number_between
from ndar_bayes.support.advice import without_advice

# The default of pyfixest's etable.
_STAR_LEVELS = (0.001, 0.01, 0.05)
# The names of an index that holds parameters. Any other may hold a node that is called "beta".
_OF_PARAMETERS = {"parameter", "coefficient", "variable", "null"}
_ERRORS = re.compile(r"std_err|sd|posterior_sd|se_\w+")
_FEWEST_PLACES, _MOST_PLACES = 3, 5
# About as many characters as fit the text width of the article class.
_TEXT_WIDTH = 68
# A wider table would shrink below footnote size, so it continues in another panel.
_WIDEST_PANEL = 105
# Longer text is broken into lines, in a column of this many characters.
_WIDEST_TEXT = 40


def star_levels(stars: bool | Sequence[float]) -> list[float]:
    """Return the significance levels, largest first."""
    if isinstance(stars, bool):
        return sorted(_STAR_LEVELS, reverse=True) if stars else []
    if isinstance(stars, str) or not isinstance(stars, Collection):
        raise NDARError(f"stars must be True or a list such as [0.01, 0.05, 0.1], not {stars!r}.")
    return sorted({number_between(each, "Each level of stars", 0.0, 1.0) for each in stars})[::-1]


@dataclass(frozen=True)
class PaperTable:
    """The parts of a `Summary`, and the significance `levels` that get a star each.

    `rows` is the header and the body as they are printed, and `is_text` marks their columns of words.
    """

    table: pd.DataFrame
    shown: pd.DataFrame
    rows: list[list[str]]
    is_text: list[bool]
    formats: Mapping[Any, Any]
    levels: list[float]

    @property
    def _has_parameters(self) -> bool:
        return str(self.shown.index.name).lower() in _OF_PARAMETERS

    def environment(self, caption: str, label: str | None, notes: Sequence[str]) -> str:
        """Return the whole `table` environment."""
        lines = [r"\begin{table}", r"\centering", rf"\caption{{{latex.escaped(caption)}}}"]
        if label is not None:
            if not isinstance(label, str) or not re.fullmatch(r"[\w:./+-]+", label, re.ASCII):
                raise NDARError(
                    f'label must be letters, digits and : . / + - _, as in "tab:fit", not {label!r}.'
                )
            lines.append(rf"\label{{{label}}}")
        if not self.shown.empty:
            lines += [r"\smallskip", *self._panels()]
        headers = [str(name) for name in self.shown.columns]
        small = [latex.prose(without_advice(each), headers, self._has_parameters) for each in notes]
        if self.levels:
            ranked = enumerate(self.levels, 1)
            small.append(", ".join(f"$^{{{'*' * n}}}p<{level:g}$" for n, level in ranked) + ".")
        if footnote := " ".join(filter(None, small)):
            lines.append(rf"\par\smallskip\parbox{{\linewidth}}{{\footnotesize {footnote}}}")
        return "\n".join([*lines, r"\end{table}", ""])

    def _panels(self) -> list[str]:
        """Return the table in as many panels as its width needs, each with the index."""
        header, *body = self.rows
        typeset = [[latex.header(name) for name in header], *self._body(body)]
        widths = np.minimum(self._widths, _WIDEST_TEXT) + 2
        room = max(_WIDEST_PANEL - widths[0], _TEXT_WIDTH)
        count = min(math.ceil(widths[1:].sum() / room), len(widths) - 1)
        lines: list[str] = []
        for columns in np.array_split(np.arange(1, len(widths)), count):
            lines += [r"\par\medskip"] * bool(lines)
            tabular = self._tabular(typeset, [0, *columns])
            lines += tabular if widths[[0, *columns]].sum() <= _TEXT_WIDTH else _shrunk(tabular)
        return lines

    @cached_property
    def _widths(self) -> list[int]:
        return [max(map(text.width, column)) for column in zip(*self.rows, strict=True)]

    def _alignment(self, column: int) -> str:
        if self._widths[column] > _WIDEST_TEXT:
            return f"p{{{_WIDEST_TEXT // 2}em}}"
        return "l" if self.is_text[column] else "r"

    def _tabular(self, typeset: list[list[str]], columns: list[int]) -> list[str]:
        top, *body = (" & ".join(row[at] for at in columns) + r" \\" for row in typeset)
        sides = "".join(map(self._alignment, columns))
        head = [r"\toprule", *_spanners(self.shown.columns[[at - 1 for at in columns[1:]]]), top]
        return [
            rf"\begin{{tabular}}{{{sides}}}",
            *head,
            r"\midrule",
            *body,
            r"\bottomrule",
            r"\end{tabular}",
        ]

    def _body(self, printed: list[list[str]]) -> list[list[str]]:
        columns, rows = list(self.shown.columns), []
        unformatted = [
            name
            for name, dtype in self.shown.dtypes.items()
            if dtype.kind == "f" and name not in self.formats
        ]
        by_column = {name: common_format(self.shown[name]) for name in unformatted}
        starred = self._starred_columns()
        for at, (label, *cells) in enumerate(printed):
            key = self.shown.index[at]
            places, power = self._precision(key, unformatted)
            row = [latex.prose(label, (), True) if self._has_parameters else latex.escaped(label)]
            if power:
                row[0] += rf" $\times10^{{{power}}}$"
            for position, (name, cell) in enumerate(zip(columns, cells, strict=True)):
                error = ""
                if pair := self._estimate_and_error(name):
                    values = self.table.loc[key, pair] * 10.0**power
                    cell, error = (text.formatted(each, places or text.number) for each in values)
                elif name in by_column:
                    value = self.shown.iloc[at, position] * 10.0**power
                    cell = text.formatted(value, by_column[name] if places is None else places)
                cell = latex.escaped(cell) if self.is_text[position + 1] else latex.number(cell)
                if name in starred:
                    cell += self._stars(self.table[starred[name]].get(key, math.nan)) * bool(cell)
                row.append(f"{cell} ({latex.number(error)})" if error else cell)
            rows.append(row)
        return rows

    def _estimate_and_error(self, column: Any) -> list[tuple[str, str]]:
        """Name the two columns of `table` that a model's column joins in a table of several models."""
        if not isinstance(column, tuple) or column in self.table or not column[-1].endswith(")"):
            return []
        pair = [(column[0], "estimate"), (column[0], "std_err")]
        return pair if all(each in self.table for each in pair) else []

    def _precision(self, key: Any, unformatted: list[Any]) -> tuple[int | None, int]:
        """Return a parameter's decimal places, and the power of ten that its row is multiplied by.

        The row's smallest standard error gets two significant digits.
        """
        if (
            not self._has_parameters
            or not self.table.index.is_unique
            or key not in self.table.index
        ):
            return None, 0
        paired = [each for name in self.shown for each in self._estimate_and_error(name)]
        sizes = self.table.loc[key, [name for name in unformatted if name in self.table] + paired]
        sizes = sizes.astype(float).abs()[lambda each: np.isfinite(each) & (each > 0)]
        if not any(_is_error(name) for name in [*unformatted, *paired]):
            return None, 0
        if sizes.empty:
            return _FEWEST_PLACES, 0
        errors = sizes[[_is_error(name) for name in sizes.index]]
        reference = errors.min() if len(errors) else sizes.max()
        places = 1 - math.floor(math.log10(reference))
        exponent = math.floor(math.log10(sizes.max()))
        is_tiny, is_huge = places > _MOST_PLACES and exponent < -2, exponent > 5
        power = -exponent if is_tiny or is_huge else 0
        fewest = _FEWEST_PLACES if exponent + power < 1 else 1
        return max(places - power, fewest), power

    def _starred_columns(self) -> dict[Any, Any]:
        """Map each column that gets stars to the column of `table` that has its p-values."""
        if not self.levels:
            return {}
        found: dict[Any, Any] = {}
        for name in self.shown:
            if pair := self._estimate_and_error(name):
                found[name] = pair[0][0], "p_value"
        for name in ("estimate", "statistic", "value", "p_value"):
            if name in self.shown and not found:
                found[name] = "p_value"
        if not (found := {name: source for name, source in found.items() if source in self.table}):
            raise NDARError(
                "stars needs p-values, and this table has none. Use a fit's table, or leave stars out."
            )
        return found

    def _stars(self, p_value: float) -> str:
        count = sum(bool(p_value < level) for level in self.levels)
        # Room for the missing stars keeps the digits of a column aligned.
        room = rf"\phantom{{{'*' * (len(self.levels) - count)}}}" * (count < len(self.levels))
        return f"$^{{{'*' * count}{room}}}$"


def _spanners(columns: pd.Index) -> list[str]:
    """Return the upper level of a two-level header."""
    if columns.nlevels == 1:
        return []
    cells, rules, first = "", "", 2
    for name, members in groupby(columns.get_level_values(0)):
        span = len(list(members))
        cells += rf" & \multicolumn{{{span}}}{{c}}{{{latex.escaped(str(name))}}}"
        rules += rf"\cmidrule(lr){{{first}-{first + span - 1}}}"
        first += span
    return [cells + r" \\", rules]


def _shrunk(tabular: list[str]) -> list[str]:
    """Fit a table to the page. Without graphicx it still compiles, at its natural width."""
    shrink = r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%"
    return [r"\providecommand{\resizebox}[3]{#3}", shrink, *tabular, "}"]


def _is_error(column: Any) -> bool:
    return bool(_ERRORS.fullmatch(str(column[-1] if isinstance(column, tuple) else column)))
