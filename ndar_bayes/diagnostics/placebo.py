"""Whether a network fits better than the same network with its node labels shuffled."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from ndar_bayes.arrays import Array, threaded
from ndar_bayes.data.attributes import read_groups
from ndar_bayes.diagnostics.shuffles import Refits, Runner, draw_orders, refit_under
from ndar_bayes.diagnostics.verdicts import LEVEL, Evidence
from ndar_bayes.display import text
from ndar_bayes.display.summary import Displayed, Summary
from ndar_bayes.equations.averages import MARKET
from ndar_bayes.equations.terms import Term
from ndar_bayes.errors import NDARError, counted, one_of
from ndar_bayes.limits import within_limit
from ndar_bayes.qmle.covariance import OVER_TIME, described
from ndar_bayes.qmle.problem import Problem
from ndar_bayes.qmle.wald import zero_test

PARTS = ("both", "mean", "variance")
# Log-likelihoods this close are a tie, as when a coefficient is zero under both networks.
_TIE = 1e-6


@dataclass(frozen=True, repr=False, eq=False)
class PlaceboTest(Displayed):
    """The result of `Fit.placebo_test`. A gain is in log-likelihood, over the model without the terms.

    Attributes
    ----------
    table : DataFrame
        One row for the network in "both" equations, and for the "mean" and the "variance" alone, as far
        as the model has them: its `gain`, the `median_shuffled` gain, the placebo test's `p_value`, the
        Driscoll-Kraay `wald_p` of its coefficients, and the `verdict`. That is "this network", "any
        network" or "no evidence".
    gains : DataFrame, shuffles x those rows
        NaN where a refit failed, which counts against the network.
    conclusions : dict
        Each row's verdict as a sentence.
    random_seed : int
    facts : dict
    doubts : list of str
    """

    table: pd.DataFrame
    gains: pd.DataFrame
    conclusions: dict[str, str]
    random_seed: int
    facts: dict[str, str]
    doubts: list[str]

    @property
    def pvalue(self) -> float:
        """(1 + the shuffles that gain at least as much) / (1 + shuffles), for all the network's terms."""
        return float(self.table["p_value"].iloc[0])

    @property
    def verdict(self) -> str:
        """The sentence on all the network's terms."""
        return self.conclusions[self.table.index[0]]

    def summary(self) -> Summary:
        """Return the table with its conclusions."""
        formats: dict[str, Any] = dict.fromkeys(("gain", "median_shuffled"), 1)
        formats |= dict.fromkeys(("p_value", "wald_p"), text.p_value)
        notes = [*self.conclusions.values(), *self.doubts]
        return Summary("Placebo test", self.table, self.facts, notes, formats)


def placebo_test(
    problem: Problem,
    shuffles: int,
    seed: int,
    *,
    within: Any = None,
    network: str | None = None,
    wanted: Collection[str] = PARTS,
    run: Runner = threaded,
    progressbar: bool = True,
) -> PlaceboTest:
    """Run the test. Arguments are as for `Fit.placebo_test`."""
    observations, maximum = problem.observations, problem.maximum
    nodes = observations.nodes
    parts = _parts(problem, network, wanted)
    groups = read_groups(within, nodes)
    codes = np.zeros(len(nodes), int) if groups is None else groups.codes
    _refuse_unchanging(problem, parts, codes, groups is not None)
    within_limit("values", shuffles * len(nodes), "The shuffles")
    # The real network goes the same way as the shuffles, as the first of them.
    orders = np.vstack(
        [np.arange(len(nodes)), draw_orders(codes, shuffles, np.random.default_rng(seed))]
    )
    restrictions = problem.hold_back, problem.cells
    refits = Refits(
        observations, problem.specification, *restrictions, tuple(parts.values()), maximum.theta
    )
    floors, cells = refits.without_parts()
    gains = np.maximum(refit_under(refits, orders, run, progressbar) - floors, 0.0)
    if np.isnan(gains[0]).any():
        raise NDARError("The fit does not converge under the real network. Mend its doubts first.")
    as_good = np.sum(~(gains[1:] < gains[0] - _TIE), axis=0).tolist()
    market = [
        term for term in problem.layout.terms if term.source and term.source.average == MARKET
    ]
    evidence = [
        Evidence(
            part, count, shuffles, _wald(problem, terms), _wald(problem, market * (part != "mean"))
        )
        for (part, terms), count in zip(parts.items(), as_good, strict=True)
    ]
    shuffled = pd.DataFrame(gains[1:], pd.RangeIndex(shuffles, name="shuffle"), list(parts))
    columns = {"gain": gains[0], "median_shuffled": shuffled.median().to_numpy()}
    for name in ("p_value", "wald_p", "verdict"):
        columns[name] = [getattr(each, name) for each in evidence]
    subject = "this network" if len(observations.networks.members) == 1 else "this set of networks"
    subject = subject if network is None else f"the network {network}"
    rival = "a shuffled one" if groups is None else "one shuffled within the groups"
    where = "" if groups is None else f" within {counted(len(groups.labels), 'group')}"
    facts = {
        "Model": f"{problem.layout.name}, on {counted(cells, 'cell')}",
        "Shuffles": f"{shuffles:,} of {subject}{where}, seed {seed}",
        "Table": "gains are in log-likelihood, over the model without those terms; wald_p tests "
        f"their coefficients under the {described(OVER_TIME, maximum.covariances.bandwidth)}",
    }
    return PlaceboTest(
        pd.DataFrame(columns, pd.Index(list(parts), name="part")),
        shuffled,
        {each.part: each.sentence(subject, rival) for each in evidence},
        seed,
        facts,
        [*(doubt.message for doubt in maximum.doubts), *_doubts(problem, parts, orders, gains)],
    )


def _parts(
    problem: Problem, network: str | None, wanted: Collection[str]
) -> dict[str, frozenset[Term]]:
    """Return the terms to shuffle for each row of the table."""
    if not problem.specification.neighbours:
        raise NDARError("This model has no network term to test. Use <p>.", p=1)
    one_of(network, "network", [None, *filter(None, problem.observations.networks.members)])
    terms = [
        term
        for term in problem.specification.terms
        if term.neighbours and network in (None, term.neighbours.network)
    ]
    equations = [each for each in PARTS if any(term.equation == each for term in terms)]
    parts = {"both": frozenset(terms)} if len(equations) > 1 else {}
    parts |= {
        each: frozenset(term for term in terms if term.equation == each) for each in equations
    }
    return {name: part for name, part in parts.items() if name in wanted}


def _unchanged(problem: Problem, parts: dict[str, frozenset[Term]], orders: Array) -> Array:
    """Mark the permutations under which every tested network is itself again, (orders,) bool."""
    names = {term.neighbours.network for part in parts.values() for term in part if term.neighbours}
    matrices = [problem.observations.networks.weights(name, 1) for name in names]
    # Matrices that differ cannot act alike on a random vector.
    probe = np.random.default_rng(0).random(len(problem.observations.nodes))
    return np.array(
        [
            all(
                np.allclose(each @ probe[order], (each @ probe)[order], 1e-10, 0)
                for each in matrices
            )
            for order in orders
        ]
    )


def _refuse_unchanging(
    problem: Problem, parts: dict[str, frozenset[Term]], codes: Array, grouped: bool
) -> None:
    if not _unchanged(problem, parts, draw_orders(codes, 30, np.random.default_rng(0))).all():
        return
    if grouped:
        raise NDARError(
            "Shuffling within these groups cannot change the network: it says no more than they do. "
            "Use coarser groups, or leave out <within>.",
            within=None,
        )
    raise NDARError(
        "Shuffling cannot change this network, since every node follows all others alike. Its terms "
        "measure the market, and say nothing of particular links. Use a network with structure."
    )


def _wald(problem: Problem, terms: Collection[Term]) -> float:
    """Return the p-value that these terms are zero; NaN if there are none, or too few periods.

    Other estimates on a boundary stay there, as in the gain. Set free, a negative market term could make
    a network look significant that adds nothing to the model as fitted.
    """
    maximum = problem.maximum
    names = np.array(problem.layout.names)[problem.layout.where(lambda term: term in terms)]
    try:
        return zero_test(maximum.covariances, names, OVER_TIME, maximum.on_boundary).pvalue
    except NDARError:
        return np.nan


def _doubts(
    problem: Problem, parts: dict[str, frozenset[Term]], orders: Array, gains: Array
) -> list[str]:
    found, shuffles = [], len(orders) - 1
    same = _unchanged(problem, parts, orders[1:]).sum()
    if 1 / (1 + shuffles) > LEVEL:
        found.append(
            f"With {counted(shuffles, 'shuffle')} no p-value can reach 0.05. Use 19 or more."
        )
    elif (1 + same) / (1 + shuffles) > LEVEL:
        found.append(
            f"{same:,} of {shuffles:,} shuffles gave the same network again, so no p-value can reach "
            "0.05. The network, or the groups, are too small for this test."
        )
    if failed := np.isnan(gains).any(axis=1).sum():
        found.append(
            f"The fit did not converge under {counted(failed, 'shuffle')}, which count against the "
            "network. Look for extreme values or stale series."
        )
    return found


_standard: WeakKeyDictionary[Problem, list[PlaceboTest | str]] = WeakKeyDictionary()


def standard_tests(problem: Problem) -> list[PlaceboTest | str]:
    """Test each network in each equation, once for a problem, for reports and spillovers.

    Where a test is refused, the reason takes its place. Larger panels get fewer shuffles.
    """
    if problem not in _standard:
        cells = problem.likelihood.nobs
        shuffles = 99 if cells < 100_000 else 19
        found: list[PlaceboTest | str] = []
        for name in (
            problem.observations.networks.members if problem.specification.neighbours else ()
        ):
            try:
                found.append(
                    placebo_test(problem, shuffles, 0, network=name or None, wanted=PARTS[1:])
                )
            except NDARError as error:
                found.append("There is no placebo test. " + error.args[0])
        _standard[problem] = found
    return _standard[problem]


def network_verdicts(problem: Problem) -> list[str]:
    """Return the sentences of the `standard_tests`."""
    tests = standard_tests(problem)
    return [
        each
        for test in tests
        for each in ([test] if isinstance(test, str) else test.conclusions.values())
    ]
