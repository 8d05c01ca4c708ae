"""Makes docs/surface.png: part of the report of the simulated chain, as Chromium draws it.

Run it from the project's folder: python -m tools.readme_picture
"""

from pathlib import Path

import volsmith
from tests.browser import chromium
from volsmith.report.page import surface_page
from volsmith.simulation.market import simulate

PICTURE = Path(__file__).parent.parent / "docs" / "surface.png"

# Only the verdict's figures, one smile and the implied vol surface, side by side.
CROP = """
nav, footer, h2, figcaption, details, .controls, #verdict .columns, #smiles .columns > div,
#surfaces figure:not(:first-child), #term-structure, #forwards, #expiries { display: none }
main { display: grid; grid-template-columns: 56% 44%; gap: 8px 0 }
#verdict { grid-column: span 2 }
#surfaces { align-self: center }
.columns { display: block }
"""


def main() -> None:
    page = surface_page(volsmith.fit(simulate(strikes=70).chain).calibration)
    with chromium() as browser:
        tab = browser.new_page(viewport={"width": 1280, "height": 830}, offline=True)
        tab.set_content(page.replace("</style>", CROP + "</style>", 1))
        tab.wait_for_selector("#surfaces .gl-container canvas", timeout=120_000)
        tab.wait_for_timeout(2_000)
        tab.screenshot(path=PICTURE, timeout=120_000)


if __name__ == "__main__":
    main()
