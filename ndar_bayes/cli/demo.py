"""`ndar demo`."""

from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

import ndar_bayes as ndar
from ndar_bayes.cli.comparing import deliver_report
from ndar_bayes.cli.output import check_destination


def demo(*, output: Annotated[Path, Parameter(alias="-o")] = Path("ndar-demo.html")) -> None:
    """Select and compare models of ECB exchange rates, print the findings and write a report.

    For example:

    ```
    ndar demo -o demo.html
    ```

    Parameters
    ----------
    output
        Where to write the report.
    """
    check_destination(output, (".html", ".htm"))
    rates = ndar.datasets.ecb()

    def compared() -> tuple[Any, Any]:
        selection = ndar.select_model(rates.data, rates.network)
        return ndar.compare_models(selection.short_list, random_seed=1), selection

    deliver_report(
        compared,
        output,
        title="The euro's exchange rates",
        description=f"{rates.description} Source: {rates.source}",
        units="percent",
        command="ndar demo",
        backtest=True,
    )
