"""From files to a panel."""

import os
from collections.abc import Sequence

import pandas as pd

from ndar_bayes.arguments import PanelLike
from ndar_bayes.data.panels.arrangement import choose_value, panel_table
from ndar_bayes.data.panels.frames import as_frame, as_panel, period_column
from ndar_bayes.data.panels.shapes import Choices, to_panel
from ndar_bayes.data.panels.transforms import TRANSFORMS, mask_jumps, transformed
from ndar_bayes.errors import NDARError, one_of
from ndar_bayes.files.containers import Content, contents
from ndar_bayes.files.grids import read_grid, read_parquet
from ndar_bayes.files.reading_options import Reading
from ndar_bayes.files.tables import Table
from ndar_bayes.files.writing import PathLike
from ndar_bayes.limits import within_limit


def read_panel(
    path: PathLike | PanelLike,
    *,
    transform: str | None = None,
    value: str | None = None,
    node: str | None = None,
    time: str | None = None,
    max_jump: float | None = None,
    duplicates: str = "error",
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    gaps: Sequence[str] = (),
) -> pd.DataFrame:
    """Read a panel, wide or long. What is ambiguous is refused, naming the option that settles it.

    Parameters
    ----------
    path : path or DataFrame
        CSV, TSV, Excel or Parquet, also within gzip or zip; or a folder or zip with one file for
        each node.
    transform : {None, "log-return", "simple-return", "difference"}
        Turn levels into changes, as fractions. The first period is lost.
    value, node, time : str, optional
        The columns of the values, of the nodes' names in a long table, and of the periods.
    max_jump : float, optional
        Treat values beyond this size, after the transform, as gaps.
    duplicates : {"error", "first", "last"}
        Which row counts when a period is repeated with different values.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February.
    decimal : {".", ","}, optional
        The decimal mark.
    encoding : str, optional
        For text that is not UTF-8, UTF-16, GBK or Windows-1252.
    sheet : str, optional
        The sheet of a workbook.
    gaps : list of str
        Further cells that mean a missing value, such as "-999".

    Returns
    -------
    DataFrame, periods x nodes
        Oldest period first, with NaN in the gaps. Labels from text files stay text.
    """
    one_of(transform, "transform", TRANSFORMS)
    choices = Choices(
        value, node, time, one_of(duplicates, "duplicates", ("error", "first", "last"))
    )
    reading = Reading.of(
        encoding=encoding, sheet=sheet, decimal=decimal, dayfirst=dayfirst, gaps=gaps
    )
    if isinstance(path, str | os.PathLike):
        files = contents(path)
        several = len(files) > 1 or os.path.isdir(path)
        panel = _joined([_read(file, choices, reading, several) for file in files], files)
    else:
        panel = _from_frame(as_frame(path), "the data", choices, reading, None)
    if panel.index.dtype.kind in "Miu":
        panel = panel.sort_index()
    panel = transformed(as_panel(panel), transform)
    return panel if max_jump is None else mask_jumps(panel, max_jump)


def _read(content: Content, choices: Choices, reading: Reading, several: bool) -> pd.DataFrame:
    stem = content.stem if several else None
    if content.kind == "parquet":
        return _from_frame(read_parquet(content), content.name, choices, reading, stem)
    table, time, value = panel_table(
        read_grid(content, reading), choices.time, choices.value, reading
    )
    return to_panel(table, time, Choices(value, choices.node, time, choices.duplicates), stem)


def _from_frame(
    frame: pd.DataFrame, name: str, choices: Choices, reading: Reading, stem: str | None
) -> pd.DataFrame:
    """Read a table whose columns already have types."""
    value = choices.value
    if frame.columns.nlevels == 2:
        level = int("Price" in frame.columns.names[1:])
        field = choose_value(list(frame.columns.unique(level)), value, name)
        frame, value = frame.xs(field, axis=1, level=level), None
    time = choices.time or period_column(frame)
    if time not in frame.columns or frame.index.nlevels > 1:
        if not isinstance(frame.index, pd.RangeIndex) or frame.index.name:
            frame = frame.reset_index()
        time = choices.time or period_column(frame)
    if time is not None and time not in frame.columns:
        raise NDARError(
            f"{name} has no column {time!r}. Check <time> against its columns.", time=...
        )
    table = Table(frame.set_axis(range(1, len(frame) + 1)), name, reading)
    return to_panel(table, time, Choices(value, choices.node, time, choices.duplicates), stem)


def _joined(panels: list[pd.DataFrame], files: list[Content]) -> pd.DataFrame:
    if len(panels) == 1:
        return panels[0]
    for panel, file in zip(panels, files, strict=True):
        if (
            isinstance(panel.index, pd.RangeIndex)
            or panel.index.dtype.kind != panels[0].index.dtype.kind
        ):
            raise NDARError(
                f"{file.name} has no periods that match the other files'. Give each a column of dates."
            )
    periods = panels[0].index.append([panel.index for panel in panels[1:]]).unique()
    within_limit(
        "cells", len(periods) * sum(panel.shape[1] for panel in panels), "The files together"
    )
    return pd.concat([panel.reindex(periods) for panel in panels], axis=1)
