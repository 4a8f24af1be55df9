"""An option is declared once, and reaches every way of naming a model."""

import inspect
from dataclasses import dataclass
from typing import Annotated

import h5py
import pytest
from cyclopts import App, Parameter

import ndar_bayes as ndar
from ndar_bayes.cli.options import with_switches
from ndar_bayes.equations import options


def test_the_signature_has_every_declared_option_with_its_default():
    arguments = inspect.signature(ndar.NDAR).parameters
    assert {each.name: arguments[each.name].default for each in options.OPTIONS} == {
        each.name: each.default for each in options.OPTIONS
    }
    of_data = {
        "data",
        "network",
        "groups",
        "exog",
        "exog_variance",
        "hold_back",
        "isolated",
        "cells",
    }
    assert set(arguments) - set(options.names()) == of_data | {"priors"}


@pytest.fixture
def declared():
    options.OPTIONS.append(options.Option("new_switch", False, first_format=4, switch="Its help."))
    yield
    options.OPTIONS.pop()


@pytest.mark.usefixtures("declared")
def test_a_new_switch_reaches_replace_the_name_and_saved_files(model, tmp_path):
    switched = model.replace(new_switch=True).replace(q=2)
    assert (model.name, switched.name) == ("NDAR(1, 1)", "NDAR(1, 2) + new switch")
    for each, expected in ((model, 1), (switched, 4)):
        each.fit().save(tmp_path / "fit.nc")
        assert ndar.load(tmp_path / "fit.nc").model.name == each.name
        with h5py.File(tmp_path / "fit.nc") as file:
            assert file.attrs["ndar_bayes_format"] == expected
    with pytest.raises(ndar.NDARError, match="new_switch must be one of False, True"):
        model.replace(new_switch="yes")


@pytest.mark.usefixtures("declared")
def test_a_new_switch_reaches_model_files_and_flags(tmp_path, capsys):
    (tmp_path / "model.toml").write_text("new_switch = true\n")
    assert ndar.read_model(tmp_path / "model.toml").options == {"new_switch": True}

    @dataclass(frozen=True)
    @with_switches
    class Flags:
        pass

    app = App()

    @app.default
    def command(flags: Annotated[Flags, Parameter(name="*")] = Flags()):
        pass

    assert app.parse_args(["--new-switch"])[1].arguments["flags"].new_switch is True
    app.help_print([])
    assert "Its help." in capsys.readouterr().out
