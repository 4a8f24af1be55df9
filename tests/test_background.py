"""Tasks in a second process."""

import os
import time

import pytest

import ndar_bayes as ndar
from ndar_bayes.errors import warn
from ndar_bayes.support import background
from ndar_bayes.support.background import Task, in_background


def own_process():
    warn("kind", "Try <errors>.", errors="t")
    return os.getpid()


def refuse():
    raise ndar.NDARError("No.")


def die_unless(process):
    if os.getpid() != process:
        os._exit(1)
    return "survived"


def begun(task):
    while not (task.future.running() or task.future.done()):
        time.sleep(0.01)
    return task


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(background, "available_cores", lambda: 2)


def test_results_warnings_and_errors_arrive_and_a_dead_process_loses_nothing():
    tasks = [Task("", own_process), Task("", refuse), Task("", die_unless, os.getpid())]
    with in_background(tasks):
        with pytest.warns(ndar.NDARWarning, match='Try errors="t"') as raised:
            assert begun(tasks[0]).result != os.getpid()
        assert raised[0].message.args[0].advice == {"errors": "t"}
        with pytest.raises(ndar.NDARError, match="No"):
            _ = begun(tasks[1]).result
        assert begun(tasks[2]).result == "survived"


def test_a_waiting_task_is_taken_back_and_a_running_one_is_stopped():
    endless, waiting = Task("", time.sleep, 3600), Task("", os.getpid)
    with in_background([endless, waiting]):
        begun(endless)
        assert waiting.result == os.getpid()
    assert endless.future.exception(timeout=60) is not None


def test_one_core_gets_no_process(monkeypatch):
    monkeypatch.setattr(background, "available_cores", lambda: 1)
    with in_background([task := Task("", os.getpid)]):
        assert task.future is None
        assert task.result == os.getpid()
