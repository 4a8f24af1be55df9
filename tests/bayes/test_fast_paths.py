import os
import select
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import ndar_bayes as ndar
from ndar_bayes.bayes import independence
from ndar_bayes.bayes.backend import compiled_model
from tests.agreement import assert_same_posterior, flatten
from tests.plain_nuts import plain_posterior
from tests.reference import STRONG, panel

CUSTOM = {
    "alpha": ndar.Prior("Laplace", b=0.05),
    "omega": ndar.Prior("Gamma", alpha=2, beta=3),
    "phi": ndar.Prior("Uniform", lower=0, upper=0.15),
    "psi": ndar.Prior("Beta", alpha=2, beta=6),
}
CASES = {
    "tiny": (lambda: panel(5, 30), None),
    "piled at zero": (lambda: panel(20, 200, params=STRONG | {"phi[1]": 0, "psi[1]": 0}), None),
    "custom priors": (lambda: panel(12, 200, gaps=0.03), CUSTOM),
}


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize(
    # Each case compiles its plain model for half a minute.
    "case",
    [pytest.param(each, marks=[pytest.mark.slow] * (each != "custom priors")) for each in CASES],
)
def test_both_samplers_agree_with_nuts_on_the_plain_model(case, monkeypatch):
    if case == "tiny":
        # Its proposal has heavy weights, for which "auto" often turns to NUTS. Thinning absorbs them.
        monkeypatch.setattr(independence, "_WANTED_EFFICIENCY", 2.0)
        monkeypatch.setattr(independence, "_LEAST_PROPOSAL_EFFICIENCY", 0.05)
    make, priors = CASES[case]
    model = ndar.NDAR(*make(), priors=priors)
    expected = plain_posterior(model, 2500)
    for sampler in ("auto", "nuts"):
        posterior = model.sample(2500, sampler=sampler, random_seed=1)
        assert posterior.sampler == {"auto": "independence", "nuts": "nuts"}[sampler]
        assert_same_posterior(flatten(posterior.idata), expected)


@pytest.mark.usefixtures("quiet")
def test_auto_falls_back_to_nuts_far_from_normal():
    assert ndar.NDAR(*panel(2, 6)).sample(200, random_seed=0).sampler == "nuts"


def test_one_compilation_serves_all_orders_and_data(model, monkeypatch):
    compile_prior = Mock(wraps=compiled_model._compile)
    monkeypatch.setattr(compiled_model, "_compile", compile_prior)
    monkeypatch.setattr(compiled_model, "_compiled", {})
    model.sample(sampler="nuts", random_seed=0)
    assert compile_prior.call_count == 1
    ndar.NDAR(*panel(9, 300, seed=4), 2, 3).sample(sampler="nuts", random_seed=0, target_accept=0.9)
    assert compile_prior.call_count == 1


def test_threads_leave_nuts_unchanged(model, monkeypatch):
    alone = model.sample(sampler="nuts", random_seed=0)
    monkeypatch.setattr("ndar_bayes.bayes.hamiltonian.nuts.PARALLEL_CELLS", 0)
    assert_array_equal(model.sample(sampler="nuts", random_seed=0, cores=2).draws, alone.draws)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.slow
def test_ctrl_c_stops_long_runs():
    # Each of these would run for many minutes, so finishing at all shows that it was stopped.
    program = """
import signal, numpy as np, ndar_bayes as ndar
signal.signal(signal.SIGINT, signal.default_int_handler)
model = ndar.NDAR(np.random.default_rng(0).normal(size=(100, 20_000)), ndar.Network.random(20_000, 0))
model.sample(10)
model.sample(10, tune=1, chains=2, sampler="nuts")
for call in (lambda: model.sample(200_000), lambda: model.sample(200_000, sampler="nuts")):
    try:
        print("started", flush=True)
        call()
    except KeyboardInterrupt:
        print("stopped", flush=True)
"""
    with subprocess.Popen(
        [sys.executable, "-c", program],
        stdout=subprocess.PIPE,
        bufsize=0,
    ) as process:
        try:
            for _ in range(2):
                assert process.stdout.readline() == b"started\n"
                time.sleep(2)
                process.send_signal(signal.SIGINT)
                assert select.select([process.stdout], [], [], 60)[0]
                assert process.stdout.readline() == b"stopped\n"
        finally:
            process.kill()


@pytest.mark.slow
def test_it_works_under_spawn(tmp_path, model):
    (tmp_path / "script.py").write_text("""
import multiprocessing, sys
import ndar_bayes as ndar

def mean(model):
    return model.sample(random_seed=0).params["omega"]

if __name__ == "__main__":
    import pymc as pm

    model = ndar.load(sys.argv[1]).model
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        print(pool.map(mean, [model])[0] == mean(model))
    with model.pymc_model():
        trace = pm.sample(100, tune=100, chains=2, cores=2, mp_ctx="spawn", nuts_sampler="pymc")
    print(trace.posterior["omega"].size)
""")
    model.fit().save(tmp_path / "fit.nc")
    printed = subprocess.run(
        [sys.executable, "script.py", "fit.nc"], cwd=tmp_path, capture_output=True, text=True
    )
    assert [printed.stdout.split()[end] for end in (0, -1)] == ["True", "200"], printed.stderr


@pytest.mark.slow
def test_it_works_with_nowhere_to_cache(tmp_path):
    # Files stand where the cache folders would go, which stops even root from making them.
    package = shutil.copytree(
        Path(ndar.__file__).parent,
        tmp_path / "ndar_bayes",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    for folder in [package, *(path for path in package.rglob("*") if path.is_dir())]:
        (folder / "__pycache__").touch()
    (tmp_path / "home").touch()
    program = "import ndar_bayes as ndar; rates = ndar.datasets.ecb(); print(ndar.__file__)\n"
    program += "print(ndar.NDAR(rates.data, rates.network).fit().params['omega'])\n"
    # PSIS is compiled code in a nested folder.
    program += (
        "from ndar_bayes.bayes.scores import psis; psis.score_points(rates.data.to_numpy().T, 9)"
    )
    environment = os.environ | dict.fromkeys(
        ("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(tmp_path / "home")
    )
    place, omega = subprocess.check_output(
        [sys.executable, "-c", program], cwd=tmp_path, env=environment, text=True
    ).split()
    rates = ndar.datasets.ecb()
    assert Path(place).parent == package
    assert not list(tmp_path.rglob("*.nb[ic]"))
    assert np.isclose(float(omega), ndar.NDAR(rates.data, rates.network).fit().params["omega"])
