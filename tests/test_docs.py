import re

import pytest

import ndar_bayes as ndar
from ndar_bayes.cli import main
from scripts.run_examples import EXAMPLE, PAGES, ROOT, with_outputs

SLOW = ("tutorial.md",)


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.name in SLOW))
        for page in PAGES
        if EXAMPLE.search(page.read_text("utf-8"))
    ],
)
def test_examples_run_and_each_output_has_its_block(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    texts = with_outputs(page, tmp_path), page.read_text("utf-8")
    # Draws differ between machines and versions, so the number of outputs is what must agree.
    fresh, stored = (text.count("```text") for text in texts)
    assert fresh == stored > 0
    assert {each.name for each in tmp_path.glob("*.png")} <= {
        each.name for each in (ROOT / "docs" / "figures").iterdir()
    }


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
