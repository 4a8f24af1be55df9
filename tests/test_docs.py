import re
from pathlib import Path

import pytest

import ndar_bayes as ndar
from ndar_bayes.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if EXAMPLE.search(page.read_text("utf-8"))],
    ids=lambda page: page.name,
)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {}
    for example in EXAMPLE.findall(page.read_text("utf-8")):
        exec(compile(example, str(page), "exec"), names)
    assert capsys.readouterr().out


@pytest.mark.usefixtures("quiet")
def test_the_command_line_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for line in re.findall(
        r"^ndar (.*)$", (ROOT / "docs" / "command-line.md").read_text("utf-8"), re.MULTILINE
    ):
        main(line.split())
    assert (tmp_path / "report.html").is_file()


def test_the_example_model_file_is_read(tmp_path):
    (example,) = re.findall(
        r"```toml\n(.*?)```", (ROOT / "docs" / "simulation.md").read_text("utf-8"), re.DOTALL
    )
    (tmp_path / "model.toml").write_text(example)
    assert ndar.read_model(tmp_path / "model.toml").params["psi[2]"] == 0.1


def test_the_reference_lists_every_export():
    assert set(
        re.findall(r"::: ndar_bayes\.(\w+)", (ROOT / "docs" / "api.md").read_text("utf-8"))
    ) == set(ndar.__all__)
