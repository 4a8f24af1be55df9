"""The report's sections on the data, the choice of model and the settings."""

import hashlib
import platform
from functools import partial
from importlib import metadata

import numpy as np
import pandas as pd

from ndar_bayes import plots
from ndar_bayes.backtesting.scores import Backtest
from ndar_bayes.comparison.model_search import ModelSelection, steps_in_words
from ndar_bayes.comparison.orders import CRITERIA
from ndar_bayes.data.checks import READING_DOUBTS
from ndar_bayes.data.networks.network import Network
from ndar_bayes.data.observations import dropped_in_words
from ndar_bayes.display import text
from ndar_bayes.display.summary import Summary
from ndar_bayes.errors import counted
from ndar_bayes.plots.findings import among_shuffles, fitted_volatility, running_lead
from ndar_bayes.plots.networks import MOST_DRAWN
from ndar_bayes.qmle.problem import Problem
from ndar_bayes.reporting.analysis import Analysis
from ndar_bayes.reporting.findings.model_table import model_table
from ndar_bayes.reporting.page.exhibits import Part, Picture, Table
from ndar_bayes.reporting.page.page import folded_list, paragraph
from ndar_bayes.reporting.page.readable import Columns, readable, table
from ndar_bayes.reporting.roles import PAPERS
from ndar_bayes.reporting.wording import capitalised, joined, law_in_words
from ndar_bayes.results.description import data_facts
from ndar_bayes.support.doubts import Gravity
from ndar_bayes.version import __version__

_LIBRARIES = ("pymc", "pytensor", "nutpie", "arviz-stats", "numba", "numpy", "scipy", "pandas")


def model(analysis: Analysis) -> Table:
    """Return the first finding's table of what enters the selected model."""
    frame = pd.Series(model_table(analysis)).rename_axis("part").to_frame("enters")
    notes = [
        f"The model is {analysis.chosen.model.name}. Terms are named if they are significant at 5%."
    ]
    return table("model", "The selected model", frame, {"enters": "What enters it"}, notes)


def models(analysis: Analysis) -> list[Part]:
    """Show BIC beside WAIC and LOO, as distances behind the best."""
    ranking = analysis.ranking
    columns: Columns = {
        "role": "Role",
        "parameters": ("Parameters", 0),
        "loo_diff": ("LOO, behind", 1),
        "loo_diff_se": ("Its standard error", text.standard_error),
        "waic_diff": ("WAIC, behind", 1),
        "bic_diff": ("BIC, behind", 1),
    }
    frame = ranking.table
    if any(name != role for name, role in analysis.roles.items()):
        roles = [
            analysis.roles[name] if analysis.roles[name] != name else "" for name in frame.index
        ]
        frame = frame.assign(role=roles)
    notes = [
        "Zero marks the best model in each column. LOO and WAIC estimate how well a model predicts each "
        f"{ranking.unit} without having been fitted to it, in log density. A lead is clear if it exceeds "
        "both 4 and two standard errors. BIC is on twice that scale, and penalises each parameter more."
    ]
    if any(role.startswith(PAPERS) for role in analysis.roles.values()):
        notes.append("The paper's model has normal errors that are independent across nodes.")
    notes += ["A trace of your own model has no BIC."] * bool(frame["bic"].isna().any())
    return [table("comparison", "Distance behind the best model", frame, columns, notes)]


def short_ranking(analysis: Analysis) -> Summary:
    """Return the distances behind the best, narrow enough for a terminal."""
    columns: Columns = {
        "loo_diff": ("LOO", 1),
        "loo_diff_se": ("Std. error", text.standard_error),
        "waic_diff": ("WAIC", 1),
        "bic_diff": ("BIC", 1),
    }
    frame = analysis.ranking.table.rename(index=analysis.roles)
    return readable("Distance behind the best model", frame, columns)


def pictures(analysis: Analysis) -> list[Part]:
    """Show the network and the data, and then the evidence of the placebo test and of the backtest."""
    return [_network_and_data(analysis), _evidence(analysis)]


def _network_and_data(analysis: Analysis) -> list[Picture]:
    drawn = []
    if analysis.networked:
        network = _kept_network(analysis.networked, analysis.problem)
        caption = (
            "The network" + " in the last period" * analysis.networked.observations.networks.changes
        )
        if len(network) <= MOST_DRAWN:
            drawn.append(
                Picture("network", partial(plots.network, network), f"{caption}.", (8.4, 6.6))
            )
    caption = (
        "The nodes with the highest, the median and the lowest volatility. The band is the fitted mean, "
        "plus and minus two fitted standard deviations."
    )
    draw = partial(fitted_volatility, analysis.chosen)
    return [*drawn, Picture("fitted-volatility", draw, caption, (8.4, 4.6), analysis.units)]


def _kept_network(networked: Problem, selected: Problem) -> Network:
    """Return the network of the last period, among the nodes that the selected model kept."""
    observations = networked.observations
    kept = np.flatnonzero(observations.nodes.isin(selected.observations.nodes))
    return observations.networks_at(-1).of_nodes(kept).union


def _evidence(analysis: Analysis) -> list[Picture]:
    gains, drawn = {}, []
    for network, test in analysis.placebo_tests:
        if isinstance(test, str):
            continue
        for part in test.table["nodewise_p"].dropna().index:
            label = f"{network}: {part}" if network else part
            gains[label] = (
                test.table.loc[part, "nodewise_gain"],
                test.nodewise_gains[part].to_numpy(),
            )
    if gains:
        caption = "A network that matters lies to the right of the shuffled networks."
        drawn.append(Picture("shuffles", partial(among_shuffles, gains), caption))
    if (backtest := analysis.backtest) and (rivals := _close_rivals(backtest)):
        subject = analysis.roles.get(backtest.models[0], backtest.models[0])
        caption = f"Where a line rises, {subject} forecast better."
        drawn.append(Picture("backtest-lead", partial(running_lead, backtest, rivals), caption))
    return drawn


def _close_rivals(backtest: Backtest) -> list[str]:
    """Leave out the simplest benchmarks if there are others: their large losses would set the scale."""
    rivals = backtest.models[1:]
    return [name for name in rivals if name not in ("constant", "ewma")] or rivals


def search(analysis: Analysis) -> list[Part]:
    """Show the search's path, the criterion over the grid of orders, and the models' total scores."""
    fragments: list[Part] = []
    orders = analysis.orders
    if isinstance(analysis.selection, ModelSelection):
        columns: Columns = {
            "changed": "Changed",
            "model": "Model",
            "parameters": "Parameters",
            "criterion": "Criterion",
            "gain": ("Improvement", 1),
        }
        note = (
            "The search changed one option at a time, until no change lowered the criterion. The robust "
            "BIC allows for nodes that move together."
        )
        path = steps_in_words(analysis.selection.table)
        fragments.append(table("search", "The path of the search", path, columns, [note]))
        fragments += _closest_candidates(analysis.selection)
    best = orders.best.model
    caption = (
        f"The {CRITERIA[orders.criterion]} of each order, with innovations that are "
        f"{law_in_words(best.problem.layout.law)}. Darker is better, and the frame marks {best.name}."
    )
    if not orders.table["converged"].all():
        caption += " Some of these fits did not converge."
    comparison = partial(plots.comparison, analysis.ranking)
    size = (7.2, 1.4 + 0.65 * len(analysis.ranking.table))
    totals: Columns = {
        "bic": ("BIC", 1),
        "elpd_loo": ("LOO", 1),
        "elpd_waic": ("WAIC", 1),
        "p_loo": ("Effective parameters", 1),
        "weight": ("Stacking weight", 2),
        "max_pareto_k": ("Highest Pareto k", 2),
    }
    note = (
        "Lower BIC, and higher LOO and WAIC, are better. The stacking weights give the mixture of the "
        "models that predicts best, so a weak model can have weight if it suits a few periods. LOO is "
        "unreliable if a Pareto k is above 0.7."
    )
    return [
        *fragments,
        [Picture("orders", partial(plots.bic_grid, orders), caption, (5.2, 4.0))],
        table("scores", "The models that were sampled", analysis.ranking.table, totals, [note]),
        [Picture("comparison", comparison, "Distance behind the best model; zero is best.", size)],
    ]


def _closest_candidates(selection: ModelSelection) -> list[Part]:
    """Show the figures behind the sentence on the runner-up."""
    if len(selection.candidates) == 1:
        return []
    criterion = selection.candidates.attrs["ranked by"]
    frame = selection.candidates.iloc[:2]
    frame = frame.assign(behind=frame[criterion] - frame[criterion].iloc[0])
    name = CRITERIA[criterion.replace("_", "-")]
    columns: Columns = {
        "parameters": ("Parameters", 0),
        criterion: (capitalised(name), 1),
        "behind": ("Behind", 1),
    }
    notes = selection.summary().notes[:1]
    return [table("runner-up", "The selected model and the runner-up", frame, columns, notes)]


def placebo(analysis: Analysis) -> list[Part]:
    """Show each network's gain among those of its shuffles."""
    columns: Columns = {
        "nodewise_gain": ("Gain", 1),
        "median_shuffled": ("Median gain of the shuffles", 1),
        "nodewise_p": ("Placebo p-value", text.p_value),
        "score_p": ("Coefficients' p-value", text.p_value),
        "wald_p": ("Coefficients' p-value in the model as fitted", text.p_value),
        "verdict": "Verdict",
    }
    method = (
        "The placebo test compares the network with copies whose node labels are shuffled. Each node is "
        "fitted separately, with its own level and memory, so that nodes which are merely alike do not "
        "seem linked. The gain is what a network's terms would add to the log-likelihood of those fits. "
        'The verdict is "this network" if the placebo p-value and the p-value of the coefficients are '
        "both 0.05 or less. It shows that linked nodes predict each other better than other nodes do. It "
        "does not show that shocks travel along the links, since a shared cause has the same effect."
    )
    fragments: list[Part] = []
    for _, test in analysis.placebo_tests:
        if isinstance(test, str):
            fragments.append(paragraph(test))
            continue
        notes = [
            f"Shuffles: {test.facts['Shuffles']}. Model: {test.facts['Model']}.",
            *(doubt for doubt in test.doubts if doubt not in analysis.chosen.doubts),
        ]
        frame = test.table.assign(median_shuffled=test.nodewise_gains.median())
        fragments.append(
            table("placebo", f"Placebo test of the {joined(frame.index)}", frame, columns, notes)
        )
    return [paragraph(method), *fragments]


def data(analysis: Analysis) -> list[Part]:
    """Describe the panel and the network, with everything that was left out."""
    model, posteriors = analysis.chosen.model, analysis.comparison.models
    likelihood = analysis.problem.likelihood
    observed = int(likelihood.regressors.observed.sum())
    facts = data_facts(likelihood)
    facts.pop("Left out", None)
    facts["Not predicted"] = (
        f"{counted(observed - model.nobs, 'value')}, which lack a lagged value that one of the models needs"
    )
    left_out: dict[tuple[str, ...], list[str]] = {}
    for name, posterior in posteriors.items():
        for reason, nodes in posterior.model.dropped.items():
            left_out.setdefault((reason, *nodes), []).append(name)
    lists = []
    for (reason, *nodes), names in left_out.items():
        whose = "" if len(names) == len(posteriors) else " of " + ", ".join(names)
        lists.append(
            folded_list(
                f"Left out{whose}: {dropped_in_words(reason, nodes)}",
                nodes,
            )
        )
    notes = [
        doubt
        for doubt in analysis.problem.doubts
        if doubt.gravity == Gravity.NOTE and doubt.kind != READING_DOUBTS
    ]
    drawn = [
        Picture(
            "data",
            partial(plots.average_return, model.data),
            "The average across nodes in each period.",
            units=analysis.units,
        ),
    ]
    draw = partial(plots.volatility, analysis.chosen)
    drawn.append(
        Picture("volatility", draw, "Volatility under the selected model.", units=analysis.units)
    )
    if analysis.networked:
        network = _kept_network(analysis.networked, analysis.problem)
        drawn.append(
            Picture(
                "degrees",
                partial(plots.in_degrees, network),
                "The number of nodes that each node affects.",
                (5.2, 3.0),
            )
        )
    return [
        Summary("What was analysed", pd.DataFrame(), facts, notes).to_html(),
        *lists,
        drawn,
    ]


def settings(analysis: Analysis, command: str | None) -> list[Part]:
    """List what is needed to redo the report."""
    rows = {}
    for name, posterior in analysis.comparison.models.items():
        run, chosen = posterior.estimate, posterior.model.problem.specification.priors
        priors = (
            "; ".join(f"{variable} ~ {prior}" for variable, prior in chosen.items()) or "default"
        )
        chains, draws, _ = run.chains.thetas.shape
        sampling = f"{counted(chains, 'chain')} of {run.chains.tune:,} + {draws:,} draws"
        if posterior.sampler != "trace":
            sampling += f", sampler {run.settings['sampler']}, seed {run.settings['random_seed']}"
        if target := run.settings.get("target_accept"):
            sampling += f", target acceptance {target}"
        rows[name] = {
            "model": posterior.name,
            "priors": priors if run.has_models_priors else "those of the user's trace",
            "sampling": sampling,
        }
    versions = [f"ndar_bayes {__version__}", f"Python {platform.python_version()}"]
    versions += [f"{name} {metadata.version(name)}" for name in _LIBRARIES]
    values = np.nan_to_num(analysis.problem.observations.values)
    notes = [f"Command: {command}"] if command else []
    notes += [
        f"Versions: {', '.join(versions)}.",
        f"The data's checksum (SHA-256) begins with {hashlib.sha256(values.tobytes()).hexdigest()[:16]}.",
        "The model is the network double autoregression of Li and Wang (2024), arXiv 2412.19251.",
    ]
    frame = pd.DataFrame.from_dict(rows, "index").rename_axis("name")
    frame = frame.drop(columns="model") if (frame["model"] == frame.index).all() else frame
    return [
        table(
            "settings",
            "Settings",
            frame,
            {"model": "Model", "priors": "Priors", "sampling": "Sampling"},
            notes,
        )
    ]
