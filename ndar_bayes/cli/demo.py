"""`ndar demo`."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

import ndar_bayes as ndar
from ndar_bayes.cli.comparing import backtest_of
from ndar_bayes.cli.output import check_destination


def demo(*, output: Annotated[Path, Parameter(alias="-o")] = Path("ndar-demo.html")) -> None:
    """Run the main job on ECB exchange rates, print the tables and write a report.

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
    print(rates, end="\n\n")
    selection = ndar.select_model(rates.data, rates.network)
    print(selection, selection.orders, sep="\n\n", end="\n\n")
    comparison = ndar.compare_models(selection.short_list, random_seed=1)
    best = comparison.best
    print(comparison, best.model.fit(), best.model.cross_check(), best, sep="\n\n", end="\n\n")
    backtest = backtest_of(best.model, workers=1)
    print(backtest, end="\n\n")
    credit = f"{rates.description} Source: {rates.source}"
    ndar.report(
        comparison,
        output,
        title="The euro's exchange rates",
        description=credit,
        units="percent",
        selection=selection,
        backtest=backtest,
        command="ndar demo",
    )
    print(f"The report is in {output}")
