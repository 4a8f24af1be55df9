import _thread
import ctypes
import io
import itertools
import signal
import sys
import threading
import time
import traceback

import numba
import numpy as np
import pytest

from ndar_bayes.support import progress
from ndar_bayes.support.arrays import threaded
from ndar_bayes.support.progress import working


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


def is_of_a_lock(code):
    return code.co_qualname.startswith(("Condition.", "Semaphore.")) and code.co_name != "__init__"


def threaded_with_ctrl_c_at(step):
    """Map over threads, with Ctrl-C at one call or return in the code of a lock."""
    steps = itertools.count()
    pressed = []

    def press(frame, event, argument):
        if is_of_a_lock(frame.f_code) and next(steps) == step:
            pressed.append(step)
            signal.raise_signal(signal.SIGINT)

    sys.setprofile(press)
    try:
        results = list(threaded(abs, [-1, -2, -3], cores=2))
    finally:
        sys.setprofile(None)
    return results, bool(pressed)


@pytest.mark.usefixtures("hearing_ctrl_c")
def test_ctrl_c_at_any_step_of_a_thread_pool_is_raised_outside_its_locks():
    threads = set(threading.enumerate())
    for step in itertools.count():
        try:
            results, pressed = threaded_with_ctrl_c_at(step)
        except KeyboardInterrupt as interrupt:
            frames = traceback.walk_tb(interrupt.__traceback__)
            assert not any(is_of_a_lock(frame.f_code) for frame, _ in frames)
            assert set(threading.enumerate()) <= threads
        else:
            break
    assert step > 20
    assert (results, pressed) == ([1, 2, 3], False)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.usefixtures("hearing_ctrl_c")
def test_a_programs_own_handler_of_ctrl_c_is_called_and_no_result_is_lost():
    heard = []
    signal.signal(signal.SIGINT, lambda number, frame: heard.append(number))
    assert threaded_with_ctrl_c_at(10) == ([1, 2, 3], True)
    assert heard == [signal.SIGINT]


@pytest.mark.usefixtures("hearing_ctrl_c")
def test_ctrl_c_leaves_most_of_a_long_map_undone_and_a_whole_one_keeps_its_order():
    done = []

    def work(item):
        if item == 5:
            _thread.interrupt_main()
        done.append(item)

    with pytest.raises(KeyboardInterrupt):
        list(threaded(work, range(10_000), cores=2))
    assert len(done) < 100
    assert list(threaded(abs, range(0, -1000, -1), cores=2)) == list(range(1000))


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
