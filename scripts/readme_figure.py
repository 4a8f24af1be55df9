"""Photograph the top of the demo's report for the README: python scripts/readme_figure.py REPORT.html."""

import shutil
import sys
from pathlib import Path

from playwright.sync_api import sync_playwright

if __name__ == "__main__":
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1000, "height": 800})
        page.goto(Path(sys.argv[1]).resolve().as_uri())
        second = page.locator("section").nth(1).bounding_box()
        top = {"x": 0, "y": 0, "width": 1000, "height": second["y"]}
        target = Path(__file__).parents[1] / "docs" / "figures" / "report.png"
        page.screenshot(path=target, full_page=True, clip=top)
