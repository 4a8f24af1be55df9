import sys
import time

import pytest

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


def test_ctrl_c_that_lands_in_a_finaliser_still_stops_the_work():
    hook = sys.unraisablehook
    with pytest.raises(KeyboardInterrupt):
        long_work_that_drops(KeyboardInterrupt)
    assert sys.unraisablehook is hook


def test_other_ignored_errors_reach_the_earlier_hook(monkeypatch):
    seen = []
    monkeypatch.setattr(sys, "unraisablehook", lambda ignored: seen.append(ignored.exc_type))
    with working("Working", show=False):
        Leftover(ValueError)
    assert seen == [ValueError]
