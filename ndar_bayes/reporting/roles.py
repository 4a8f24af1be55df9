"""What a report calls each model in a sentence."""

from ndar_bayes.comparison.compare import Comparison, of_posteriors
from ndar_bayes.comparison.model_search import ModelSelection
from ndar_bayes.comparison.orders import OrderSelection
from ndar_bayes.equations.layout import Layout
from ndar_bayes.reporting.wording import joined

PAPERS = "the paper's NDAR"


def roles(
    ranking: Comparison, chosen: str, selection: ModelSelection | OrderSelection | None
) -> dict[str, str]:
    """Map each model's name to the user's own name, or to its relation to the `chosen` one."""
    found = {name: name for name in ranking.models}
    best = ranking.models[chosen].model.problem.specification
    for name, result in of_posteriors(ranking).models.items():
        other = result.model.problem.specification
        if name != result.model.name:
            continue
        if name == chosen:
            found[name] = "the selected model"
        elif other.name == best.without_network().name:
            found[name] = "the same model without the network"
        elif not best.neighbours and other.name == best.with_network().name:
            found[name] = "the same model with the network"
        elif name == f"NDAR{other.order}":
            found[name] = f"{PAPERS}{other.order}"
        elif isinstance(selection, ModelSelection) and name in selection.short_list:
            found[name] = _papers_with_additions(result.model.problem.layout)
    return found


def _papers_with_additions(layout: Layout) -> str:
    """Name the paper's model on a short list, with the options that it shares with the selected model."""
    specification = layout.specification
    present = {
        "levels": specification.levels,
        "seasons": bool(specification.cycles),
        "groups": layout.groups is not None,
        "covariates": layout.name.endswith("covariates"),
        "shrinkage": specification.shrinkage,
        "stages": any(each.stage > 1 for each in specification.neighbours),
        "several networks": len({each.network for each in specification.neighbours}) > 1,
        f"mean order {specification.mean_order}": specification.mean_order != specification.order,
    }
    additions = [name for name in present if present[name]]
    return f"{PAPERS}{specification.order} with {joined(additions)}"
