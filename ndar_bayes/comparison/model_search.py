"""Selecting the error distribution, the terms, the order and the dependence together."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import pandas as pd

from ndar_bayes.comparison.candidates import Candidates, Choice
from ndar_bayes.comparison.descent import BIC, ROBUST_BIC, Descent, Move
from ndar_bayes.comparison.orders import OrderSelection, order_table
from ndar_bayes.comparison.search_space import MOST_NODES_FOR_COPULA, SEARCHED_DOUBTS, search_space
from ndar_bayes.comparison.warm_fits import Outcome, grid_table
from ndar_bayes.data.checks import STALE_RUN, in_stale_runs
from ndar_bayes.data.networks.several import NetworksLike
from ndar_bayes.data.seasons import SEASON_BLOCKS
from ndar_bayes.display.summary import Displayed, Summary
from ndar_bayes.equations.specification import Specification
from ndar_bayes.errors import NDARError, counted, listing, recorded_doubts, warn_of, whole_number
from ndar_bayes.model.model import NDAR
from ndar_bayes.qmle.problem import IDLE, Problem
from ndar_bayes.results.description import data_facts
from ndar_bayes.results.fit import Fit
from ndar_bayes.support.advice import Message
from ndar_bayes.support.arguments import PanelLike
from ndar_bayes.support.arrays import one_blas_thread
from ndar_bayes.support.doubts import Doubt, Gravity
from ndar_bayes.support.limits import within_limit
from ndar_bayes.support.progress import working

_CRITERIA = {BIC: "BIC", ROBUST_BIC: "robust BIC"}
_OPTIONS = [name for name in Choice._fields if name != "cycle_lag"]


@dataclass(frozen=True, repr=False, eq=False)
class ModelSelection(Displayed):
    """The result of `select_model`.

    Attributes
    ----------
    model : NDAR
        The selected model, on the observations that all candidates share.
    best : Fit
        The fit of the selected model.
    table : DataFrame, steps x columns
        The path of the search, with one row for each step that led to a better model. The columns are what
        was `changed` in that step, the `model`, its number of `parameters`, its joint `bic`, the
        `criterion` that decided the step, and the `gain`, which is the fall in that criterion. A change of
        the error distribution is stored as `"law"`, and printed as "errors".
    candidates : DataFrame, models x columns
        Every model that was fitted, best first: its options, the number of `market_lags` in the mean,
        `parameters`, `loglikelihood`, `bic`, and for independent nodes `robust_bic`. If the selected model
        has a copula, the models with the same equations come first, by BIC, and the others follow by
        robust BIC.
    orders : OrderSelection
        The criterion at every order, with the selected error distribution and terms, and without a copula.
    doubts : list of str
        The warnings: what could not be tried, and why the selection or its fit may be unreliable.
    short_list : dict of NDAR
        The models that are worth sampling, for `compare_models`.
    """

    model: NDAR
    best: Fit[NDAR]
    table: pd.DataFrame
    candidates: pd.DataFrame
    orders: OrderSelection
    doubts: list[Doubt]
    _held_out: str = ""

    @cached_property
    def short_list(self) -> dict[str, NDAR]:
        """The models that are worth sampling, by name, for `compare_models`.

        There are up to three. The first is the selected model. The second is the same model without the
        network, or with the network if the selected model has none. The third is the paper's model at the
        order that BIC selects for it, with independent normal errors and any levels and seasons.
        """
        chosen, (most_p, most_q) = self.model.problem, self.orders.table.index[-1]
        problems = [chosen]
        if chosen.networks_read:
            problems.append(chosen.without_network(chosen.cells))
        elif most_p:
            problems.append(chosen.with_network(chosen.cells))
        options = chosen.specification.with_order(int(most_p), int(most_q)).options
        kept = ("p", "q", "levels", *SEASON_BLOCKS)
        options |= {name: getattr(Choice(), name) for name in _OPTIONS if name not in kept}
        papers = replace(chosen, specification=Specification.from_options(options))
        p, q = map(int, order_table(papers, robust=False)["bic"].idxmin())
        problems.append(papers.with_order(p, q, chosen.cells))
        models: dict[str, NDAR] = {}
        for problem in problems:
            models.setdefault(problem.layout.name, NDAR.from_problem(problem))
        return models

    def summary(self) -> Summary:
        """Summarise the search.

        Returns
        -------
        Summary
            The path to the selected model, the distance to the second best, and the warnings.
        """
        facts = data_facts(self.best.estimate.likelihood)
        facts["Search"] = (
            f"{counted(len(self.candidates), 'fit')}; gain is the fall in the criterion"
        )
        notes: list[str] = [*self.doubts]
        if len(self.candidates) > 1:
            criterion = self.candidates.attrs["ranked by"]
            first, second = self.candidates[criterion].iloc[:2]
            gap = f"{second - first:,.1f} behind in {_CRITERIA[criterion]}"
            sentence = f"The runner-up is {self.candidates.index[1]}, {gap}."
            if self.model.problem.specification.copula:
                sentence = f"Among the models with the same equations, t{sentence[1:]}"
            notes.insert(0, sentence)
        notes += [self._held_out] * bool(self._held_out)
        title = f"Model selection: the search chooses {self.model.name}"
        shown = steps_in_words(self.table)[["changed", "criterion", "gain", "model"]]
        return Summary(title, self.table, facts, notes, {"gain": 1}, shown)


def steps_in_words(path: pd.DataFrame) -> pd.DataFrame:
    """Return the table of a search as it is printed. Programs read the stored names of its steps."""
    return path.replace({"changed": {"law": "errors"}})


@working("Searching among models")
@one_blas_thread()
def select_model(
    data: PanelLike, network: NetworksLike | None, max_order: int = 5, **options: Any
) -> ModelSelection:
    """Select the error distribution, the terms, the order and the dependence between the nodes.

    The search has two stages. The first selects each node's equations by the robust BIC. It starts at
    NDAR(1, 1), and changes one thing at a time until no change helps: the error distribution, intercepts,
    levels, seasons, the order, memory, leverage, the average of all other nodes (`market` and
    `market_mean`), a mean that varies by node, and an omega for each node. Last, it lets the variance's
    coefficients vary by node. It keeps them only if they also forecast the last third of the periods
    better, by more than two standard errors, when fitted to the rest.

    The second stage selects the dependence by the joint BIC, which includes the likelihood of any copula.
    It compares independence, a common shock and, for up to 1,000 nodes, the copula with and without the
    network. Unless a copula is selected, the equations are then searched again by that BIC.

    For k parameters and T periods::

        BIC        = -2 log-likelihood + k log(T)
        robust BIC = -2 log-likelihood + trace(B M) log(T)

    B is the inverse of the information matrix, and M is the sum over the periods of S[t] S[t]', where S[t]
    is the score of period t. The robust BIC penalises each node-specific parameter as much as an average
    shared one. With varying coefficients the likelihood is the marginal one, and a spread counts once.

    Parameters
    ----------
    data : DataFrame, periods x nodes
        The panel, in any form that `NDAR` takes.
    network : Network, dict of Network or None
        The links between the nodes, in any form that `NDAR` takes. With None, p is 0.
    max_order : int, default 5
        The largest p and q, and the largest number of lags of `market_mean`. If the mean has a seasonal
        cycle that is longer, one own lag of the cycle's length is tried too.
    **options
        Arguments of `NDAR`. An option that you give here, such as errors="t", is fixed and not searched.
        common_shock=False alone means independent nodes, so it also rules out the copula. With
        market_mean=True the search still selects the number of its lags, and with copula=True it still
        decides whether the copula uses the network.

    Returns
    -------
    ModelSelection
        Its `model` is the selected model, `best` is that model's fit, and `table` is the search's path.

    Notes
    -----
    All candidates are fitted to the observations that the largest can use. A node with too few observations
    for parameters of its own is left out. Long runs of one value are treated as missing, with a warning,
    unless you pass `cells`.

    Examples
    --------
    >>> import ndar_bayes as ndar
    >>> network = ndar.Network.random(20, random_seed=0)
    >>> params = {"alpha": [0.3], "beta": [0.2], "omega": 1.0, "phi": [0.1], "psi": [0.3]}
    >>> data = ndar.simulate(network, params, 300, random_seed=0)
    >>> selection = ndar.select_model(data, network, max_order=2, common_shock=False, memory=False)
    >>> selection.model.name
    'NDAR(1, 1)'
    """
    if chosen := {"p", "q"} & set(options):
        raise NDARError(f"select_model chooses {listing(sorted(chosen))} itself. Set max_order.")
    within_limit("grid", whole_number(max_order, "max_order"), "max_order")
    candidates = Candidates(search_space(_base(data, network, max_order, options), set(options)))
    descent = Descent(candidates)
    path = descent.run()
    winner = path[-1].choice
    fit = _fit(candidates.problem(winner))
    doubts = [*fit.doubts, *_doubts(candidates, fit.model.problem, winner, set(options))]
    warn_of(doubts)
    first_step = _fit(candidates.problem(winner.changed(copula=False))) if winner.copula else fit
    return ModelSelection(
        fit.model,
        fit,
        _path_table(candidates, path),
        _candidate_table(candidates, winner, descent.criterion),
        _orders(descent, first_step),
        doubts,
        _held_out_note(candidates),
    )


def _base(data: PanelLike, network: Any, max_order: int, options: dict[str, Any]) -> Problem:
    """Return the problem at the largest order, and warn of what no choice of model can mend."""
    with recorded_doubts() as doubts:
        model = NDAR(data, network, 0 if network is None else max_order, max_order, **options)
    for doubt in doubts:
        if doubt.kind == "counts":
            raise NDARError(doubt + Message(" To fit it anyway, name a model, as with <q>.", q=1))
    problem = model.problem
    if "cells" not in options and any(doubt.kind == "stale" for doubt in doubts):
        problem = _without_stale_values(problem)
        doubts = [doubt for doubt in doubts if doubt not in model.problem.observations.doubts]
        doubts += [doubt for doubt in problem.observations.doubts if doubt.gravity > Gravity.NOTE]
    warn_of(doubt for doubt in doubts if doubt.kind not in SEARCHED_DOUBTS)
    return problem


def _without_stale_values(problem: Problem) -> Problem:
    """Treat runs of one value as missing. Under t errors they would decide the search."""
    stale = in_stale_runs(problem.observations.values)
    observations = problem.observations.with_gaps(stale)
    nodes = observations.nodes[stale.any(axis=1)]
    message = (
        f"The search treated {counted(stale.sum(), 'stale value')} as missing, in {listing(nodes)}. They "
        f"are runs of one value for {STALE_RUN} periods or more. If they are real, name a model, as with "
        "<q>."
    )
    doubts = (*observations.doubts, Doubt("stale values as gaps", message, q=1))
    return replace(problem, observations=replace(observations, doubts=doubts))


def _held_out_note(candidates: Candidates) -> str:
    """Say how variances that vary by node did on held-out periods, if they came that far."""
    for choice, (lead, error) in candidates.held_out.items():
        if math.isnan(lead):
            return "Variances that vary by node could not be tried on held-out periods, so they are shared."
        outcome = (
            "so they were selected" if choice in candidates.outcomes else "so they stay shared"
        )
        return (
            f"Variances that vary by node fit better. On held-out periods they are {abs(lead):,.1f} "
            f"{'ahead' if lead > 0 else 'behind'} in log score (standard error {error:,.1f}), {outcome}."
        )
    return ""


def _fit(problem: Problem) -> Fit[NDAR]:
    return Fit(NDAR.from_problem(problem), problem.maximum, "newton", "sandwich")


def _path_table(candidates: Candidates, path: list[Move]) -> pd.DataFrame:
    rows, before = [], None
    for step, choice, criterion in path:
        outcome = candidates.outcomes[choice]
        gain = getattr(before, criterion) - getattr(outcome, criterion) if before else float("nan")
        rows.append(
            (step, outcome.name, outcome.parameters, outcome.bic, gain, _CRITERIA[criterion])
        )
        before = outcome
    columns = ["changed", "model", "parameters", "bic", "gain", "criterion"]
    return pd.DataFrame(rows, columns=columns).rename_axis("step")


def _orders(descent: Descent, first_step: Fit[NDAR]) -> OrderSelection:
    winner, is_robust = descent.current.changed(copula=False), descent.criterion == ROBUST_BIC
    grid = {
        (each.p, each.q): descent.candidates.outcomes.get(each) for each in descent.grid(winner)
    }
    criterion = "robust-bic" if is_robust else "bic"
    return OrderSelection((winner.p, winner.q), grid_table(grid, is_robust), first_step, criterion)


def _candidate_table(candidates: Candidates, winner: Choice, criterion: str) -> pd.DataFrame:
    rows = {}
    for outcome in _ranked(candidates, winner, criterion):
        row = {option: outcome.options[option] for option in _OPTIONS}
        row |= {option: bool(row[option]) for option in ("memory", "copula", "market_mean")}
        row["market_lags"] = len(Specification.from_options(outcome.options).market_lags)
        scores = {
            name: getattr(outcome, name) for name in ("parameters", "loglikelihood", *_CRITERIA)
        }
        # This column came later, and programs may read the others by position.
        row_varying = {"varying": row.pop("varying")}
        rows[outcome.name] = row | scores | row_varying
    table = pd.DataFrame.from_dict(rows, "index").rename_axis("model")
    table.attrs["ranked by"] = BIC if winner.copula else criterion
    return table


def _ranked(candidates: Candidates, winner: Choice, criterion: str) -> list[Outcome]:
    """Put the selected model first, and rank each other by the criterion that rejected it."""
    equations = winner.changed(copula=False)

    def rank(choice: Choice) -> tuple[int, float]:
        outcome = candidates.outcomes[choice]
        if choice == winner:
            return 0, 0.0
        if winner.copula and choice.changed(copula=False, common_shock=False) == equations:
            return 1, outcome.bic
        return 2, getattr(outcome, criterion)

    return [candidates.outcomes[choice] for choice in sorted(candidates.outcomes, key=rank)]


def _doubts(
    candidates: Candidates, chosen: Problem, winner: Choice, named: set[str]
) -> list[Doubt]:
    space = candidates.space
    found = [each for each in space.largest.doubts if each.kind == IDLE]
    found += [
        each
        for each in chosen.doubts
        if each.kind in SEARCHED_DOUBTS
        and each.gravity > Gravity.NOTE
        and not set(each.advice) & set(space.alternatives)
    ]
    for reason in filter(None, dict.fromkeys(candidates.failures.values())):
        failed = [choice for choice, why in candidates.failures.items() if why == reason]
        message = (
            f"The search passed over {counted(len(failed), 'model')} with {reason}, such as "
            f"{candidates.problem(failed[0]).layout.name}."
        )
        found.append(Doubt("failed candidates", message))
    if (most := max(space.order)) and most in (winner.p, winner.q, winner.market_mean):
        message = (
            "The selected order is the highest that was tried, so a higher one may be better. Raise "
            "<max_order>."
        )
        found.append(Doubt("highest order", message, subject=["max_order"], max_order=None))
    is_large = len(chosen.observations.nodes) > MOST_NODES_FOR_COPULA
    if is_large and winner.common_shock and "copula" not in named:
        message = (
            f"The nodes move together, but beyond {MOST_NODES_FOR_COPULA:,} nodes the search does not "
            "try the copula, which is slow there. A common shock may forecast single nodes badly. Use "
            "<copula> or <common_shock>."
        )
        found.append(Doubt("no copula", message, copula=True, common_shock=False))
    return found
