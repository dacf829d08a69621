"""Make the pictures of docs/workbench.md, by doing the whole job on the airports in a real Chromium.

Run it as `python docs/images/workbench.py`. The learner's questions are answered from the fixture's truth. The pictures
look best with the fonts Inter and JetBrains Mono installed.
"""

import csv
import gzip
import re
import shutil
import tempfile
import threading
from collections import defaultdict
from pathlib import Path

import pyoxigraph as ox
from playwright.sync_api import Locator, Page, expect, sync_playwright

from sparqlink.server.isolation.engine import ServedEngine
from sparqlink.server.serving import Server, listen
from sparqlink.server.settings import Settings

IMAGES = Path(__file__).parent
AIRPORTS = IMAGES.parents[1] / "fixtures" / "airports"
TABLES = {
    "vega": ["id", "name", "city", "latitude", "longitude"],
    "airportsdata": ["id", "airport", "town", "lat", "lon"],
}
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


def main() -> None:
    expect.set_options(timeout=180_000)
    with tempfile.TemporaryDirectory() as folder, listen("127.0.0.1", 7878) as listener, sync_playwright() as driver:
        engine = ServedEngine(Path(folder, "kg"))
        server = Server(engine, [], Settings(), listener)
        (serving := threading.Thread(target=server.run)).start()
        try:
            browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
            page = browser.new_page(viewport={"width": 1360, "height": 900}, device_scale_factor=1.25)
            page.goto(server.url)
            add_files(page, [as_table(name, Path(folder)) for name in TABLES])
            learn(page)
            look_at_results(page)
        finally:
            for ending in (server.stop, serving.join, server.close, engine.close):
                ending()


def add_files(page: Page, files: list[Path]) -> None:
    page.get_by_label("Files to add").set_input_files(files)
    cards = [page.get_by_role("region", name=file.name) for file in files]
    for card in cards:
        expect(button(card, "Add to the store")).to_be_enabled()
    picture(page, "data", whole=True)
    for card in cards:
        button(card, "Add to the store").click()
        expect(card).to_have_count(0)


def learn(page: Page) -> None:
    truth = {(number(link.subject), number(link.object)) for link in triples("truth.nt.gz")}
    page.get_by_role("link", name="Link them").click()
    for side, name in zip(("Source", "Target"), TABLES, strict=True):
        page.get_by_label(f"{side} graph").select_option(f"urn:data:{name}")
    button(page, "Learn the rule").click(timeout=180_000)
    learned, asked = page.get_by_text("What was learned"), 0
    while True:
        expect(page.get_by_text(f"Question {(asked := asked + 1)} of").or_(learned)).to_be_visible()
        if learned.count():
            break
        if asked == 3:
            picture(page, "learning", height=560)
        pair = tuple(iri.rpartition("/")[2] for iri in page.locator(".comparison .iri").all_inner_texts())
        page.keyboard.press("y" if pair in truth else "n")
    expect(page.get_by_role("status")).to_contain_text("links")
    picture(page, "builder", whole=True)
    page.get_by_label("Review below score").fill("0.5")
    button(page, "Save and run").click()
    button(page.get_by_role("dialog"), "Save").click()


def look_at_results(page: Page) -> None:
    expect(page.get_by_text("History")).to_be_visible()
    picture(page, "jobs", height=760)
    page.get_by_role("link", name="Review them").click()
    for place in range(1, 200):
        expect(page.get_by_role("status")).to_contain_text(f"Pair {place} of")
        if page.get_by_role("row", name="Compare").filter(has_text=re.compile(r"\d\.\d{3}")).count():
            break
        page.keyboard.press("j")
    expect(page.locator(".measured").first).to_be_visible()
    picture(page, "review", whole=True)
    word = page.locator(".comparison .literal").first.inner_text().split()[0]
    page.get_by_role("link", name="Compare").first.click()
    page.get_by_label("Compare it with").fill(word)
    expect(page.get_by_text("Why they are not linked")).to_be_visible()
    picture(page, "lookup", whole=True)
    page.get_by_role("link", name="Query").click()
    button(page, "Link by similar names").click()
    expect(page.get_by_role("status")).to_contain_text("rows")
    picture(page, "query")


def button(within: Page | Locator, name: str) -> Locator:
    return within.get_by_role("button", name=name)


def picture(page: Page, name: str, height: int = 900, *, whole: bool = False) -> None:
    page.mouse.move(0, 0)
    page.wait_for_timeout(1000)
    area = None if whole else {"x": 0, "y": 0, "width": 1360, "height": height}
    page.screenshot(path=IMAGES / f"{name}.png", full_page=whole, clip=area)


def as_table(name: str, folder: Path) -> Path:
    rows = defaultdict(dict)
    for triple in triples(f"{name}.ttl.gz"):
        rows[number(triple.subject)][triple.predicate.value.replace("#", "/").rpartition("/")[2]] = triple.object.value
    with (file := folder / f"{name}.csv").open("w", encoding="utf-8", newline="") as output:
        body = ([id, *map(row.get, ("label", "addressLocality", "lat", "long"))] for id, row in rows.items())
        csv.writer(output).writerows([TABLES[name], *body])
    return file


def triples(name: str) -> list[ox.Quad]:
    return list(ox.parse(gzip.decompress((AIRPORTS / name).read_bytes()), ox.RdfFormat.TURTLE))


def number(airport: ox.NamedNode) -> str:
    return airport.value.rpartition(":")[2]


if __name__ == "__main__":
    main()
