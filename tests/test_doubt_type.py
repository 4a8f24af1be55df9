"""Every warning is a `Doubt`, and doubts are merged and ranked by kind."""

import pickle
import warnings

import pytest

import ndar_bayes as ndar
from ndar_bayes.support.doubts import Doubt, Gravity, by_model, distinct
from tests.reference import panel
from tests.remedies import advised


def test_the_same_kind_and_subject_is_one_doubt_whatever_its_figures():
    first, second = (Doubt("stale", f"{count} days.", subject=["a"]) for count in (3, 9))
    other_node = Doubt("stale", "3 days.", subject=["b"])
    other_kind = Doubt("zeros", "3 days.", subject=["a"])
    found = distinct([first, second, other_node, other_kind])
    assert [each.identity for each in found] == [("stale", "a"), ("stale", "b"), ("zeros", "a")]
    assert by_model({"x": [first], "y": [second]}) == ["x, and likewise y: 3 days."]


def test_without_a_subject_only_a_repetition_is_merged():
    doubts = [Doubt("reading", f"Left out row {row}.") for row in (3, 9, 3)]
    assert distinct(doubts) == doubts[:2]
    assert len(distinct([*by_model({"x": doubts}), *doubts])) == 2


def test_the_gravest_comes_first():
    doubts = [Doubt(each.name, "Text.", gravity=each) for each in Gravity]
    assert [each.kind for each in distinct(doubts)] == ["FAILURE", "WARNING", "NOTE"]


def test_a_doubt_survives_the_way_to_a_worker():
    doubt = Doubt("tails", "Use <errors>.", subject=["nu"], gravity=Gravity.FAILURE, errors="t")
    copy = pickle.loads(pickle.dumps(doubt))
    assert (copy, copy.identity, copy.is_failure) == ('Use errors="t".', ("tails", "nu"), True)
    assert advised(copy) == [{"errors": "t"}]


@pytest.mark.usefixtures("quiet")
def test_what_users_are_warned_of_and_can_list_is_of_that_type():
    data, network = panel(8, 120, rho=0.5)
    data.iloc[60, 2] = 60.0
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ndar.NDARWarning)
        model = ndar.NDAR(data.assign(alone=0.0), network)
        fit, posterior = model.fit(), model.sample(20, random_seed=0)
        fit.forecast().portfolio().value_at_risk()
        results = [
            fit,
            posterior,
            ndar.compare([posterior]),
            ndar.select_order(data, network, 1),
            fit.placebo_test(5, workers=1),
            ndar.backtest(model, 100, rivals=[], workers=1),
        ]
    warned = [each.message.args[0] for each in caught if each.category is ndar.NDARWarning]
    assert len({each.kind for each in warned}) > 6
    for listed in (*(each.doubts for each in results), posterior.notices):
        assert listed
        assert all(isinstance(each, Doubt) for each in listed)
