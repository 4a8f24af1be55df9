"""A program written against a release keeps working, and keeps its results."""

import numpy as np
import pytest

from tests.release import interface, program
from tests.release.record import keyed, read

pytestmark = pytest.mark.usefixtures("quiet")
INTERFACE, RESULTS = read("interface"), read("results")


def test_every_released_name_takes_its_released_arguments():
    names = interface.names()
    for name, released in INTERFACE.items():
        if name.startswith("ndar_bayes"):
            positional = [each for each in released if "POSITIONAL" in each]
            assert names[name][: len(positional)] == positional, name
            assert set(released) <= set(names[name]), name
            added = set(names[name]) - set(released)
            assert all(len(each.split()) > 2 or "VAR_" in each for each in added), name


def test_every_released_flag_takes_its_released_choices():
    flags = interface.flags()
    for name, choices in INTERFACE.items():
        if name.startswith("ndar "):
            assert set(choices) <= set(flags[name]), name


def assert_as_recorded(prefix, results):
    for name, values in keyed(prefix, results).items():
        expected = RESULTS[name]
        if not isinstance(expected[0], str):
            expected = pytest.approx(expected, rel=1e-4, abs=1e-7, nan_ok=True)
        assert values == expected, name


@pytest.mark.parametrize("name", program.MODELS)
def test_estimates(name):
    assert_as_recorded(name, program.estimate(name))


@pytest.mark.parametrize("name", program.EXTENDED)
def test_extended_models(name):
    assert_as_recorded(f"extended, {name}", program.extend(name))


def test_work_on_several_models():
    assert_as_recorded("several", program.choose())


@pytest.mark.parametrize("name", program.SAMPLED)
def test_posteriors_within_monte_carlo_error(name):
    found = program.plain(program.sample(name))
    means, spreads, scores = (np.array(RESULTS[f"{name} posterior: {key}"]) for key in found)
    # Both runs have at least 1,000 effective draws.
    error = np.sqrt(2 / 1000)
    assert np.max(np.abs(found["means"] - means) / spreads) < 4.5 * error
    assert found["spreads"] == pytest.approx(spreads, rel=4.5 * error)
    assert found["scores"] == pytest.approx(scores, abs=4.5 * error * len(means) ** 0.5)
