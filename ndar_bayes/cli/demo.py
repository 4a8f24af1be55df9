"""`ndar demo`."""

from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

import ndar_bayes as ndar
from ndar_bayes.cli.comparing import deliver_report
from ndar_bayes.cli.output import check_destination

# The title and the units of each data set's report.
_DEMOS = {
    "wind": ("Wind in England and Wales", "log speed"),
    "ecb": ("The euro's exchange rates", "percent"),
}


def demo(
    name: Literal["wind", "ecb"] = "wind",
    /,
    *,
    output: Annotated[Path, Parameter(alias="-o")] = Path("ndar-demo.html"),
    export: Path | None = None,
) -> None:
    """Select and compare models of a bundled data set, print the findings and write a report.

    For example:

    ```
    ndar demo
    ndar demo ecb -o rates.html
    ```

    Parameters
    ----------
    name
        The data: wind speeds, whose network matters, or the ECB's exchange rates, whose network does not.
    output
        Where to write the report.
    export
        A folder for every table as CSV and LaTeX, and every figure as PDF.
    """
    check_destination(output, (".html", ".htm"))
    dataset, (title, units) = getattr(ndar.datasets, name)(), _DEMOS[name]

    def compared() -> tuple[Any, Any]:
        selection = ndar.select_model(dataset.data, dataset.network)
        return ndar.compare_models(selection.short_list, random_seed=1), selection

    deliver_report(
        compared,
        output,
        title=title,
        description=f"{dataset.description} Source: {dataset.source} {dataset.terms}",
        units=units,
        command=f"ndar demo {name}",
        backtest=True,
        export=export,
    )
