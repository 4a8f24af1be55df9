import ctypes
import io
import signal
import sys
import time

import numba
import numpy as np
import pytest

from ndar_bayes import progress
from ndar_bayes.progress import working


class Leftover:
    def __init__(self, error):
        self.error = error

    def __del__(self):
        raise self.error


def long_work_that_drops(error):
    with working("Working", show=False):
        Leftover(error)
        for _ in range(3000):
            time.sleep(0.01)


@pytest.fixture
def hearing_ctrl_c():
    # A shell starts background jobs with the signal ignored.
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, earlier)


@pytest.mark.usefixtures("hearing_ctrl_c")
def test_ctrl_c_that_lands_in_a_finaliser_still_stops_the_work():
    hook = sys.unraisablehook
    with pytest.raises(KeyboardInterrupt):
        long_work_that_drops(KeyboardInterrupt)
    assert sys.unraisablehook is hook


@pytest.mark.usefixtures("hearing_ctrl_c")
def test_ctrl_c_during_a_kernel_is_no_system_error():
    press_ctrl_c = ctypes.CFUNCTYPE(None)(("PyErr_SetInterrupt", ctypes.pythonapi))

    @numba.njit
    def value_and_gradient():
        press_ctrl_c()
        return 0.0, np.zeros(3)

    with pytest.raises(KeyboardInterrupt), working("Working", show=False):
        value_and_gradient()


def test_an_error_after_an_earlier_ctrl_c_stays_an_error():
    try:
        raise KeyboardInterrupt
    except KeyboardInterrupt:
        with pytest.raises((ValueError, KeyboardInterrupt)) as raised, working("Saving"):
            int("one")
    assert raised.type is ValueError


def test_other_ignored_errors_reach_the_earlier_hook(monkeypatch):
    seen = []
    monkeypatch.setattr(sys, "unraisablehook", lambda ignored: seen.append(ignored.exc_type))
    with working("Working", show=False):
        Leftover(ValueError)
    assert seen == [ValueError]


def test_a_terminal_keeps_no_line_of_progress(monkeypatch):
    terminal = io.StringIO()
    monkeypatch.setattr(terminal, "isatty", lambda: True, raising=False)
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setattr(progress, "_SILENT_SECONDS", 0.01)
    with progress.heading("Model 2 of 3"), progress.working("Sampling"):
        deadline = time.monotonic() + 30
        while "Sampling" not in terminal.getvalue() and time.monotonic() < deadline:
            time.sleep(0.01)
    *lines, blank, _ = terminal.getvalue().split("\r")
    assert "Model 2 of 3: Sampling" in lines[-1]
    assert blank == " " * len(lines[-1].rstrip())
    assert "\n" not in terminal.getvalue()
