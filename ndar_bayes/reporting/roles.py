"""What a report calls each model in a sentence."""

from ndar_bayes.comparison.compare import Comparison, of_posteriors
from ndar_bayes.comparison.model_search import ModelSelection
from ndar_bayes.comparison.orders import OrderSelection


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
            found[name] = "the chosen model"
        elif other.name == best.without_network().name:
            found[name] = "its twin without the network"
        elif best.name == other.without_network().name and other.order[0] == 1:
            found[name] = "its twin with the network"
        elif name == f"NDAR{other.order}":
            found[name] = f"the paper's {name}"
        elif isinstance(selection, ModelSelection) and name in selection.short_list:
            found[name] = f"the paper's NDAR{other.order} in the same form"
    return found
