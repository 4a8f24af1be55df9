import json
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import ndar_bayes as ndar
from ndar_bayes import cli
from ndar_bayes.cli import main

FILES = "returns.csv --network matrix.csv"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys, simulated):
    monkeypatch.chdir(tmp_path)
    simulated[0].to_csv("returns.csv")
    simulated[1].to_csv("matrix.csv")

    def function(line, status=0):
        try:
            main(line.split())
            code = 0
        except SystemExit as stop:
            code = stop.code
        printed = capsys.readouterr()
        assert code == status, printed.err
        return printed

    return function


def test_fit_equals_the_library_in_every_output(run, tmp_path, simulated):
    expected = ndar.NDAR(*simulated, 1, 3, mean_order=(1, 1)).fit(cov_type="clustered")
    line = f"fit {FILES} -p 1 -q 3 --mean-order 1,1 --cov-type clustered"
    found = json.loads(run(f"{line} --json --output fit.nc").out)
    assert found["params"] == pytest.approx(expected.params.to_dict())
    assert found["bic"] == pytest.approx(expected.bic)
    assert run("show fit.nc -o fit.csv") == (f"{expected}\n", "")
    assert np.allclose(pd.read_csv("fit.csv")["std_err"], expected.std_err)
    for ending, mark in (
        ("md", "| omega"),
        ("tex", r"\toprule"),
        ("html", "<table>"),
        ("json", '"title"'),
        ("txt", "QMLE"),
    ):
        run(f"show fit.nc -o fit.{ending}")
        assert mark in (tmp_path / f"fit.{ending}").read_text()


def test_sample_compare_and_report_from_saved_files(run, tmp_path, posterior):
    found = json.loads(run(f"sample {FILES} --seed 1 --json -o a.nc").out)
    assert found["params"] == pytest.approx(posterior.params.to_dict())
    assert "calibrated" in run(f"sample {FILES} --mean-order 0,0 --calibrate --seed 1 -o b.nc").out
    assert json.loads(run("compare b.nc a.nc --json").out)["best"] == "a"
    run("report a.nc b.nc -o page.html")
    assert "ndar report a.nc b.nc -o page.html" in (tmp_path / "page.html").read_text("utf-8")


def test_without_named_models_a_search_finds_them(run, tmp_path):
    printed = run(f"report {FILES} --max-order 1 --seed 0 --json --backtest")
    assert {row["model"] for row in json.loads(printed.out)["table"]} == {
        "NDAR(1, 1)",
        "NDAR(0, 1)",
    }
    page = (tmp_path / "report.html").read_text("utf-8")
    assert f"<title>Network double autoregression of {FILES.split()[0]}</title>" in page
    assert "The path of the search" in page
    assert page.count("Raise --max-order.") == printed.err.count("Raise --max-order.") == 1
    assert not re.search(r"max_order|cov_type|\w\(\)|errors=", page.replace("<", " "))
    assert "(log score " in page
    assert "The search also used these periods" in page
    assert "Leave it out" in run(f"compare {FILES} -q 2 --max-order 1", 1).err


@pytest.mark.parametrize("command", cli._COMMANDS, ids=lambda command: command.__name__)
def test_each_commands_help_has_an_example_that_parses(run, command):
    examples = re.findall(
        r"^\s*ndar (.*?)\s*$", run(f"{command.__name__} --help").out, re.MULTILINE
    )
    assert examples
    for example in examples:
        assert cli.app.parse_args(example.split(), exit_on_error=False)[0] is command


def test_select_compare_and_check(run):
    assert json.loads(run(f"select {FILES} --max-order 2 --json").out)["order"] == [1, 1]
    rivals = "--orders 1,1 1,0 --rival-network none --rival-network matrix.csv --rival-model dgp2"
    names = {
        row["model"]
        for row in json.loads(run(f"compare {FILES} {rivals} --seed 0 --json").out)["table"]
    }
    assert names == {"NDAR(1, 1)", "NDAR(1, 0)", "NDAR(0, 1)", "network matrix.csv", "dgp2"}
    assert json.loads(run(f"check {FILES} --json").out)["passed"]


def test_simulated_files_are_fitted_back(run):
    run("simulate --model dgp2 --nodes 40 --periods 500 -o panel.csv --edges edges.csv")
    table = pd.DataFrame(
        json.loads(run("fit panel.csv -n edges.csv --model dgp2 --json").out)["table"]
    )
    assert (
        np.abs(
            (table["estimate"] - list(ndar.read_model("dgp2").params.values())) / table["std_err"]
        ).max()
        < 4
    )


def test_forecast_and_backtest(run, tmp_path, model):
    rows = pd.DataFrame(json.loads(run(f"forecast {FILES} --level 0.01 --json").out)["table"])
    assert np.allclose(rows["value_at_risk"], model.fit().forecast().value_at_risk(0.01).iloc[0])
    (tmp_path / "weights.csv").write_text("ticker,weight\nn01,0.5\nn02,-2\n")
    model.data.iloc[:50].to_csv("early.csv")
    run(f"fit {FILES} -o fit.nc")
    (row,) = json.loads(
        run("forecast fit.nc --newer early.csv --portfolio weights.csv --json").out
    )["table"]
    assert row["mean"] == pytest.approx(
        model.fit().apply(model.data.iloc[:50]).forecast().mean.iloc[0, 1:3] @ [0.5, -2]
    )
    table = json.loads(
        run(f"backtest {FILES} --start 2020-07-01 --rivals no-network ewma --workers 1 --json").out
    )["table"]
    assert [row["model"] for row in table] == ["NDAR(1, 1)", "no network", "ewma"]


def test_options_beyond_the_paper(run, simulated):
    data = simulated[0]
    sectors = pd.Series(["a", "b"] * 6, data.columns.rename("ticker"), name="sector")
    rate = pd.Series(
        np.cos(np.arange(205)), pd.bdate_range(data.index[0], periods=205, name="date"), name="rate"
    )
    sectors.to_csv("sectors.csv")
    rate.to_csv("rate.csv")
    fit = ndar.NDAR(
        *simulated, 1, [1, 3], intercept=True, omega="node", groups=sectors, exog=rate
    ).fit()
    options = "-q 1,3 --intercept common --omega node --groups sectors.csv --exog rate.csv"
    assert json.loads(run(f"fit {FILES} {options} --json -o fit.nc").out)[
        "params"
    ] == pytest.approx(fit.params.to_dict())
    assert "--future-exog" in run("forecast fit.nc", 1).err
    rows = json.loads(run("forecast fit.nc --future-exog rate.csv --json").out)["table"]
    assert np.allclose([row["mean"] for row in rows], fit.forecast(exog=rate).mean)


def test_studies(run, tmp_path):
    options = "--nodes 10 --periods 60 --replications 5 --workers 1 --json"
    assert len(json.loads(run(f"study {options} --intervals classic clustered").out)["table"]) == 10
    (row,) = json.loads(run(f"study order {options}").out)["table"]
    assert row["lower"] + row["exact"] + row["higher"] == 5
    run("replicate --quick --replications 2 --workers 1")
    assert {path.name for path in (tmp_path / "replication").iterdir()} == {
        "estimation.csv",
        "order_selection.csv",
        "replication.png",
    }
    assert not list(tmp_path.glob("*.jsonl"))


def test_warnings_go_to_standard_error_once(run, simulated):
    simulated[0].assign(extra=simulated[0]["n00"].shift(5)).to_csv("returns.csv")
    printed = run(f"fit {FILES} --json")
    assert json.loads(printed.out)["converged"]
    assert printed.err.startswith("warning: Deleted 1 of 13")
    assert printed.err.count("\n") == 1
    assert "--isolated keep" in printed.err


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("fit absent.csv -n matrix.csv", 1, "no file absent.csv"),
        ("fit returns.csv", 1, "--network"),
        (f"fit {FILES} --transform log-return", 1, "prices above zero"),
        (f"fit {FILES} -o result.pdf", 1, "End its name with"),
        (f"fit {FILES} -o absent/result.csv", 1, "folder does not exist"),
        (f"fit {FILES} --top 3", 1, "does not apply"),
        (f"compare {FILES} --orders 1", 1, "1,3"),
        ("show returns.csv", 1, "not a saved fit"),
        (f"fit {FILES} -p many", 1, "many"),
        (f"fit {FILES} --colour", 2, "--colour"),
        ("estimate", 2, "estimate"),
    ],
)
def test_a_mistake_is_one_message(run, line, status, message):
    printed = run(line, status)
    assert printed.out == ""
    assert printed.err.startswith("error: ")
    assert message in printed.err


def test_help_imports_nothing_heavy():
    program = "import sys; from ndar_bayes.cli import main; main(['fit', '--help'])"
    program += "; print('numpy' in sys.modules)"
    printed = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert "--network" in printed
    assert printed.endswith("False\n")


def test_memory_leverage_and_market_reach_fits_forecasts_and_backtests(run, simulated):
    options = {"memory": [2.5, 20], "leverage": True, "market": True}
    model, flags = (
        ndar.NDAR(*simulated, **options),
        "--half-lives 2.5,20 --leverage --market --json",
    )
    found = json.loads(run(f"fit {FILES} {flags}").out)
    assert found["params"] == pytest.approx(model.fit().params.to_dict(), abs=1e-8)
    assert "own_memory[125]" in run(f"fit {FILES} --memory").out
    assert "sums up to each step" in run(f"forecast {FILES} --horizon 3 --cumulative").out
    line = f"backtest {FILES} --memory --leverage --horizon 3 --portfolio equal --refit 100 --workers 1"
    assert all(words in run(line).out for words in ("overlapping sums of 3 periods", "gjr"))
    assert "written as 5,25" in run(f"fit {FILES} --half-lives long", 1).err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "verdict", "credit"),
    [
        ("demo", "Yes, in the mean, the variance and the correlations.", "Open Government Licence"),
        ("demo ecb", "There is no clear evidence.", "European Central Bank"),
    ],
)
def test_demo(run, tmp_path, line, verdict, credit):
    printed = run(line)
    assert len(printed.out.splitlines()) <= 60
    assert "warning" not in printed.err
    assert f"Does this network matter? {verdict}" in printed.out
    assert "Does it forecast better than GARCH? Yes." in printed.out
    assert credit in (tmp_path / "ndar-demo.html").read_text("utf-8")


def test_one_command_goes_from_real_files_to_a_report(run, shared, tmp_path):
    run(
        f"report {shared}/ashares/returns.csv -n {shared}/ashares/holders.csv -q 3 --draws 300 --seed 0"
    )
    assert "64 nodes" in (tmp_path / "report.html").read_text("utf-8")
    assert (tmp_path / "report.html").stat().st_size < 5e6


def test_a_report_prints_one_screen_however_many_estimates(run):
    printed = run(f"report {FILES} --orders 12,12 --seed 0 --draws 300 --omega node")
    lines = printed.out.splitlines()
    assert len(lines) + printed.err.count("warning:") <= 60
    assert "Calibrated posterior" in printed.out
    assert "omega[" not in printed.out
    assert re.search(r"The report has \d+ more", printed.out)
    assert lines[-1] == "The report is in report.html"


def test_nodes_own_parameters_are_printed_only_if_asked_for(run, tmp_path, simulated):
    nodes = simulated[0].shape[1]
    brief = run(f"fit {FILES} --omega node -o fit.csv").out
    assert "--node-rows" in brief
    assert not re.search(r"^omega\[", brief, re.MULTILINE)
    assert (tmp_path / "fit.csv").read_text().count("omega[") == nodes
    whole = run(f"fit {FILES} --omega node --node-rows").out
    assert len(re.findall(r"^omega\[", whole, re.MULTILINE)) == nodes
    assert "not shown" not in whole


def test_the_markets_lags_come_from_a_flag_or_a_model_file(run, tmp_path, simulated):
    (tmp_path / "model.toml").write_text('market_mean = [2]\ncopula = "without network"\n')
    for flags, options in {
        "--market-mean": {"market_mean": True},
        "--market-lags 1": {"market_mean": 1},
        "--market-mean --market-lags 1,3": {"market_mean": [1, 3]},
        "--model model.toml": {"market_mean": [2], "copula": "without network"},
    }.items():
        run(f"fit {FILES} -p 2 {flags} -o fit.nc")
        assert ndar.load("fit.nc").name == ndar.NDAR(*simulated, 2, **options).name
    assert "contradict" in run(f"fit {FILES} --no-market-mean --market-lags 2", 1).err


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize("orders", ["--orders 1,1 2,1", "--max-order 2", "-p 2"])
def test_compared_models_share_the_markets_lags(run, orders):
    rivals = f"{orders} --rival-network none --rival-network matrix.csv"
    run(f"compare {FILES} --market-mean {rivals} --draws 50 --seed 0 --output table.csv")
    table = pd.read_csv("table.csv", index_col=0)
    # Beside omega and the market's two lags, each lag of p and of q has two parameters.
    named = table.drop("network matrix.csv")["parameters"]
    for name, count in named.items():
        p, q = map(int, re.findall(r"\d", name)[:2])
        assert count == 3 + 2 * (p + q)
    assert table.loc["network matrix.csv", "parameters"] in named.to_list()
