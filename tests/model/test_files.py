import pytest

import ndar_bayes as ndar
from ndar_bayes.model.model_files import bundled_models
from tests.reference import DGP1


@pytest.mark.parametrize("name", bundled_models())
def test_bundled_models_build_and_name_their_own_parameters(name, simulated):
    specification = ndar.read_model(name)
    assert list(specification.params) in ([], specification.build(*simulated).param_names)
    assert specification.description


def test_values_and_priors_are_read(tmp_path, simulated):
    assert ndar.read_model("dgp1").params == DGP1
    path = tmp_path / "mine.toml"
    path.write_text(
        'q = 2\nerrors = "t"\n[priors.psi]\ndistribution = "Beta"\nalpha = 2\nbeta = [5, 9]\n',
        "utf-8-sig",
    )
    model = ndar.read_model(path).build(*simulated, p=2)
    assert model.name == "NDAR(2, 2) + t"
    assert model.priors["psi"] == ndar.Prior("Beta", alpha=2, beta=[5, 9])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("order = 1", "Unknown keys: order"),
        ("p = ", "as TOML"),
        ("p = -1", "whole number"),
        ("params = 3", "params must"),
    ],
)
def test_bad_files_are_named(tmp_path, content, message):
    (tmp_path / "bad.toml").write_text(content)
    with pytest.raises(ndar.NDARError, match=f"bad.toml.*{message}"):
        ndar.read_model(tmp_path / "bad.toml")
    with pytest.raises(ndar.NDARError, match="dgp1, dgp2"):
        ndar.read_model("absent")
