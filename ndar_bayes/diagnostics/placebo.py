"""Whether a network fits better than the same network with its node labels shuffled."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from scipy import sparse

from ndar_bayes.copula.slopes import slope_test
from ndar_bayes.data.attributes import read_groups
from ndar_bayes.diagnostics.nodewise import NodewiseTest, nodewise_tests, own_residuals
from ndar_bayes.diagnostics.shuffles import Refits, Runner, draw_orders, gains_under
from ndar_bayes.diagnostics.verdicts import CORRELATION, LEVEL, Evidence, Rank
from ndar_bayes.display import text
from ndar_bayes.display.summary import Displayed, Summary
from ndar_bayes.equations.averages import MARKET
from ndar_bayes.equations.terms import Term
from ndar_bayes.errors import NDARError, counted, listing, one_of
from ndar_bayes.qmle.covariance import OVER_TIME, described
from ndar_bayes.qmle.problem import Problem
from ndar_bayes.qmle.wald import zero_test
from ndar_bayes.support.arrays import Array, threaded
from ndar_bayes.support.doubts import Doubt
from ndar_bayes.support.limits import within_limit
from ndar_bayes.support.progress import working

PARTS = ("both", "mean", "variance", CORRELATION)
# Beyond this, 99 shuffles would take longer than all else in a report.
_MOST_CELLS_FOR_99_SHUFFLES = 1_000_000
_P_VALUES = ("p_value", "wald_p", "nodewise_p", "score_p")


@dataclass(frozen=True, repr=False, eq=False)
class PlaceboTest(Displayed):
    """The result of `Fit.placebo_test`, which compares a network with copies whose labels are shuffled.

    A gain is the log-likelihood that the network's terms add to the model without them. The test is run
    twice: on the model as fitted, and node-wise, where every node has its own level, memory and other
    coefficients. The verdict rests on the node-wise test.

    Attributes
    ----------
    table : DataFrame
        One row for the network's terms in "both" equations, and one each for the "mean" and the
        "variance", as far as the model has them. The columns are:

        - `gain`, `median_shuffled` and `p_value`: the real network's gain, the median gain of the
          shuffles and the placebo p-value, in the model as fitted.
        - `wald_p`: the Driscoll-Kraay p-value of the network's coefficients in that model.
        - `nodewise_gain`, `nodewise_p` and `score_p`: the gain, the placebo p-value and the p-value of
          the coefficients in the node-wise test.
        - `verdict`: "this network" if `nodewise_p` and `score_p` both reject at 5%, and otherwise "any
          network" or "no evidence".

        A copula adds the row "correlation". Its gains come from the score of the copula's likelihood for
        the network's weight, computed on each node's own ranks. The test as fitted and the node-wise
        test coincide in that row, and it has no `wald_p`.
    gains : DataFrame, shuffles x the rows of `table`
        The gain of each shuffle in the model as fitted. It is NaN where a refit failed, which counts
        against the network.
    nodewise_gains : DataFrame, shuffles x the rows of `table`
        The same in the node-wise test. It is NaN if the panel is too short for that test.
    conclusions : dict of str
        Each row's verdict as a sentence.
    random_seed : int
        The seed that reproduces the shuffles.
    facts : dict of str
        The lines that describe the model and the shuffles at the top of the summary.
    doubts : list of str
        The warnings about the fit and the test.
    """

    table: pd.DataFrame
    gains: pd.DataFrame
    conclusions: dict[str, str]
    random_seed: int
    facts: dict[str, str]
    doubts: list[Doubt]
    nodewise_gains: pd.DataFrame

    @property
    def pvalue(self) -> float:
        """The placebo p-value of all the network's terms, in the model as fitted.

        It is (1 + the shuffles that gain at least as much) / (1 + shuffles), for the table's first row.
        The verdict rests on the table's `nodewise_p` instead.
        """
        return float(self.table["p_value"].iloc[0])

    @property
    def verdict(self) -> str:
        """The sentence on all the network's terms."""
        return self.conclusions[self.table.index[0]]

    def summary(self) -> Summary:
        """Summarise the test.

        Returns
        -------
        Summary
            The `table`, with the conclusions and any warnings as notes.
        """
        formats: dict[str, Any] = dict.fromkeys(("gain", "median_shuffled", "nodewise_gain"), 1)
        formats |= dict.fromkeys(_P_VALUES, text.p_value)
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
    as_fitted: bool = True,
    run: Runner = threaded,
    progressbar: bool = True,
) -> PlaceboTest:
    """Run the test. Arguments are as for `Fit.placebo_test`.

    Without `as_fitted` the model is not refitted, which the verdict does not need. The table then lacks
    `gain`, `median_shuffled` and `p_value`.
    """
    observations, maximum = problem.observations, problem.maximum
    nodes = observations.nodes
    tested = _tested_networks(problem, network)
    parts = _parts(problem, tested, wanted)
    groups = read_groups(within, nodes)
    codes = np.zeros(len(nodes), int) if groups is None else groups.codes
    _refuse_unchanging(problem, tested, codes, groups is not None)
    within_limit("values", shuffles * len(nodes), "The shuffles")
    # The real network is the first permutation, so that it is treated exactly like the shuffles.
    orders = np.vstack(
        [np.arange(len(nodes)), draw_orders(codes, shuffles, np.random.default_rng(seed))]
    )
    restrictions = problem.hold_back, problem.cells
    refits = Refits(
        observations, problem.specification, *restrictions, tuple(parts.values()), maximum.theta
    )
    gains, converged = {}, maximum.optimum.converged
    if as_fitted and parts:
        gains = dict(zip(parts, gains_under(refits, orders, run, progressbar).T, strict=True))
        converged = not any(np.isnan(each[0]) for each in gains.values())
    if not converged:
        raise NDARError(
            "The fit does not converge under the real network. Resolve its warnings first."
        )
    nodewise = nodewise_tests(problem, parts, orders, progressbar) if parts else {}
    subject = "this network" if len(observations.networks.members) == 1 else "this set of networks"
    subject = subject if network is None else f"the network {network}"
    rival = "a shuffled one" if groups is None else "one shuffled within the groups"
    rows, conclusions = {}, {}
    for name, terms in parts.items():
        test, wald_p = nodewise[name], _wald(problem, terms)
        market_p = _wald(problem, _market_terms(problem, name))
        evidence = Evidence(name, Rank.among(test.gains), test.score_p, wald_p, market_p)
        rows[name] = _row(evidence, test.gains, gains.get(name))
        conclusions[name] = evidence.sentence(subject, rival)
    verdict_gains = {name: test.gains for name, test in nodewise.items()}
    copula = problem.second_step
    if copula and CORRELATION in wanted:
        with working("Testing the copula's network", progressbar):
            slopes = slope_test(copula, own_residuals(problem, tested), tested, orders)
        evidence = Evidence(CORRELATION, Rank.among(slopes.gains), slopes.score_p, np.nan, np.nan)
        verdict_gains[CORRELATION] = slopes.gains
        gains |= {CORRELATION: slopes.gains} if as_fitted else {}
        rows[CORRELATION] = _row(evidence, slopes.gains, gains.get(CORRELATION))
        conclusions[CORRELATION] = evidence.sentence(subject, rival)
    where = "" if groups is None else f" within {counted(len(groups.labels), 'group')}"
    facts = {
        "Model": f"{problem.layout.name}, on {counted(refits.nobs, 'observation')}",
        "Shuffles": f"{shuffles:,} of {subject}{where}, seed {seed}",
        "Table": "gains are in log-likelihood, over the model without those terms; wald_p tests "
        f"their coefficients under the {described(OVER_TIME, maximum.covariances.bandwidth)}",
        "Verdict": "from nodewise_p and score_p, for which every node has its own level and memory",
    }
    doubts = [
        *maximum.doubts,
        *_doubts(problem, tested, orders, gains),
        *_nodewise_doubts(nodes, nodewise.values()),
    ]
    table = pd.DataFrame.from_dict(rows, "index").rename_axis("part")
    nodewise_gains = _of_shuffles(verdict_gains)
    return PlaceboTest(table, _of_shuffles(gains), conclusions, seed, facts, doubts, nodewise_gains)


def _row(evidence: Evidence, nodewise_gains: Array, gains: Array | None) -> dict[str, Any]:
    """Return a row of the table. `gains` are those of any refits, the real network's first."""
    row = {}
    if gains is not None:
        median = pd.Series(gains[1:]).median()
        row = {"gain": gains[0], "median_shuffled": median, "p_value": Rank.among(gains).p_value}
    return row | {
        "wald_p": evidence.wald_p,
        "nodewise_gain": nodewise_gains[0],
        "nodewise_p": evidence.rank.p_value if evidence.is_tested else np.nan,
        "score_p": evidence.score_p,
        "verdict": evidence.verdict,
    }


def _of_shuffles(gains: dict[str, Array]) -> pd.DataFrame:
    """Leave out the real network's gains, and label the rest."""
    return pd.DataFrame({name: each[1:] for name, each in gains.items()}).rename_axis("shuffle")


def _market_terms(problem: Problem, part: str) -> list[Term]:
    terms = [] if part == "mean" else problem.layout.terms
    return [term for term in terms if term.source and term.source.average == MARKET]


def _testable_networks(problem: Problem) -> list[str]:
    """Name the networks that the model uses. With a copula any can be tested, as its null has none."""
    if not problem.specification.copula:
        return problem.networks_read
    return problem.observations.linked_networks


def _tested_networks(problem: Problem, network: str | None) -> list[str]:
    if not (testable := _testable_networks(problem)):
        raise NDARError("This model has no network term to test. Use <p>.", p=1)
    one_of(network, "network", [None, *filter(None, testable)])
    return testable if network is None else [network]


def _parts(
    problem: Problem, tested: list[str], wanted: Collection[str]
) -> dict[str, frozenset[Term]]:
    """Return the terms to shuffle for each row of the table that has any."""
    terms = [
        term
        for term in problem.specification.terms
        if term.neighbours and term.neighbours.network in tested
    ]
    equations = [each for each in PARTS if any(term.equation == each for term in terms)]
    parts = {"both": frozenset(terms)} if len(equations) > 1 else {}
    parts |= {
        each: frozenset(term for term in terms if term.equation == each) for each in equations
    }
    return {name: part for name, part in parts.items() if name in wanted}


def _unchanged(problem: Problem, names: list[str], orders: Array) -> Array:
    """Mark the permutations under which every tested network is itself again, (orders,) bool."""
    networks, nodes = problem.observations.networks, len(problem.observations.nodes)
    stacked = sparse.vstack([networks.stacked_weights(name, 1) for name in names], format="csr")
    # Matrices that differ cannot act alike on a random vector.
    probe = np.random.default_rng(0).random(nodes)
    images = (stacked @ probe).reshape(-1, nodes)
    return np.array(
        [
            np.allclose(stacked @ probe[order], images[:, order].ravel(), 1e-10, 0)
            for order in orders
        ]
    )


def _refuse_unchanging(problem: Problem, tested: list[str], codes: Array, grouped: bool) -> None:
    if not _unchanged(problem, tested, draw_orders(codes, 30, np.random.default_rng(0))).all():
        return
    if grouped:
        raise NDARError(
            "Shuffling within these groups cannot change the network: it only reflects the groups. "
            "Use coarser groups, or leave out <within>.",
            within=None,
        )
    raise NDARError(
        "Shuffling cannot change this network, since every node is linked equally to all others. Its "
        "terms measure the average of all other nodes, and say nothing about particular links. Use a "
        "network with structure."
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
    problem: Problem, tested: list[str], orders: Array, gains: dict[str, Array]
) -> list[Doubt]:
    found, shuffles = [], len(orders) - 1
    same = _unchanged(problem, tested, orders[1:]).sum()
    if 1 / (1 + shuffles) > LEVEL:
        message = f"With {counted(shuffles, 'shuffle')} no p-value can reach 0.05. Use 19 or more."
        found.append(Doubt("few shuffles", message))
    elif (1 + same) / (1 + shuffles) > LEVEL:
        message = (
            f"{same:,} of {shuffles:,} shuffles gave the same network again, so no p-value can reach "
            "0.05. The network, or the groups, are too small for this test."
        )
        found.append(Doubt("equal shuffles", message))
    if failed := np.isnan(list(gains.values())).any(axis=0).sum():
        message = (
            f"The fit did not converge under {counted(failed, 'shuffle')}, which count against the "
            "network. Look for extreme values or stale series."
        )
        found.append(Doubt("failed shuffles", message))
    return found


def _nodewise_doubts(nodes: pd.Index, tests: Collection[NodewiseTest]) -> list[Doubt]:
    if any(np.isnan(test.score_p) for test in tests):
        message = (
            "No node has enough values for a level and a memory of its own, so the test cannot "
            "support this network. Use more periods, or a lower order."
        )
        return [Doubt("short panel", message)]
    if not tests or not len(left_out := nodes[np.any([test.left_out for test in tests], axis=0)]):
        return []
    message = (
        f"The verdict leaves out {counted(len(left_out), 'node')} with too few values, or too little "
        f"variation, for a level and a memory of their own: {listing(left_out)}."
    )
    return [Doubt("short nodes", message)]


_standard: WeakKeyDictionary[Problem, dict[str, PlaceboTest | str]] = WeakKeyDictionary()


def _standard_tests(problem: Problem) -> dict[str, PlaceboTest | str]:
    """Test each network in each equation, once for a problem, for reports and spillovers.

    Where a test is refused, the reason takes its place. Larger panels get fewer shuffles.
    """
    if problem not in _standard:
        cells = problem.likelihood.nobs
        shuffles = 99 if cells <= _MOST_CELLS_FOR_99_SHUFFLES else 19
        found: dict[str, PlaceboTest | str] = {}
        for name in _testable_networks(problem):
            try:
                found[name] = placebo_test(
                    problem, shuffles, 0, network=name or None, wanted=PARTS[1:], as_fitted=False
                )
            except NDARError as error:
                found[name] = "There is no placebo test. " + error.args[0]
        _standard[problem] = found
    return _standard[problem]


def standard_tests(problem: Problem) -> list[PlaceboTest | str]:
    """Return the test of each network that a problem reads, or the reason why there is none."""
    return [_standard_tests(problem)[name] for name in problem.networks_read]


def placebos_of_all_parts(problem: Problem) -> list[tuple[str, PlaceboTest | str]]:
    """Pair each network's name with its tests. A model without network terms gets one lag for them."""
    problems, specification = [problem], problem.specification
    if not specification.neighbours:
        linked = replace(specification, copula=False).with_network()
        problems.insert(0, replace(problem, specification=linked).without_idle_nodes())
    return [pair for each in problems for pair in _standard_tests(each).items()]


def network_verdicts(problem: Problem) -> list[str]:
    """Return the sentences of the `standard_tests`."""
    tests = standard_tests(problem)
    return [
        each
        for test in tests
        for each in ([test] if isinstance(test, str) else test.conclusions.values())
    ]
