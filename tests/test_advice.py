import ast
import copy
import pickle
import shlex
from contextlib import suppress
from pathlib import Path

import pytest

import ndar_bayes as ndar
from ndar_bayes import cli
from ndar_bayes.cli import comparing, estimating
from ndar_bayes.support.advice import SPELLING, Advice, Message, spelled
from tests.reference import panel


def test_a_message_reads_as_python_and_keeps_its_advice():
    message = (
        "A: " + Message("Use <errors> or <isolated>.", isolated=["drop", "keep"], errors="t") + "!"
    )
    assert message == 'A: Use errors="t" or isolated="drop" or isolated="keep".!'
    error = pickle.loads(pickle.dumps(ndar.NDARError(copy.deepcopy(message))))
    token = SPELLING.set(lambda advice: advice.value.upper())
    found = spelled(error.args[0])
    SPELLING.reset(token)
    assert found == "A: Use T or DROP or KEEP.!"


def test_users_text_is_never_taken_for_advice(tmp_path, capsys):
    data = panel()[0].rename(columns={"n01": 'errors="t"', "n02": "<isolated>"})
    data.rename_axis("date").to_csv(tmp_path / "panel.csv")
    (tmp_path / "edges.csv").write_text("source,target\nn00,n03\nn03,n00\n")
    cli.main(["check", str(tmp_path / "panel.csv"), "-n", str(tmp_path / "edges.csv")])
    printed = " ".join(capsys.readouterr().out.split())
    assert '(errors="t", <isolated>, n04' in printed
    assert "Pass --isolated keep to" in printed


@pytest.mark.parametrize(
    ("command", "advice", "expected"),
    [
        (estimating.fit, Advice("errors", "t"), "--errors t"),
        (estimating.fit, Advice("dayfirst", False), "--monthfirst"),
        (estimating.fit, Advice("common_shock", False), "--no-common-shock"),
        (estimating.fit, Advice("levels", True), "--levels"),
        (estimating.fit, Advice("directed", False), "--undirected"),
        (estimating.fit, Advice("p", 0), "-p 0"),
        (estimating.sample, Advice("calibrate", True, "posterior.calibrate()"), "--calibrate"),
        (comparing.report, Advice("max_order", None), "--max-order"),
        (comparing.report, Advice("criterion", None), "--criterion (in ndar select)"),
        (comparing.report, Advice("cells"), "cells= (in Python)"),
    ],
)
def test_the_command_line_spells_only_flags_that_exist(command, advice, expected):
    assert cli._spell(command, advice) == expected


NO_ADVICE = (None, "it", "subject", "gravity")


def advising_calls():
    return [
        node
        for path in Path(ndar.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Call)
        and ast.unparse(node.func).endswith(("Message", "NDARError", "Doubt", "warn"))
        and ast.unparse(node.func) != "warnings.warn"
    ]


def test_all_advice_in_the_source_has_its_place_and_a_flag():
    options = set()
    for call in advising_calls():
        text = call.args[ast.unparse(call.func) in ("Doubt", "warn")] if call.args else None
        for keyword in (each.arg for each in call.keywords if each.arg not in NO_ADVICE):
            assert isinstance(text, ast.Name) or f"<{keyword}>" in ast.unparse(text), keyword
            options.add(keyword)
    assert len(options) > 20
    assert not [name for name in options if "Python" in cli._spell(estimating.fit, Advice(name))]


def advice_with_literal_values():
    for call in advising_calls():
        for keyword in (each for each in call.keywords if each.arg not in NO_ADVICE):
            with suppress(ValueError):
                value = ast.literal_eval(keyword.value)
                for each in value if isinstance(value, list) else [value]:
                    if each not in (None, ...):
                        yield Advice(keyword.arg, each)


def test_the_command_line_accepts_every_flag_that_it_advises():
    typed = {
        (command.__name__, flag)
        for advice in advice_with_literal_values()
        for command in cli._COMMANDS
        if (flag := cli._flag(command, advice))
    }
    assert len(typed) > 100
    for name, flag in sorted(typed):
        data = [] if name in ("simulate", "study") else ["panel.csv"]
        _, _, unused, _ = cli.app.parse_known_args([name, *data, *shlex.split(flag)])
        assert not unused, f"ndar {name} {flag}"
