import shutil

import pandas as pd
import pytest

import ndar_bayes as ndar
from ndar_bayes.cli import main
from ndar_bayes.errors import recorded_doubts
from ndar_bayes.reporting import export
from ndar_bayes.reporting.page.exhibits import Picture
from tests import varying
from tests.display.latex import compile_tables

pytestmark = pytest.mark.usefixtures("quiet")
NAMES = ["A&B_1%", r"\x{~^#$", "=1+1", "[*]"]


def contents(folder):
    return {each.name: each.read_bytes() for each in folder.iterdir()}


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("export")
    data, network, _ = varying.panel(varying.ALIKE | {"beta[1]": (0.1, 0.25)}, nodes=8, periods=300)
    names = dict(zip(data.columns, NAMES, strict=False))
    data, network = data.rename(columns=names), network.rename(index=names, columns=names)
    model = ndar.NDAR(data, network, varying="mean", memory=True, copula=True)
    with recorded_doubts():
        posterior = model.sample(200, chains=2, random_seed=0)
        backtest = ndar.backtest(model, refit=150, rivals=["ewma"], workers=1)
    ndar.report(
        {NAMES[0]: posterior}, folder / "r.html", backtest=backtest, export=folder / "a" / "b"
    )
    return folder / "a" / "b", (folder / "r.html").read_text("utf-8"), posterior


def test_every_table_and_figure_of_the_page_is_a_file(exported):
    folder, page, _ = exported
    stems = {
        kind: {each.stem for each in folder.glob(f"*.{kind}")} for kind in ("csv", "tex", "pdf")
    }
    assert (
        stems["csv"] == stems["tex"] >= {"model", "estimates", "comparison", "connectedness-mean"}
    )
    assert len(stems["tex"]) == page.count("<table>")
    assert len(stems["pdf"]) == page.count("<figure")
    assert (folder / "network.pdf").read_bytes().startswith(b"%PDF")


def test_the_csv_files_have_the_unrounded_numbers_and_names_as_text(exported):
    folder, _, posterior = exported
    estimates = pd.read_csv(folder / "estimates.csv", index_col=0)
    assert estimates.loc["omega", "estimate"] == pytest.approx(
        posterior.model.fit().params["omega"], 1e-12
    )
    assert estimates.loc["omega", "plain_upper"] == pytest.approx(
        posterior.draws["omega"].quantile(0.975)
    )
    nodes = pd.read_csv(folder / "connectedness-mean.csv", index_col=0).index
    assert list(nodes[:4]) == [name.replace("=", "'=") for name in NAMES]


def test_the_tables_compile_and_fit_the_page(exported, tmp_path):
    tables = [each.read_text("utf-8") for each in exported[0].glob("*.tex")]
    assert sum(r"A\&B\_1\%" in table for table in tables) >= 5
    assert r"Overfull \hbox" not in compile_tables(tables, tmp_path, "booktabs,graphicx")


def test_an_export_replaces_only_its_own_files(tmp_path):
    (tmp_path / "paper.tex").write_text("mine")
    export.write_files(tmp_path, {"estimates.tex": b"first", "copula.tex": b"first"})
    export.write_files(tmp_path, {"estimates.tex": b"second"})
    found = contents(tmp_path)
    del found[export.RECORD]
    assert found == {"paper.tex": b"mine", "estimates.tex": b"second"}


@pytest.mark.parametrize("case", ["own file", "edited", "link", "damaged record"])
def test_a_file_that_we_did_not_write_is_refused_before_any_work(exported, tmp_path, case):
    folder = tmp_path / "paper"
    shutil.copytree(exported[0], folder)
    if case == "own file":
        (folder / export.RECORD).unlink()
    elif case == "link":
        (folder / "estimates.tex").rename(tmp_path / "elsewhere.tex")
        (folder / "estimates.tex").symlink_to(tmp_path / "elsewhere.tex")
    else:
        (folder / ("estimates.tex" if case == "edited" else export.RECORD)).write_text("mine")
    before = contents(folder)
    with pytest.raises(ndar.NDARError, match="another folder"):
        ndar.report(exported[2], tmp_path / "r.html", export=folder)
    with pytest.raises(SystemExit):
        main(["demo", "-o", str(tmp_path / "r.html"), "--export", str(folder)])
    assert contents(folder) == before
    assert not (tmp_path / "r.html").exists()


def test_an_interrupted_export_can_be_repeated(tmp_path, monkeypatch):
    export.write_files(tmp_path, {"qq.pdf": b"old", "pit.pdf": b"old"})
    write = export._write

    def stopping(path, content):
        if path.name == "pit.pdf":
            raise KeyboardInterrupt
        write(path, content)

    monkeypatch.setattr(export, "_write", stopping)
    with pytest.raises(KeyboardInterrupt):
        export.write_files(tmp_path, {"qq.pdf": b"new", "pit.pdf": b"new"})
    monkeypatch.undo()
    export.write_files(tmp_path, {"qq.pdf": b"third", "pit.pdf": b"third"})
    assert (tmp_path / "pit.pdf").read_bytes() == b"third"


def test_a_file_is_no_folder(tmp_path, posterior):
    (tmp_path / "file").touch()
    with pytest.raises(ndar.NDARError, match="not a folder"):
        ndar.report(posterior, tmp_path / "r.html", export=tmp_path / "file" / "below")


@pytest.mark.parametrize(("kind", "warns"), [("pdf", True), ("svg", False)])
def test_a_character_that_no_font_has_is_reported_for_pdf(kind, warns):
    with recorded_doubts() as doubts:
        Picture("qq", lambda ax: ax.set_title("\U0010ffee"), "").rendered(kind)
    assert any("show as boxes" in each for each in doubts) == warns
