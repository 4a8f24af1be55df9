"""A titled table with facts above it and notes below it."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from html import escape
from itertools import groupby
from typing import Any, ClassVar

import pandas as pd

from ndar_bayes.display import text
from ndar_bayes.display.paper_table import PaperTable, star_levels
from ndar_bayes.files.writing import PathLike, write_text
from ndar_bayes.support.advice import Message, as_spelled, call

_LINE = 100
_WIDEST_TABLE = 118
# What a note says if `display` leaves rows out.
WHOLE_TABLE = Message("The <it> have the whole table.", it=call("CSV and JSON forms"))


@dataclass(frozen=True, repr=False, eq=False)
class Summary:
    """A table with a title and notes, which prints as text, shows as HTML in Jupyter, and can be exported.

    Every `to_` method returns the text, and also writes it to a file if it is given a path. Each parameter
    is an attribute.

    Parameters
    ----------
    title : str
        The heading.
    table : DataFrame
        The numbers, unrounded.
    facts : dict of str, optional
        Lines shown above the table, by label.
    notes : sequence of str, optional
        Sentences shown below the table.
    formats : dict, optional
        For each column, its number of decimal places or a function that turns a value into text. By
        default the number of places depends on the size of the value.
    display : DataFrame, optional
        A shorter table that is shown in place of `table`. `to_csv` always exports `table`.
    """

    title: str
    table: pd.DataFrame
    facts: Mapping[str, str] = field(default_factory=dict)
    notes: Sequence[str] = ()
    formats: Mapping[Any, Callable[[Any], str] | int] = field(default_factory=dict)
    display: pd.DataFrame | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "notes", [as_spelled(note) for note in self.notes])

    @property
    def _shown(self) -> pd.DataFrame:
        return self.table if self.display is None else self.display

    def _groups(self) -> list[tuple[str, int]]:
        """Return the upper level of a two-level header, with the columns that each name spans."""
        if not isinstance(self._shown.columns, pd.MultiIndex):
            return []
        return [
            (str(name), len(list(span)))
            for name, span in groupby(self._shown.columns.get_level_values(0))
        ]

    def _rows(self, grouped: bool = False) -> list[list[str]]:
        """Return the header and the body as text. The first column is the index."""
        columns = [[", ".join(str(name) for name in self._shown.index.names if name is not None)]]
        for label in self._shown.index:
            parts = label if isinstance(label, tuple) else (label,)
            columns[0].append(", ".join(str(part).removesuffix(" 00:00:00") for part in parts))
        for name, values in self._shown.items():
            style = self.formats.get(name, text.number)
            cells = [text.formatted(value, style) for value in values.tolist()]
            parts = name[grouped:] if isinstance(name, tuple) else (name,)
            columns.append([": ".join(map(str, parts)), *cells])
        return [list(row) for row in zip(*columns, strict=True)]

    def _to_the_left(self) -> list[bool]:
        """Mark the columns of words, which align left; numbers align right."""
        return [True] + [
            dtype.kind not in "fiu" and name not in self.formats
            for name, dtype in self._shown.dtypes.items()
        ]

    def __str__(self) -> str:
        lines = [self.title, "=" * min(text.width(self.title), _LINE)]
        indent = max(map(text.width, self.facts), default=0) + 2
        for label, fact in self.facts.items():
            head = f"{label}:" + " " * (indent - text.width(label) - 1)
            lines.append(textwrap.fill(head + fact, _LINE, subsequent_indent=" " * indent))
        if not self._shown.empty:
            lines += [""] * bool(self.facts) + self._aligned()
        for note in self.notes:
            lines += ["", textwrap.fill(note, _LINE, break_on_hyphens=False)]
        return "\n".join(lines)

    __repr__ = __str__

    def _aligned(self) -> list[str]:
        """Return the table's lines. A wide table continues below, with its index repeated."""
        columns = []
        for cells, left in zip(zip(*self._rows(), strict=True), self._to_the_left(), strict=True):
            size = max(map(text.width, cells))
            paddings = [" " * (size - text.width(cell)) for cell in cells]
            pairs = zip(cells, paddings, strict=True)
            columns.append([cell + padding if left else padding + cell for cell, padding in pairs])
        index, blocks = columns[0], [columns[0]]
        for column in columns[1:]:
            if blocks[-1] is not index and text.width(blocks[-1][0] + column[0]) > _WIDEST_TABLE:
                blocks.append(index)
            blocks[-1] = [f"{line}  {cell}" for line, cell in zip(blocks[-1], column, strict=True)]
        return [line.rstrip() for block in blocks for line in ("", *block)][1:]

    def to_html(self, path: PathLike | None = None) -> str:
        """Export the summary as a fragment of HTML.

        Parameters
        ----------
        path : path, optional
            A file to write the text to. By default no file is written.

        Returns
        -------
        str
            One `div` element with the title, the facts, the table and the notes.
        """
        parts = [
            f'<div class="ndar-summary"><p class="title"><strong>{escape(self.title)}</strong></p>'
        ]
        if self.facts:
            lines = (
                f"<em>{escape(label)}:</em> {escape(fact)}" for label, fact in self.facts.items()
            )
            parts.append(f'<p class="facts">{"<br>".join(lines)}</p>')
        if not self._shown.empty:
            sides = ["left" if left else "right" for left in self._to_the_left()]
            header, *body = self._rows(grouped=True)
            spans = "".join(
                f'<th colspan="{span}" style="text-align:center">{escape(name)}</th>'
                for name, span in self._groups()
            )
            above = f"<tr><th></th>{spans}</tr>" if spans else ""

            def row(cells: list[str], tag: str) -> str:
                pairs = zip(cells, sides, strict=True)
                inner = (f'<{tag} style="text-align:{s}">{escape(c)}</{tag}>' for c, s in pairs)
                return f"<tr>{''.join(inner)}</tr>"

            parts.append(
                f'<div style="overflow-x:auto"><table><thead>{above}{row(header, "th")}</thead>'
            )
            parts.append(
                f"<tbody>{''.join(row(cells, 'td') for cells in body)}</tbody></table></div>"
            )
        parts += [f'<p class="note">{escape(note)}</p>' for note in self.notes]
        # Jupyter would typeset whatever stands between two dollar signs in one piece of text.
        return _deliver("\n".join([*parts, "</div>"]).replace("$", "<span>$</span>"), path)

    def _repr_html_(self) -> str:
        return self.to_html()

    def to_markdown(self, path: PathLike | None = None) -> str:
        """Export the summary as Markdown.

        Parameters
        ----------
        path : path, optional
            A file to write the text to. By default no file is written.

        Returns
        -------
        str
            The title, the facts, the table and the notes.
        """
        safe = text.for_markdown
        header, *body = ([safe(cell) for cell in row] for row in self._rows())
        rule = [":--" if left else "--:" for left in self._to_the_left()]
        parts = [
            f"**{safe(self.title)}**",
            "\n".join(f"- {safe(label)}: {safe(fact)}" for label, fact in self.facts.items()),
            "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *body)) if body else "",
            *map(safe, self.notes),
        ]
        return _deliver("\n\n".join(filter(None, parts)) + "\n", path)

    def to_latex(
        self,
        path: PathLike | None = None,
        *,
        caption: str | None = None,
        label: str | None = None,
        stars: bool | Sequence[float] = False,
    ) -> str:
        r"""Export the summary as a LaTeX table for a paper, which needs the booktabs package.

        Parameters are written with their symbols, and to the places that give their standard errors two
        digits. The notes keep their warnings, but not their advice on what to call. If the document loads
        graphicx, a table that is too wide shrinks to fit. Names in Chinese need XeLaTeX or LuaLaTeX.

        Parameters
        ----------
        path : path, optional
            A file to write the text to. By default no file is written.
        caption : str, optional
            The caption, as plain text, which is escaped. By default it is the title.
        label : str, optional
            The key by which to refer to the table, such as "tab:estimates".
        stars : bool or list of float, default False
            Mark an estimate with one star for each of these levels that its p-value is below. True stands
            for [0.001, 0.01, 0.05]. A posterior has no p-values, and so gets no stars.

        Returns
        -------
        str
            A `table` environment, with the facts and the notes in small print.

        Examples
        --------
        >>> import ndar_bayes as ndar
        >>> wind = ndar.datasets.wind()
        >>> fit = ndar.NDAR(wind.data, wind.network, levels=True).fit(cov_type="driscoll-kraay")
        >>> table = ndar.estimates_table({"Wind": fit}).to_latex(label="tab:wind", stars=[0.01, 0.05, 0.1])
        >>> r"$\alpha_{1}$" in table
        True
        """
        rows, levels = self._rows(grouped=True), star_levels(stars)
        table = PaperTable(self.table, self._shown, rows, self._to_the_left(), self.formats, levels)
        facts = [f"{name}: {fact.removesuffix('.')}." for name, fact in self.facts.items()]
        caption = self.title if caption is None else str(caption)
        return _deliver(table.environment(caption, label, [*facts, *self.notes]), path)

    def to_csv(self, path: PathLike | None = None) -> str:
        """Export the unrounded table as CSV.

        Text that a spreadsheet would run as a formula gets an apostrophe in front.

        Parameters
        ----------
        path : path, optional
            A file to write the text to. By default no file is written.

        Returns
        -------
        str
            The whole of `table`, without the title, the facts and the notes.
        """
        safe = text.for_spreadsheet
        table = self.table.rename(index=safe, columns=safe).rename_axis(
            [safe(name) for name in self.table.index.names]
        )
        content = table.astype(object).map(safe).to_csv(lineterminator="\n")
        return _deliver(content, path, text.spreadsheet_encoding(content))


def _deliver(content: str, path: PathLike | None, encoding: str = "utf-8") -> str:
    if path is not None:
        write_text(path, content, encoding)
    return content


class Displayed:
    """A result that shows itself through its `summary()`."""

    def summary(self) -> Summary:
        """Summarise the result.

        Returns
        -------
        Summary
            A table with its notes, which can be printed or exported.
        """
        raise NotImplementedError

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().to_html()


class NotedFrame(pd.DataFrame):
    """A DataFrame that shows with its title and notes. Anything derived from it is plain."""

    _metadata: ClassVar[list[str]] = ["_summary"]
    _summary: Summary

    @classmethod
    def of(cls, summary: Summary) -> NotedFrame:
        """Return the summary's table, with its notes in `attrs["notes"]`."""
        frame: NotedFrame = cls(summary.table)
        frame._summary = summary
        frame.attrs["notes"] = list(summary.notes)
        return frame

    def summary(self) -> Summary:
        """Return the table with its notes, for export."""
        first = self._summary
        return Summary(first.title, pd.DataFrame(self), first.facts, first.notes, first.formats)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().to_html()
