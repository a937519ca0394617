"""Takes the README's picture from the status page, once `slopewatch demo --serve` has finished.

Usage: .venv/bin/python scripts/screenshot_demo.py [http://127.0.0.1:8750/ [docs/images/demo.png]]
Needs chromium.
"""

import shutil
import sys

from playwright.sync_api import sync_playwright

from slopewatch.simulation.slope import SITE

MARGIN_PX = 10


def main(url="http://127.0.0.1:8750/", picture="docs/images/demo.png"):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1280, "height": 1400})
        page.goto(f"{url}#{SITE}")
        for part in ("#spectrogram .track", "#seismograms .trace"):
            page.wait_for_selector(part)
        first = page.locator("#station-card").bounding_box()
        last = page.locator("#spectrogram").bounding_box()
        clip = {
            "x": first["x"] - MARGIN_PX,
            "y": first["y"] - MARGIN_PX,
            "width": first["width"] + 2 * MARGIN_PX,
            "height": last["y"] + last["height"] - first["y"] + 2 * MARGIN_PX,
        }
        page.screenshot(path=picture, clip=clip)


if __name__ == "__main__":
    main(*sys.argv[1:])
