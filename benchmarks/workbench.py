"""The workbench in a real Chromium, from the upload of two files to the download of one with its matches.

    python benchmarks/workbench.py FOLDER --size 1000000

The data is that of scaling.py, and FOLDER keeps it between runs. Each step prints the time from the click or key to the
result on the page, and the longest stretch in which the page waited for the server and showed no progress.
"""

import argparse
import os
import re
import shutil
import statistics
import tempfile
import time
from pathlib import Path

from playwright.sync_api import expect, sync_playwright
from scaling import write_sides
from server import memory, serving

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
PATIENCE = 900_000
METER = """
const plainFetch = fetch;
let [open, since] = [0, performance.now()];
Object.assign(window, { silent: 0, began: 0 });
window.fetch = (...request) => (open++, plainFetch(...request).finally(() => open--));
for (const type of ["keydown", "click", "input"]) addEventListener(type, () => (began = performance.now()), true);
setInterval(() => {
  const signs = [...document.querySelectorAll("progress, .spinner")];
  if (!open || signs.some((each) => each.checkVisibility({ opacityProperty: true }))) since = performance.now();
  silent = Math.max(silent, performance.now() - since);
}, 20);
window.shown = (selector, pattern) => {
  const holds = [...document.querySelectorAll(selector)].some((each) => RegExp(pattern).test(each.textContent));
  return holds && { took: performance.now() - began };
};
"""


class Steps:
    def __init__(self, page):
        self.page = page

    def press(self, name):
        self.page.get_by_role("button", name=name).last.click()

    def follow(self, name):
        self.page.get_by_role("link", name=name).click()

    def until(self, selector, pattern="."):
        """Wait for a text, and give the seconds since the last click or key."""
        found = self.page.wait_for_function("each => shown(...each)", arg=[selector, pattern], polling=10)
        return found.json_value()["took"] / 1000

    def report(self, step, *seconds):
        silent = self.page.evaluate("[silent, (silent = 0)][0]") / 1000
        spread = f"first {seconds[0]:.2f}, slowest of the others {max(seconds[1:]):.2f}" if seconds[1:] else ""
        print(
            f"{step:24} {statistics.median(seconds):7.2f} s   without progress {silent:4.2f} s   {spread}", flush=True
        )


def add_files(steps):
    page, began = steps.page, time.perf_counter()
    page.get_by_label("Files to add").set_input_files(["a.csv", "b.csv"])
    buttons = [page.get_by_role("region", name=f"{side}.csv").get_by_role("button", name="Add to") for side in "ab"]
    for button in buttons:
        expect(button).to_be_enabled()
    steps.report("upload and check", time.perf_counter() - began)
    for button in buttons:
        button.click()
    steps.report("add to the store", steps.until(".stored", "a.csv.*b.csv"))


def build(steps):
    steps.follow("Link them")
    steps.report("suggest properties", steps.until(".pairs"))
    for box in steps.page.get_by_role("group").get_by_role("checkbox").all():
        box.check()
    steps.page.get_by_label("Half at km").fill("0.5")
    steps.page.get_by_label("Link from score").fill("0.7")
    steps.page.get_by_label("Review below score").fill("0.8")
    steps.report("preview", steps.until(".preview [aria-busy=false] h2", "to review"))
    steps.press("Save and run")
    steps.press(re.compile("^Save$"))
    steps.report("save and run", steps.until(".runs"))
    print("  ", *steps.page.locator(".figure").all_inner_texts()[:2], "(links, and pairs to review)")


def review(steps):
    def key(name, pattern, selector="h2"):
        steps.page.keyboard.press(name)
        seconds = steps.until(selector, pattern)
        steps.page.wait_for_timeout(100 if name == "j" else 500)  # as a very quick reviewer would
        return seconds

    def search(label, text, selector, pattern):
        steps.page.get_by_label(label).fill(text)
        return steps.until(selector, pattern)

    steps.follow("Review them")
    steps.report("open Review", steps.until("h2", "Pair 1 of"))
    steps.report("explain a pair", steps.until(".measured"))
    steps.report("next pair", *(key("j", f"Pair {at} of") for at in range(2, 47)))
    steps.report("decide", *(key("ar"[at % 2], f"^Decided{at}$", ".tabs button") for at in range(1, 21)))
    steps.report("undo", *(key("u", f"^Decided{at}$", ".tabs button") for at in range(19, 14, -1)))
    names = steps.page.locator(".queue .entry > :nth-child(2)").all_inner_texts()[20:30]
    steps.report(
        "search the queue", *(search("Search", name, ".queue:not(:has(:nth-child(40)))", name) for name in names)
    )
    search("Search", "", ".side h2", "Best first")
    steps.page.locator(".tabs").get_by_role("button", name="Links").click()
    steps.report("list the links", steps.until(".side h2", "Weakest first"))
    steps.follow("Look up")
    steps.report("find a record", *(search("Find a record", name, ".hits", name) for name in names))
    steps.press(names[-1])
    steps.report("show it", steps.until("main table"))


def download(steps):
    steps.follow("Jobs")
    steps.report("open Jobs", steps.until(".runs"))
    steps.press("Download")
    steps.page.get_by_label("Format").select_option("csv")
    with steps.page.expect_download() as saved:
        began = time.perf_counter()
        steps.press("Download")
    lines = saved.value.path().read_bytes().count(b"\n")
    steps.report(f"download {lines - 1:,} rows", time.perf_counter() - began)


def learn(steps):
    steps.follow("Rule builder")
    steps.press("Learn the rule")
    steps.report("first question", steps.until(".question", "Question 1 "))
    steps.page.keyboard.press("s")
    steps.report("next question", steps.until(".question", "Question 2 "))
    steps.press("Enough")
    steps.report("show the learned rule", steps.until(".learned"))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--size", type=int, default=200_000)
    options = parser.parse_args()
    options.folder.mkdir(exist_ok=True)
    os.chdir(options.folder)
    if not Path("b.csv").exists():
        write_sides(options.size)
    expect.set_options(timeout=PATIENCE)
    with (
        tempfile.TemporaryDirectory(dir=".") as store,
        serving("--store", store) as (address, server),
        sync_playwright() as driver,
    ):
        page = driver.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET).new_page(bypass_csp=True)
        page.set_default_timeout(PATIENCE)
        page.add_init_script(METER)
        page.goto(f"http://{address}")
        add_files(steps := Steps(page))
        build(steps)
        review(steps)
        download(steps)
        print(f"The server holds {memory(server) / 1e9:.1f} GB.", flush=True)
        learn(steps)


if __name__ == "__main__":
    main()
