import subprocess
import sys

import pytest

# nutpie's threads outlived a failure and crashed the interpreter as it shut down.
PROGRAM = """
import numpy as np
from ndar_bayes.bayes.chains import Request
from ndar_bayes.bayes.hamiltonian.nutpie_runner import run_nutpie

calls = []

def never_finite(point):
    calls.append(1)
    return -np.inf, np.zeros(3)

def raising(point):
    calls.append(1)
    if len(calls) > 300:
        raise MemoryError("no room")
    return -0.5 * point @ point, -point

for cores in (2, 1):
    calls.clear()
    try:
        run_nutpie(DENSITY, np.copy, 3, Request(1000, 100, 64, cores, False, 0.8), 1)
    except Exception as error:
        print(type(error).__name__, error)
"""


@pytest.mark.parametrize(
    ("density", "message"),
    [("never_finite", "NDARError NUTS failed"), ("raising", "MemoryError no room")],
)
def test_a_failure_inside_nuts_is_an_exception_and_the_process_ends_well(density, message):
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM.replace("DENSITY", density)], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.count(message) == 2
