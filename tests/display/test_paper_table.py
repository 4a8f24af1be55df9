import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ndar_bayes as ndar
from ndar_bayes.support.advice import SPELLING
from tests.display.latex import compile_tables
from tests.reference import panel

pytestmark = pytest.mark.usefixtures("quiet")
CALLS = re.compile(r"\(\)|\w=|`|CSV|--\w|\de[+-]\d")


def estimates(rows):
    table = pd.DataFrame.from_dict(rows, "index", columns=["estimate", "std_err", "p_value"])
    return ndar.Summary("Title", table.rename_axis("parameter"), formats={"p_value": 3})


def body(latex):
    rows = latex.partition("\\midrule\n")[2].partition("\\bottomrule")[0].splitlines()
    return [row.removesuffix(r" \\").split(" & ") for row in rows]


def test_rows_have_symbols_and_the_digits_of_their_errors():
    rows = {
        "alpha[1]": (-0.12345, 0.0456, 0.007),
        "omega": (2.285e-4, 1.23e-5, 0.0),
        "own_memory_centre[20]": (0.5, 0.00123, 0.0),
        "beta[A&B_1%, 2]": (123.456, 7.89, 0.5),
        "market": (0.0, np.nan, np.nan),
    }
    assert body(estimates(rows).to_latex()) == [
        [r"$\alpha_{1}$", "$-$0.123", "0.046", "0.007"],
        [r"$\omega$ $\times10^{4}$", "2.285", "0.123", "0.000"],
        [r"$\tilde{\psi}_{20}$ centre", "0.5000", "0.0012", "0.000"],
        [r"$\beta_{\mbox{\scriptsize A\&B\_1\%},2}$", "123.5", "7.9", "0.500"],
        [r"$\xi$", "0.000", "", ""],
    ]


@given(st.floats(-1e3, 1e3), st.integers(-12, 12))
def test_rounding_loses_under_a_twentieth_of_a_standard_error(z, exponent):
    error = 1.7 * 10.0**exponent
    (row,) = body(estimates({"omega": (z * error, error, 0.5)}).to_latex())
    power = int(found[1]) if (found := re.search(r"10\^\{(.*)\}", row[0])) else 0
    printed = [float(cell.replace("$-$", "-").replace(",", "")) / 10.0**power for cell in row[1:3]]
    assert printed == pytest.approx([z * error, error], rel=0, abs=error / 20)


def test_a_node_that_is_named_like_a_parameter_stays_text():
    table = pd.DataFrame({"net": [1.0, 2.0]}, pd.Index(["beta", "psi[1]"], name="node"))
    assert [row[0] for row in body(ndar.Summary("", table).to_latex())] == ["beta", "psi[1]"]


@pytest.mark.parametrize(
    ("stars", "counts"), [(False, [0] * 4), (True, [3, 1, 0, 0]), ([0.1, 0.01, 0.05], [3, 2, 1, 0])]
)
def test_stars_count_the_levels_that_the_unrounded_p_value_is_below(stars, counts):
    values = [0.0009, 0.0499, 0.05, np.nan]
    summary = estimates({f"psi[{lag}]": (1.0, 0.1, value) for lag, value in enumerate(values)})
    rows = body(summary.to_latex(stars=stars))
    assert [row[1].partition(r"\phantom")[0].count("*") for row in rows] == counts


def test_models_side_by_side(model, posterior):
    fit = model.fit()
    table = ndar.estimates_table({"Fit": fit, "Posterior": posterior})
    latex = table.to_latex(caption="R&D, 50%", label="tab:r_d", stars=True)
    assert "\\caption{R\\&D, 50\\%}\n\\label{tab:r_d}" in latex
    assert body(latex)[0] == [
        r"$\alpha_{1}$",
        f"{fit.params.iloc[0]:.3f}$^{{***}}$ ({fit.std_err.iloc[0]:.3f})",
        "$<$0.001",
        f"{posterior.params.iloc[0]:.3f} ({posterior.std_err.iloc[0]:.3f})",
    ]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"label": "a}b"}, "label must be"),
        ({"stars": [5]}, "between 0 and 1"),
        ({"stars": "yes"}, "stars must be"),
        ({"stars": True}, "needs p-values"),
    ],
)
def test_refusals_write_nothing(posterior, tmp_path, options, cause):
    with pytest.raises(ndar.NDARError, match=cause):
        posterior.summary().to_latex(tmp_path / "table.tex", **options)
    assert not list(tmp_path.iterdir())


def test_the_warning_stays_and_the_advice_goes_on_the_command_line_too():
    fit = ndar.NDAR(*panel(12, 200, rho=0.4)).fit()
    token = SPELLING.set(lambda advice: f"--{advice.option}")
    summary = fit.summary()
    SPELLING.reset(token)
    assert "--cov_type" in str(summary)
    assert "too narrow" in summary.to_latex()
    assert not CALLS.search(summary.to_latex())


def test_every_kind_of_table_compiles_fits_the_page_and_names_no_call(tmp_path):
    data, network = panel(14, 200, rho=0.4)
    names = {"n00": "A&B_1%", "n01": r"\x{~^#$"}
    data, network = data.rename(columns=names) / 100, network.rename(index=names, columns=names)
    model = ndar.NDAR(data, network)
    fit, posterior = model.fit(), model.sample(200, random_seed=0)
    rich = model.replace(
        memory=True, leverage=True, market=True, varying="mean", omega="node", copula=True
    )
    results = [
        *(fit, posterior, rich.fit(), rich.fit().copula, model.rolling(100, 50)),
        *(fit.wald_test("phi"), fit.diagnostics(), fit.stability_test(), fit.residual_checks),
        *(fit.connectedness(), fit.forecast(12, simulations=200), posterior.predictive_check(20)),
        ndar.compare([fit, model.replace(p=0, cells=model.cells).fit()]),
        ndar.compare_uncertainty(fit, posterior),
    ]
    tables = [result.summary().to_latex() for result in results]
    tables.append(ndar.estimates_table({"A&B_1%": fit, "rich": rich.fit()}).to_latex(stars=True))
    assert not [found[0] for found in map(CALLS.search, tables) if found]
    compile_tables(tables, tmp_path)
    assert r"Overfull \hbox" not in compile_tables(tables, tmp_path, "booktabs,graphicx")
