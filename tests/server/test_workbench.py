"""The pages, in a real Chromium."""

import csv
import os
import shutil

import pytest

from sparqlink.jobs import Job, materialize

playwright = pytest.importorskip("playwright.sync_api", reason="the browser tests need `pip install playwright`")
expect = playwright.expect
expect.set_options(timeout=20_000)

MARKUP = '=1+1 <img src=x onerror=alert(1)> " } ; DROP ALL #\ttab\nline'
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    path = os.environ.get("SPARQLINK_CHROMIUM") or next(filter(None, map(shutil.which, names)), None)
    if not path:
        pytest.skip("the browser tests need Chromium: put it on PATH, or its path in SPARQLINK_CHROMIUM")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture
def visit(serve, browser):
    """Open a page. No test may see a script fail, markup from the data take effect, or another host asked."""
    context, faults = browser.new_context(), []

    def visit(client, place=""):
        page = context.new_page()
        page.on("pageerror", faults.append)
        page.on("dialog", faults.append)
        page.on("console", lambda message: "Content Security" in message.text and faults.append(message.text))
        page.on("request", lambda sent: (client.url not in sent.url or sent.url.endswith("/x")) and faults.append(sent))
        page.goto(f"{client.url}/#{place}")
        return page

    yield visit
    context.close()
    assert faults == []


def button(page, name):
    return page.get_by_role("button", name=name)


def run(page, text):
    page.get_by_label("SPARQL query").fill(text)
    page.keyboard.press("Control+Enter")


def test_a_newcomer_fills_an_empty_store_and_links_it_from_the_examples(serve, visit):
    page = visit(serve(data=None))
    expect(page.get_by_text("The store is empty")).to_be_visible()
    button(page, "Add two small graphs").click()
    button(page, "Run").click()
    button(page, "Link by similar names").click()
    expect(page.get_by_role("row", name="Düsseldorf DUSSELDORF")).to_be_visible()
    button(page, "Show plan").click()
    expect(page.locator(".plan")).to_contain_text("trigram")
    page.get_by_role("link", name="Jobs").click()
    expect(page.get_by_text("No jobs yet")).to_be_visible()


def test_an_error_is_marked_at_its_line_and_completion_mends_it(client, visit):
    page = visit(client)
    run(page, 'SELECT * {\n  BIND ("🙂" AS ?a) BIND (link:levenstein(?a, "b") AS ?d)\n}')
    expect(page.get_by_role("alert")).to_contain_text("link:levenshtein")
    expect(page.locator(".line.wrong .wrong-token")).to_have_text("link:levenstein")
    button(page, "Go to line 2").click()
    for _ in "link:levenstein":
        page.keyboard.press("Delete")
    page.keyboard.type("link:lev\n")
    page.keyboard.press("Control+Enter")
    expect(page.get_by_role("row", name="🙂 1")).to_be_visible()
    expect(page.locator(".wrong")).to_have_count(0)


def test_labels_stay_text_in_the_table_and_in_downloads(client, visit):
    page = visit(client)
    run(page, "SELECT ?label { GRAPH <urn:atlas> { <urn:atlas:markup> rdfs:label ?label } }")
    expect(page.get_by_role("cell")).to_have_text(MARKUP)
    files = {}
    for name in ("CSV", "JSON"):
        with page.expect_download() as download:
            button(page, f"Download {name}").click()
        files[name] = download.value.path().read_text("utf-8-sig")
    assert list(csv.reader(files["CSV"].splitlines(keepends=True))) == [["label"], [f"'{MARKUP}"]]
    assert '"value":"=1+1 <img' in files["JSON"]


def test_the_jobs_page_shows_the_scores_and_follows_a_run_and_a_failure(serve, job, visit, tmp_path):
    extra = tmp_path / "extra.nt"
    extra.write_text("<urn:s> <urn:p> <urn:o> .")
    client = serve(Job(job.graph, job.query, accept=job.accept, input=[{"file": str(extra), "graph": "urn:extra"}]))
    page = visit(client, "jobs")
    expect(page.get_by_role("img", name="5 scores")).to_contain_text("accept 0.905")
    expect(page.locator(".bar.caution")).to_have_count(2)
    client.update("DELETE WHERE { GRAPH <urn:atlas> { <urn:atlas:oslo> ?p ?o } }")
    button(page, "Run now").click()
    expect(page.locator(".bar.removed")).to_have_count(1)
    extra.write_text("broken")
    button(page, "Run now").click()
    expect(page.get_by_role("alert")).to_contain_text("extra.nt")
    expect(page.locator(".runs .badge")).to_have_text(["Failed", "Completed", "Completed"])


def test_pairs_are_accepted_rejected_and_undone_from_the_keyboard(serve, job, visit):
    client = serve(job)
    page = visit(client, "review")
    expect(page.locator("tbody tr").first.locator("mark")).to_have_text(["C", "K"])
    for key, place, name in [
        ("j", "2 of 3", "Marseilles"),
        ("a", "2 of 2", "Malmö"),
        ("r", "1 of 1", "Kopenhagen"),
        ("u", "2 of 2", "Malmö"),
        ("k", "1 of 2", "Kopenhagen"),
        ("r", "1 of 1", "Malmö"),
    ]:
        page.keyboard.press(key)
        expect(page.get_by_role("status")).to_have_text(f"Pair {place}")
        expect(page.locator(".comparison")).to_contain_text(name)
    made = {each["source"]: each["decision"] for each in client.get("/api/decisions?graph=urn:links").json()}
    assert made == {"urn:atlas:marseille": "accept", "urn:atlas:copenhagen": "reject"}
    page.keyboard.press("a")
    expect(page.get_by_text("Nothing waits for review")).to_be_visible()
    page.reload()
    page.get_by_role("row", name="Rejected").get_by_role("button").click()
    expect(page.locator(".comparison")).to_contain_text("Kopenhagen")


def test_labels_stay_text_under_review_and_a_read_only_server_offers_no_decision(serve, job, visit):
    page = visit(serve(Job(job.graph, job.query, accept=0.999), read_only=True), "review")
    expect(page.locator(".comparison .literal").first).to_have_text(MARKUP)
    expect(page.locator("mark")).to_have_text(["1", "2"])
    expect(button(page, "Accept")).to_be_disabled()


def test_a_write_asks_for_the_token_until_it_is_right(serve, visit):
    client = serve(token="sesame")
    page = visit(client)
    run(page, "CLEAR GRAPH <urn:atlas>")
    for token, outcome in [("barley", "That token was refused"), ("sesame", "The store is updated")]:
        page.get_by_role("textbox", name="Token").fill(token)
        page.keyboard.press("Enter")
        expect(page.get_by_text(outcome)).to_be_visible()
    assert client.size("urn:atlas") == 0


def test_the_builder_previews_exactly_the_links_of_the_job_that_it_writes(client, visit):
    page = visit(client, "builder")
    names = page.get_by_role("group", name="label ↔ name")
    expect(names).to_be_visible()
    for box in page.get_by_role("checkbox").all():
        box.uncheck()
    expect(page.get_by_text("The links appear here")).to_be_visible()
    names.get_by_role("checkbox").check()
    names.get_by_label("Measure").select_option("levenshteinSimilarity")
    names.get_by_label("Cleaning").select_option("none")
    page.get_by_label("Link from score").fill("0.85")
    page.get_by_label("Review below score").fill("0.95")
    expect(page.get_by_role("status")).to_have_text("2 links, 2 to review")
    expect(page.get_by_role("row", name="0.900 Copenhagen Kopenhagen")).to_be_visible()
    with page.expect_download() as download:
        button(page, "Download the job").click()
    report = materialize(client.engine, Job.from_file(download.value.path()), client.engine.execution())
    assert (report.graph, report.links, report.review) == ("urn:links:atlas-timetable", 2, 2)
    button(page, "Open as a query").click()
    button(page, "Run").click()
    expect(page.get_by_role("status")).to_contain_text("4 rows")


def test_the_theme_follows_the_system_until_it_is_switched(client, visit):
    page = visit(client)
    page.emulate_media(color_scheme="dark")
    expect(page.locator("body")).to_have_css("background-color", "rgb(15, 19, 22)")
    button(page, "light and dark").click()
    page.reload()
    expect(page.locator("body")).to_have_css("background-color", "rgb(245, 246, 247)")


def test_a_real_page_of_another_origin_cannot_write(serve, browser):
    ours, other = serve(), serve(data=None)
    page = browser.new_page(bypass_csp=True)
    page.goto(f"{other.url}/health")
    with page.expect_response(f"{ours.url}/update") as answer:
        page.set_content(f'<form method=post action="{ours.url}/update"><input name=update value="DROP ALL"></form>')
        page.locator("input").press("Enter")
    assert (answer.value.status, ours.size("urn:atlas")) == (403, 21)
    page.close()
