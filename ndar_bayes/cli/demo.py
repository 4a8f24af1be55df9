"""`ndar demo`."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

import ndar_bayes as ndar
from ndar_bayes.cli.output import check_destination


def demo(*, output: Annotated[Path, Parameter(alias="-o")] = Path("ndar-demo.html")) -> None:
    """Run the main job on ECB exchange rates, print the tables and write a report.

    Parameters
    ----------
    output
        Where to write the report.
    """
    check_destination(output, (".html", ".htm"))
    rates = ndar.datasets.ecb()
    print(rates, end="\n\n")
    selection = ndar.select_order(rates.data, rates.network)
    print(selection, end="\n\n")
    model = ndar.read_model("demo").build(rates.data, rates.network)
    print(model.fit(), model.cross_check(), model.sample(random_seed=1), sep="\n\n", end="\n\n")
    extended = model.replace(q=1, errors="t", memory=True, leverage=True, market=True)
    rivals = [model, model.replace(p=0), extended, extended.replace(common_shock=True)]
    comparison = ndar.compare_models({rival.name: rival for rival in rivals}, random_seed=1)
    print(comparison, end="\n\n")
    contenders = {"with memory": extended, "the paper's": model.replace(errors="t")}
    backtest = ndar.backtest(contenders, refit=200, workers=1)
    print(backtest, end="\n\n")
    credit = f"{rates.description} Source: {rates.source}"
    ndar.report(
        comparison,
        output,
        title="The euro's exchange rates",
        description=credit,
        selection=selection,
        backtest=backtest,
        command="ndar demo",
    )
    print(f"The report is in {output}")
