"""Draw the README's picture, and photograph the top of a report for the tutorial.

ndar demo ecb -o rates.html
python scripts/readme_figure.py rates.html
"""

import shutil
import sys
from pathlib import Path

from matplotlib.figure import Figure
from playwright.sync_api import sync_playwright

import ndar_bayes as ndar
from ndar_bayes.plots.findings import fitted_volatility

FIGURES = Path(__file__).parents[1] / "docs" / "figures"


def draw_wind() -> None:
    """Draw the stations, and three of them under the README's model."""
    wind = ndar.datasets.wind()
    figure = Figure((13.0, 5.6), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=[5, 4])
    ndar.plots.network(wind.network, left)
    fit = ndar.NDAR(wind.data, wind.network, levels=True).fit()
    fitted_volatility(fit, right)[1].set_ylabel("Log wind speed")
    figure.savefig(FIGURES / "wind.png", dpi=100)


def photograph(report: Path) -> None:
    """Save a report's title and findings."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1000, "height": 800})
        page.goto(report.resolve().as_uri())
        findings = page.locator(".findings").bounding_box()
        top = {"x": 0, "y": 0, "width": 1000, "height": findings["y"] + findings["height"] + 10}
        page.screenshot(path=FIGURES / "report.png", full_page=True, clip=top)


if __name__ == "__main__":
    draw_wind()
    photograph(Path(sys.argv[1]))
