import numpy as np
import pandas as pd
import pytest

import ndar_bayes as ndar
from tests.reference import Dense, panel
from tests.remedies import advised

DATA, NETWORK = panel(6, 120)


def with_cell(frame, value, row=3, column=2):
    frame = frame.astype(object if isinstance(value, str) else float)
    frame.iloc[row, column] = value
    return frame


@pytest.mark.parametrize(
    ("data", "network", "options", "message"),
    [
        (with_cell(DATA, np.inf), NETWORK, {}, "infinite.*n02 in period 2020-01-06"),
        (with_cell(DATA, "halt"), NETWORK, {}, "'halt'.*n02.*2020-01-06"),
        (DATA.rename(columns={"n01": "n00"}), NETWORK, {}, "Duplicate labels.*n00"),
        (DATA.iloc[[0, 1, 1, 2]], NETWORK, {}, "Duplicate labels.*2020-01-02"),
        (DATA, NETWORK.rename(index={"n01": "n00"}), {}, "Duplicate labels.*n00"),
        (DATA.add_prefix("x"), NETWORK, {}, "no label in common"),
        (DATA, np.ones((4, 4)) - np.eye(4), {}, "wrong size"),
        (DATA, np.ones((4, 6)), {}, "square"),
        (DATA, with_cell(NETWORK, -1.0), {}, "negative.*n03 to n02"),
        (DATA, with_cell(NETWORK, np.nan), {}, "missing"),
        (DATA, "edges.csv", {}, "file name"),
        (DATA.iloc[:2], NETWORK, {}, "Too few periods"),
        (DATA, NETWORK, {"q": 200}, "Too few periods|limit"),
        (DATA * 0 + 3, NETWORK, {}, "constant"),
        (DATA * 1e200, NETWORK, {}, "too extreme"),
        (DATA.iloc[:0], NETWORK, {}, "empty"),
        (DATA * 1j, NETWORK, {}, "real numbers"),
        (DATA.to_numpy()[0], NETWORK, {}, "1 dimensions"),
        (DATA, NETWORK * 0, {}, "No node is left"),
        (DATA, None, {}, "singular.*p=0"),
        (DATA, NETWORK, {"p": -1}, "p must be a whole number"),
        (DATA, NETWORK, {"q": 1.5}, "q must be a whole number"),
        (DATA, NETWORK, {"mean_order": (2, 1)}, "mean_order"),
        (DATA, NETWORK, {"mean_order": 1}, "pair"),
        (DATA, NETWORK, {"q": 3, "hold_back": 2}, "hold_back"),
        (DATA, NETWORK, {"errors": "laplace"}, "errors must be one of"),
        (DATA, NETWORK, {"isolated": "ignore"}, "isolated must be one of"),
        (DATA, NETWORK, {"cells": DATA}, "DataFrame of bool"),
    ],
)
def test_refusals_name_the_cause(data, network, options, message):
    with pytest.raises(ndar.NDARError, match=message):
        ndar.NDAR(data, network, **options)


@pytest.mark.parametrize("errors", ["normal", "t"])
def test_copied_series_make_the_information_singular(errors):
    model = ndar.NDAR(np.tile(DATA.to_numpy()[:, :1], 6), NETWORK, errors=errors)
    for estimate in (model.fit, model.sample):
        with pytest.raises(ndar.NDARError, match=r"singular.*alpha\[1\], beta\[1\]"):
            estimate()


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize("nodes", [2, 6])
@pytest.mark.parametrize("options", [{}, {"memory": [5], "leverage": True}])
def test_a_complete_network_beside_the_market_is_refused_with_remedies_that_work(nodes, options):
    model = ndar.NDAR(DATA.iloc[:, :nodes], 1 - np.eye(nodes), market=True, **options)
    with pytest.raises(ndar.NDARError, match="is the average of all other nodes") as refusal:
        model.fit()
    (remedies,) = advised(refusal.value.args[0])
    assert len(remedies) == 2
    for option, value in remedies.items():
        assert model.replace(**{option: value}).fit().converged


def test_one_network_under_two_names_is_refused():
    with pytest.raises(ndar.NDARError, match=r"W\{a\} and W\{b\} are over the same nodes"):
        ndar.NDAR(DATA, {"a": NETWORK, "b": 2 * NETWORK}).fit()


@pytest.mark.usefixtures("quiet")
def test_the_search_never_pairs_the_market_with_a_complete_network():
    truth = {"alpha[1]": 0.4, "omega": 0.3, "market[1]": 0.05, "market_leverage[1]": 0.9}
    data = ndar.simulate(1 - np.eye(4), truth, 1500, random_seed=0)
    found = ndar.select_model(data, 1 - np.eye(4), 1, memory=False, leverage=True).candidates
    assert not (found["market"] & (found["p"] > 0)).any()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model: model.fit(method="bfgs"), "method"),
        (lambda model: model.fit(cov_type="hac"), "cov_type"),
        (lambda model: model.fit().conf_int(95), "alpha"),
        (lambda model: model.sample(0), "draws"),
        (lambda model: model.sample(sampler="gibbs"), "sampler"),
        (lambda model: model.sample(random_seed=-1), "random_seed"),
        (lambda model: model.replace(data=DATA), "cannot change data"),
    ],
)
def test_bad_arguments(model, call, message):
    with pytest.raises(ndar.NDARError, match=message):
        call(model)


@pytest.mark.parametrize(
    ("data", "network", "message"),
    [
        (DATA, NETWORK + np.eye(6), "6 self-loops"),
        (DATA.assign(n04=0.0), NETWORK, "constant column.*n04"),
        (DATA.assign(n04=np.nan), NETWORK, "no value.*n04"),
        (100 * np.exp(DATA.cumsum() / 100), NETWORK, "looks like levels"),
        (DATA + 2, NETWORK, "far from zero mean"),
    ],
)
def test_doubtful_input_warns_once_at_the_users_line(data, network, message):
    with pytest.warns(ndar.NDARWarning, match=message) as caught:
        ndar.NDAR(data, network)
    assert [warning.filename for warning in caught] == [__file__]


def test_nodes_without_a_neighbour():
    # n04 follows only n05, which follows nobody; n03 is not mentioned at all.
    links = [("n00", "n01"), ("n01", "n02"), ("n02", "n00"), ("n00", "n04"), ("n04", "n05")]
    network = ndar.Network.from_edges(pd.DataFrame(links, columns=["source", "target"]))
    with pytest.warns(ndar.NDARWarning, match="Deleted 3 of 6") as caught:
        model = ndar.NDAR(DATA, network)
    assert len(caught) == 1
    assert model.dropped == {"no neighbour": ["n03", "n04", "n05"]}
    with pytest.raises(ndar.NDARError, match="n03, n05"):
        ndar.NDAR(DATA, network, isolated="error")
    fit, matrix = ndar.NDAR(DATA, network, isolated="keep").fit(), NETWORK * 0
    for source, target in links:
        matrix.loc[source, target] = 1.0
    assert fit.loglikelihood == pytest.approx(
        Dense(DATA, matrix, 1, 1).by_cell(fit.params.to_numpy()).sum()
    )


def test_a_network_node_without_a_column_is_left_out():
    complete = pd.DataFrame(1 - np.eye(6), DATA.columns, DATA.columns)
    with pytest.warns(ndar.NDARWarning, match="no column.*n05"):
        model = ndar.NDAR(DATA.iloc[:, :5], complete)
    assert np.allclose(model.network.weights.toarray(), (1 - np.eye(5)) / 4)


@pytest.mark.parametrize(
    "options",
    [
        {"memory": range(1, 20_001)},
        {"memory": range(1, 1001), "leverage": True, "market": True},
        {"network": dict.fromkeys(range(5000), NETWORK)},
        {"network": dict.fromkeys(range(60), NETWORK), "memory": range(1, 61)},
        {"p": 400, "stages": 400},
        {"exog": dict.fromkeys(range(5000), DATA.iloc[:, 0])},
    ],
)
def test_too_many_terms_are_refused(options):
    with pytest.raises(ndar.NDARError, match="over the limit of 3,000 terms"):
        ndar.NDAR(DATA, **{"network": NETWORK} | options)
