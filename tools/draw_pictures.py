"""Draw the pictures of the README and the tutorial again, as crops of the demo's report.

It needs the extra `test`, and Chromium: the system's, or the one from `playwright install chromium`.
"""

import io
import shutil
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import Page, sync_playwright

import streambppm
from streambppm.runtime.demo import demo_log

DOCS = Path(__file__).parents[1] / "docs"
WIDTH, SCALE = 1072, 1.25
# For each picture, the sections whose heading and answer it shows, and the titles of its figures.
# Tables are cut off after four rows.
PICTURES = {
    "demo.png": ([], ["The whole network", "Expected wait", "Who contacts whom"]),
    "pictures/verdict.png": (["verdict"], ["Against the baselines"]),
    "pictures/counts.png": (["volumes"], ["The whole network"]),
    "pictures/groups.png": (["groups"], ["Blocks", "Who contacts whom", "Blocks over time"]),
}
KEEP_ONLY = """([sections, titles]) => {
    const heads = sections.flatMap(id => [...document.querySelectorAll(`#${id} > :is(h2, .answer)`)]);
    const captions = [...document.querySelectorAll("h3")];
    const parts = document.querySelector(".parts");
    const figures = titles.map(title => captions.find(h => h.textContent == title).closest("figure"));
    parts.replaceChildren(...figures);
    parts.querySelectorAll("tbody tr:nth-child(n + 5)").forEach(row => row.remove());
    const section = document.createElement("div");
    section.append(...heads, parts);
    document.querySelector("main").replaceChildren(section);
    document.querySelector("main").style.padding = "12px 16px";
}"""


def crop(page: Page, report: Path, sections: list[str], titles: list[str]) -> Image.Image:
    page.goto(report.as_uri())
    page.evaluate(KEEP_ONLY, [sections, titles])
    picture = Image.open(io.BytesIO(page.locator("main").screenshot())).convert("RGB")
    # A palette makes the file several times smaller.
    return picture.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=1, dither=Image.Dither.NONE)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        report = streambppm.write_report(streambppm.replay(demo_log(0), folder).folder)
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"),
            args=["--disable-background-networking", "--disable-component-update"],
        )
        page = browser.new_page(viewport={"width": WIDTH, "height": 900}, device_scale_factor=SCALE)
        for name, (sections, titles) in PICTURES.items():
            crop(page, report, sections, titles).save(DOCS / name, optimize=True)
            print(DOCS / name)


if __name__ == "__main__":
    main()
