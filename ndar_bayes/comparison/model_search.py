"""Choosing the law, the terms and the order together, by BIC on identical cells."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import pandas as pd

from ndar_bayes.advice import Message
from ndar_bayes.arguments import PanelLike
from ndar_bayes.comparison.candidates import Candidates, Choice
from ndar_bayes.comparison.orders import OrderSelection, order_table
from ndar_bayes.comparison.warm_fits import grid_table
from ndar_bayes.data.checks import sparse_counts
from ndar_bayes.data.networks.several import NetworksLike
from ndar_bayes.data.panels.frames import as_panel
from ndar_bayes.display.summary import Displayed, Summary
from ndar_bayes.doubts import Doubt
from ndar_bayes.equations.memory import WARM_UP, suited_half_lives
from ndar_bayes.equations.specification import Specification
from ndar_bayes.errors import NDARError, NDARWarning, counted, listing, warn_of, whole_number
from ndar_bayes.limits import within_limit
from ndar_bayes.model.model import NDAR
from ndar_bayes.progress import working
from ndar_bayes.qmle.problem import IDLE, Problem
from ndar_bayes.results.description import data_facts
from ndar_bayes.results.fit import Fit

_SWITCH = (False, True)
# Each step varies these options together. The law comes first, as a wrong one makes needless terms pay.
_STEPS: dict[str, dict[str, tuple[Any, ...]]] = {
    "law": {"errors": ("normal", "t"), "common_shock": _SWITCH},
    "order": {},
    "memory": {"memory": _SWITCH},
    "leverage": {"leverage": _SWITCH},
    "market": {"market": _SWITCH},
    "omega": {"omega": ("common", "node")},
    "intercept": {"intercept": (False, True, "node")},
}
# Memory is tried if the periods that start it are at most this share of the sample: 20 of 150.
_MOST_FOR_WARM_UP = 2 / 15
# A candidate can give each node an intercept and an omega.
_MOST_OWN_PARAMETERS = 2


@dataclass(frozen=True, repr=False, eq=False)
class ModelSelection(Displayed):
    """The result of `select_model`.

    Attributes
    ----------
    model : NDAR
        The chosen model, on the cells that all candidates share.
    best : Fit
        Its fit.
    table : DataFrame
        The path, one row for each step that lowered the BIC: what was `changed`, the `model`, its
        `parameters` and `bic`, and the `gain` in BIC.
    candidates : DataFrame
        Every model that was fitted, best first: its options, `parameters`, `loglikelihood` and `bic`.
    orders : OrderSelection
        The BIC of every order, with the chosen law and terms.
    doubts : list of str
        What could not be tried, and why the choice or its fit is not to be relied on.
    """

    model: NDAR
    best: Fit[NDAR]
    table: pd.DataFrame
    candidates: pd.DataFrame
    orders: OrderSelection
    doubts: list[Doubt]

    @cached_property
    def short_list(self) -> dict[str, NDAR]:
        """The models that are worth sampling, by name, for `compare_models`.

        They are the chosen one; its twin without the network, or with it if it was not chosen; and
        the paper's model at its own BIC order.
        """
        chosen, (most_p, most_q) = self.model.problem, self.orders.table.index[-1]
        problems = [chosen]
        if chosen.networks_read:
            problems.append(chosen.without_network(chosen.cells))
        elif most_p:
            problems.append(chosen.with_order(1, self.model.order[1], chosen.cells))
        options = chosen.specification.with_order(int(most_p), int(most_q)).options
        options |= Choice(options["p"], options["q"])._asdict() | {
            "copula": False,
            "market_mean": False,
        }
        papers = replace(chosen, specification=Specification.from_options(options))
        p, q = map(int, order_table(papers, robust=False)["bic"].idxmin())
        problems.append(papers.with_order(p, q, chosen.cells))
        models: dict[str, NDAR] = {}
        for problem in problems:
            models.setdefault(problem.layout.name, NDAR.from_problem(problem))
        return models

    def summary(self) -> Summary:
        """Return the path, and how far behind the runner-up is."""
        facts = data_facts(self.best.estimate.likelihood)
        facts["Search"] = f"{counted(len(self.candidates), 'fit')}; gain is the fall in BIC"
        notes: list[str] = [*self.doubts]
        if len(self.candidates) > 1:
            lead = self.candidates["bic"].iloc[1] - self.candidates["bic"].iloc[0]
            notes.insert(0, f"The runner-up is {self.candidates.index[1]}, {lead:,.1f} behind.")
        title = f"Model selection: BIC chooses {self.model.name}"
        shown = self.table[["changed", "gain", "model"]]
        return Summary(title, self.table, facts, notes, {"gain": 1}, shown)


@working("Searching among models")
def select_model(
    data: PanelLike, network: NetworksLike | None, max_order: int = 5, **options: Any
) -> ModelSelection:
    """Choose the law, the order, memory, leverage, the market, node omega and the intercept by BIC.

    The search starts at NDAR(1, 1), takes the best alternative for one choice after another, and ends when
    no single change lowers the BIC. All fits use the cells that the largest model can use, and a node
    with too few for parameters of its own is left out. Memory gets half-lives that suit the data's
    frequency and length, and for days is tried from 150 periods on.

    Parameters
    ----------
    data, network
        As for `NDAR`.
    max_order : int
        The largest p and q.
    **options
        Passed to `NDAR`. One of the choices that you give here, such as errors="t", is not searched.
        With copula=True the search, and its BIC, are those of the first step.
    """
    if chosen := {"p", "q"} & set(options):
        raise NDARError(f"select_model chooses {listing(sorted(chosen))} itself. Set max_order.")
    within_limit("grid", whole_number(max_order, "max_order"), "max_order")
    _refuse_counts(data)
    # With an intercept here, the data check does not ask for one that the search may add.
    widest: dict[str, Any] = {"intercept": not options.get("levels")} | options
    base = NDAR(data, network, 0 if network is None else max_order, max_order, **widest)
    memory = memory_options(base.problem)
    possible = {"memory": bool(memory), "leverage": max_order > 0, "market": len(base.network) > 1}
    added = {name: True for name in possible if possible[name] and name not in options}
    fixed = set(options) | {name for name in possible if not possible[name]}
    if base.problem.specification.copula:
        fixed.add("common_shock")
    if base.problem.specification.levels:
        fixed.add("intercept")
    largest = with_options(base.problem, added | (memory if "memory" in added else {}))
    idle = largest.likelihood.mask.sum(axis=1) <= _MOST_OWN_PARAMETERS
    candidates = Candidates(largest.without_nodes(idle), fixed)
    path = _descend(candidates, Choice(min(base.order[0], 1), min(max_order, 1)))
    winner = path[-1][1]
    model = NDAR.from_problem(candidates.problem(winner))
    fit = Fit(model, model.problem.maximum, "newton", "sandwich")
    doubts = [*fit.doubts, *_doubts(candidates, winner, max_order)]
    warn_of(doubts)
    orders = OrderSelection((winner.p, winner.q), _grid_table(candidates, winner), fit, "bic")
    return ModelSelection(
        model, fit, _path_table(candidates, path), _candidate_table(candidates), orders, doubts
    )


def _refuse_counts(data: PanelLike) -> None:
    # The model will warn of all else in the data.
    with warnings.catch_warnings(action="ignore", category=NDARWarning):
        values = as_panel(data).to_numpy()
    for doubt in sparse_counts(values):
        raise NDARError(doubt + Message(" To fit it anyway, name a model, as with <q>.", q=1))


def memory_options(problem: Problem) -> dict[str, Any]:
    """Return the `memory` and the `hold_back` that suit the data's periods; nothing if they are too few."""
    periods = problem.observations.periods
    half_lives = suited_half_lives(periods)
    warm_up = min(WARM_UP, int(half_lives["own"][-1]))
    if len(periods) < round(warm_up / _MOST_FOR_WARM_UP):
        return {}
    if warm_up == WARM_UP or problem.hold_back is not None:
        return {"memory": half_lives}
    # One more than the longest lag, since leverage under levels reads a change.
    return {"memory": half_lives, "hold_back": max(warm_up, problem.specification.longest_lag + 1)}


def with_options(problem: Problem, changes: dict[str, Any]) -> Problem:
    """Return a problem with other options, of which some may go unused."""
    specification = Specification.from_options(problem.specification.options | changes)
    hold_back = changes.get("hold_back", problem.hold_back)
    changed = replace(problem, specification=specification, hold_back=hold_back)
    return changed.without_idle_nodes()


def _descend(candidates: Candidates, start: Choice) -> list[tuple[str, Choice]]:
    """Take the steps in turn, until neither they nor the whole grid of orders hold a better model."""
    path = [("start", start)]

    def improves(step: str, alternatives: list[Choice]) -> bool:
        current = path[-1][1]
        if current in candidates.outcomes:
            candidates.start = candidates.outcomes[current].estimates
        if (best := min([current, *alternatives], key=candidates.bic)) != current:
            path.append((step, best))
        return best != current

    while True:
        moves = [improves(step, _alternatives(candidates, path[-1][1], step)) for step in _STEPS]
        if not any(moves) and not improves("order", _grid(candidates, path[-1][1])):
            break
    if not (fitted := [(step, choice) for step, choice in path if choice in candidates.outcomes]):
        raise NDARError("No model could be estimated. Fit one with NDAR(...).fit() to see why.")
    return fitted


def _grid(candidates: Candidates, current: Choice) -> list[Choice]:
    most_p, most_q = candidates.largest.specification.order
    return [current.at_order(p, q) for p, q in product(range(most_p + 1), range(most_q + 1))]


def _alternatives(candidates: Candidates, current: Choice, step: str) -> list[Choice]:
    if step == "order":
        grid = _grid(candidates, current)
        return [other for other in grid if other.p == current.p or other.q == current.q]
    free = {name: values for name, values in _STEPS[step].items() if name not in candidates.fixed}
    changes = [dict(zip(free, values, strict=True)) for values in product(*free.values())]
    others = [other for change in changes if (other := current._replace(**change)) != current]
    # Memory and long orders stand in for each other, so each is judged at its own best order.
    return [_at_best_order(candidates, other) for other in others] if step == "memory" else others


def _at_best_order(candidates: Candidates, choice: Choice) -> Choice:
    best = min([choice, *_alternatives(candidates, choice, "order")], key=candidates.bic)
    return choice if best == choice else _at_best_order(candidates, best)


def _path_table(candidates: Candidates, path: list[tuple[str, Choice]]) -> pd.DataFrame:
    outcomes = [(step, candidates.outcomes[choice]) for step, choice in path]
    rows = [(step, each.name, len(each.estimates), each.bic) for step, each in outcomes]
    table = pd.DataFrame(rows, columns=["changed", "model", "parameters", "bic"])
    return table.assign(gain=-table["bic"].diff()).rename_axis("step")


def _grid_table(candidates: Candidates, winner: Choice) -> pd.DataFrame:
    grid = _grid(candidates, winner)
    return grid_table({(choice.p, choice.q): candidates.outcomes.get(choice) for choice in grid})


def _candidate_table(candidates: Candidates) -> pd.DataFrame:
    rows = {}
    for name, options, estimates, loglikelihood, bic, _ in candidates.outcomes.values():
        row = {option: options[option] for option in Choice._fields}
        scores = {"parameters": len(estimates), "loglikelihood": loglikelihood, "bic": bic}
        rows[name] = row | {"memory": bool(options["memory"])} | scores
    table = pd.DataFrame.from_dict(rows, "index").rename_axis("model")
    return table.sort_values("bic", kind="stable")


def _doubts(candidates: Candidates, winner: Choice, max_order: int) -> list[Doubt]:
    found = [each for each in candidates.largest.doubts if each.kind == IDLE]
    for reason in filter(None, dict.fromkeys(candidates.failures.values())):
        failed = [choice for choice, why in candidates.failures.items() if why == reason]
        message = (
            f"The search passed over {counted(len(failed), 'model')} with {reason}, such as "
            f"{candidates.problem(failed[0]).layout.name}."
        )
        found.append(Doubt("failed candidates", message))
    if max_order and max_order in (winner.p, winner.q):
        message = (
            "The chosen order is the highest that was tried, so a higher one may be better. Raise "
            "<max_order>."
        )
        found.append(Doubt("highest order", message, subject=["max_order"], max_order=None))
    return found
