"""The pages, in a real Chromium."""

import csv
import io
import os
import random
import re
import shutil

import pytest

from sparqlink.jobs.backup import backup
from sparqlink.jobs.job import Job
from sparqlink.jobs.run import materialize
from sparqlink.prefixes import COLUMN
from tests.learning.test_relations import network

playwright = pytest.importorskip("playwright.sync_api", reason="the browser tests need `pip install playwright`")
expect = playwright.expect
PATIENCE = 120_000  # milliseconds; a first run compiles indexes
expect.set_options(timeout=PATIENCE)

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
    context, faults = browser.new_context(reduced_motion="reduce"), []

    def visit(client, place=""):
        page = context.new_page()
        page.set_default_timeout(PATIENCE)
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


def dialog(page, name):
    """Press a button of the open dialog, and wait for that to close."""
    button(page.get_by_role("dialog"), name).click()
    expect(page.get_by_role("dialog")).to_have_count(0)


def as_file(name, rows):
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return {"name": name, "mimeType": "text/csv", "buffer": text.getvalue().encode()}


def download(page, kind, format="CSV"):
    button(page, "Download").click()
    page.get_by_role("radio", name=kind).check()
    page.get_by_label("Format").select_option(label=format)
    with page.expect_download() as saved:
        dialog(page, "Download")
    return saved.value.suggested_filename, saved.value.path().read_text("utf-8-sig")


def two_tables():
    """Customer cN is firm fN, mistyped, for N below 50. Ten more of each have no partner."""
    chance = random.Random(1)

    def word():
        return "".join(chance.choice("bdfgklmnprstv") + chance.choice("aeiou") for _ in range(4)).title()

    things = [(f"{word()} {word()}", word(), str(chance.randrange(10000, 99999))) for _ in range(70)]
    customers = [(n % 7, f"c{n}", *things[n]) for n in range(60)]
    firms = [(f"f{n}", things[n][0][:-1] + "x", *things[n][1:]) for n in [*range(50), *range(60, 70)]]
    chance.shuffle(firms)
    return [("desk", "customer", "name", "town", "zip"), *customers], [("id", "company", "city", "postcode"), *firms]


@pytest.mark.filterwarnings("ignore::sparqlink.SparqlinkWarning")
def test_two_files_become_a_table_with_its_matches_and_a_backup_holds_it_all(serve, visit, tmp_path):
    customers, firms = two_tables()
    client = serve(data=None, store=tmp_path / "kg", token="sesame")
    page = visit(client)
    page.get_by_label("Files to add").set_input_files(
        [as_file("customers.csv", customers), as_file("firms.csv", firms)]
    )
    page.get_by_role("textbox", name="Token").fill("sesame")  # once, for all that follows
    page.keyboard.press("Enter")
    card = page.get_by_role("region", name="customers.csv")
    expect(card).to_contain_text("the first column, desk, repeats", ignore_case=True)
    card.get_by_role("combobox", name=re.compile("^Id")).select_option("customer")
    expect(card.get_by_text("c0", exact=True)).to_have_class(re.compile("iri"))
    expect(card.get_by_label("Type of zip")).to_have_value("number")
    card.get_by_label("Type of zip").select_option("text")
    expect(button(card, "Add to the store")).to_be_enabled()
    page.reload()
    expect(card.get_by_label("Type of zip")).to_have_value("text")
    expect(page.get_by_role("region", name="firms.csv").get_by_label("Type of city")).to_be_visible()
    for name in ("customers.csv", "firms.csv"):
        graph = page.get_by_role("region", name=name).get_by_label("Graph")
        graph.fill(f"{graph.input_value()} ")  # the click that ends the typing counts
        button(page.get_by_role("region", name=name), "Add to the store").click()
        expect(page.get_by_role("row", name=name)).to_be_visible()
    assert client.rows("SELECT (DATATYPE(?z) AS ?t) { GRAPH ?g { <urn:data:customers/c0> col:zip ?z } }") == [
        ("http://www.w3.org/2001/XMLSchema#string",)
    ]

    page.get_by_role("link", name="Link them").click()
    button(page, "Learn the rule").click()
    asked = []
    for number in (1, 2, 3, 4):
        expect(page.get_by_role("status")).to_contain_text(f"Question {number} of")
        asked.append([iri.rpartition("/")[2] for iri in page.locator(".comparison .iri").all_inner_texts()])
        page.keyboard.press("y" if asked[-1][0][1:] == asked[-1][1][1:] else "n")
        if number == 2:
            expect(page.get_by_role("status")).to_contain_text("Question 3 of")
            page.reload()
    button(page, "Back").click()
    expect(page.get_by_role("status")).to_contain_text("Question 4 of")
    expect(page.locator(".comparison")).to_contain_text(asked[-1][1])
    button(page, "Enough").click()
    expect(page.get_by_text("What was learned")).to_be_visible()
    page.reload()
    expect(page.get_by_text("Learned from 3 answers")).to_be_visible()
    expect(page.get_by_role("status")).to_have_text("50 links")
    expect(page.get_by_role("row", name=re.compile(r"name ~ company \w+ \+\d"))).to_be_visible()
    button(page, "Save and run").click()
    dialog(page, "Save")
    expect(page.locator(".figure").first).to_have_text("50")

    expect(page.get_by_text("3 decisions made")).to_be_visible()

    name, text = download(page, "customers.csv with its matches")
    rows = list(csv.DictReader(io.StringIO(text)))
    assert name == "customers-matched.csv"
    assert [(row["customer"], row["name"]) for row in rows] == [row[1:3] for row in customers[1:]]
    assert [row["match"] for row in rows] == [f"urn:data:firms/f{n}" for n in range(50)] + [""] * 10
    assert len(download(page, "Merged records")[1].splitlines()) == 1 + 70
    assert download(page, "All links", "N-Triples")[1].count("sameAs") == 50

    page.get_by_role("link", name="Data").click()
    page.get_by_label("New version of firms.csv").set_input_files(
        as_file("firms.csv", [r for r in firms if r[0] != "f49"])
    )
    expect(page.get_by_text("1 record of urn:data:firms gone")).to_be_visible()
    button(page, "Replace the data").click()
    expect(page.get_by_role("row", name=re.compile("^firms.csv .* urn:data:firms 177"))).to_be_visible()
    page.get_by_role("link", name="Jobs").click()
    expect(page.locator(".figure").first).to_have_text("49")
    page.close()

    backup(client.engine, tmp_path / "copy")
    page = visit(serve(data=None, store=tmp_path / "copy"), "jobs")
    expect(button(page, "Run now")).to_be_enabled()
    assert download(page, "firms.csv with its matches")[1].count("urn:data:customers/") == 49


def test_a_dropped_file_that_cannot_be_read_says_why_and_its_cells_stay_text(serve, visit):
    page = visit(serve(data=None))
    expect(page.get_by_text("Drop two files")).to_be_visible()
    drop = """(files) => {
        const dataTransfer = new DataTransfer();
        for (const [name, text] of files) dataTransfer.items.add(new File([text], name));
        dispatchEvent(new DragEvent("drop", { dataTransfer }));
    }"""
    table = as_file("", [("id", "constructor", "<img src=x>"), (1, "", MARKUP)])["buffer"].decode()
    page.evaluate(drop, [("broken.ttl", "<urn:a> <urn:b> ;"), ("<img src=x>.csv", table)])
    broken = page.get_by_role("region", name="broken.ttl")
    expect(broken.get_by_role("alert")).to_contain_text(re.compile(r"^broken.ttl, line 1"))
    expect(button(broken, "Add to the store")).to_be_disabled()
    expect(page.get_by_role("cell")).to_have_text(["1", "", MARKUP])
    page.get_by_label("Type of _img_src_x_").select_option("number")
    expect(page.get_by_role("alert").last).to_contain_text("is not of the type number")
    button(page, "Reset the id and types").click()
    page.get_by_role("region", name=".csv").get_by_text("More reading options").click()
    page.get_by_label("Split a column").last.fill("_img_src_x_ = #")
    page.keyboard.press("Enter")
    expect(page.get_by_role("cell").last).to_contain_text("DROP ALL; tab")
    button(broken, "Discard").click()
    expect(page.get_by_role("alert")).to_have_count(0)


def test_a_rule_of_ones_own_is_saved_scheduled_edited_and_retired(client, visit):
    page = visit(client, "builder")
    expect(page.get_by_role("checkbox").first).to_be_visible()
    for box in page.get_by_role("checkbox").all():
        box.uncheck()
    page.get_by_label("Source property").select_option(label="country")
    page.get_by_label("Target property").select_option(label="name")
    button(page, "Add pair").click()
    page.get_by_role("group", name="country ↔ name").get_by_label("Measure").select_option(label="Jaro-Winkler")
    page.get_by_label("Link from score").fill("0.05")
    expect(page.get_by_role("status")).to_have_text("5 links")
    page.reload()
    expect(page.get_by_role("status")).to_have_text("5 links")
    button(page, "Save and run").click()
    page.get_by_label("Graph for the links").fill("urn:atlas")
    button(page.get_by_role("dialog"), "Save").click()
    expect(page.get_by_role("alert")).to_contain_text("holds data that this job did not write")
    page.get_by_label("Graph for the links").fill("urn:mine")
    dialog(page, "Save")
    expect(page.locator(".figure").first).to_have_text("5")

    button(page, "Schedule").click()
    page.get_by_label("Run it").select_option(label="Every night at 2:00")
    page.get_by_label("Time zone").fill("Europe/Oslo")
    dialog(page, "Save")
    expect(page.get_by_text("every night at 2:00 (Europe/Oslo)")).to_be_visible()
    button(page, "Edit").click()
    dialog(page, "Open in the rule builder")
    page.get_by_label("Review below score").fill("1")
    button(page, "Save and run").click()
    dialog(page, "Save")
    expect(page.locator(".figure").nth(1)).to_have_text("5")
    expect(page.get_by_text("every night at 2:00 (Europe/Oslo)")).to_be_visible()

    button(page, "Edit").click()
    text = page.get_by_label("The job's file")
    good = text.input_value()
    text.fill(f'query_file = "elsewhere.rq"\n{good}')
    button(page, "Save and run").click()
    expect(page.get_by_role("alert")).to_contain_text("may read no file")
    text.fill(good.replace("accept = 1.0", ""))
    dialog(page, "Save and run")
    expect(page.locator(".figure").first).to_have_text("5")
    button(page, "Retire").click()
    expect(page.get_by_role("dialog")).to_contain_text("5 links and 0 pairs to review deleted")
    verdict = {"source": "urn:atlas:oslo", "target": "urn:atlas:oslo2", "decision": "reject"}
    client.post("/api/decisions", json={"graph": "urn:mine", **verdict}).raise_for_status()
    button(page.get_by_role("dialog"), "Retire").click()
    expect(page.get_by_role("dialog")).to_contain_text("Something has changed meanwhile")
    page.get_by_label("Delete its 1 decision too").check()
    dialog(page, "Retire")
    expect(page.get_by_text("No jobs yet")).to_be_visible()
    expect(page.get_by_role("note")).to_contain_text(re.compile("^Done: .*5 links.*1 decision deleted"))
    assert client.size("urn:mine") == client.size("urn:mine/decisions") == 0
    page.get_by_role("link", name="Build a rule").click()
    button(page, "Save and run").click()
    expect(page.get_by_role("dialog")).to_contain_text("This makes a new job")
    expect(page.get_by_label("Run it")).to_be_visible()


def test_two_windows_never_overwrite_each_others_rule_unasked(client, visit):
    first, second = pages = visit(client, "builder"), visit(client, "builder")
    for page in pages:
        expect(page.get_by_role("status")).to_contain_text("link")
    first.get_by_label("Weight").first.fill("0")
    expect(first.get_by_role("alert")).to_contain_text("positive numbers")
    first.get_by_label("Weight").first.fill("3")
    button(first, "Save and run").click()
    dialog(first, "Save")
    second.get_by_label("Link from score").fill("0.5")
    button(second, "Show that rule").click()
    expect(second.get_by_label("Weight").first).to_have_value("3")

    button(first, "Edit").click()
    text = first.get_by_label("The job's file")
    text.fill("accept = 0.99\n" + text.input_value())
    second.get_by_label("Link from score").fill("0.5")
    button(second, "Save and run").click()
    dialog(second, "Save")
    button(first.get_by_role("dialog"), "Save and run").click()
    expect(first.get_by_role("alert")).to_contain_text("changed or retired since you opened it")

    file = client.get("/api/jobs/file?graph=urn:links:atlas-timetable").json()["text"]
    client.post("/api/jobs/save", json={"text": file.replace(">= 0.5", ">= 0.7"), "replace": True}).raise_for_status()
    second.get_by_role("link", name="Rule builder").click()
    button(second, "Save and run").click()
    expect(second.get_by_role("dialog")).to_contain_text("has been changed since it was opened here")
    second.get_by_label("Overwrite its rule").check()
    dialog(second, "Save")
    assert client.get("/api/jobs/file?graph=urn:links:atlas-timetable").json()["text"] == file


def test_the_learner_is_steered_and_any_two_columns_are_a_position(client, visit):
    page = visit(client, "builder")
    page.get_by_text("Steer the learner").click()
    page.get_by_label("Compare only").fill("label=name:organisation")
    button(page, "Learn the rule").click()
    button(page, "Enough").click()
    expect(page.locator(".learned tbody tr")).to_have_text([re.compile("^label ~ nameorganisation")])
    button(page, "Compare positions").click()
    for choice in page.get_by_role("dialog").get_by_role("combobox").all():
        choice.select_option(index=1)
    dialog(page, "Add")
    expect(page.get_by_role("status")).to_contain_text("link")
    expect(page.locator(".preview [aria-busy=true]")).to_have_count(0)
    button(page, "Open as a query").click()
    expect(page.get_by_label("SPARQL query")).to_have_value(re.compile("link:haversine"))


def load(client, graph, rows):
    content = as_file("", rows)["buffer"]
    client.put(
        "/store", params={"graph": graph}, content=content, headers={"Content-Type": "text/csv"}
    ).raise_for_status()


def test_a_learned_filter_stays_in_sight_and_in_force_until_it_is_unticked(serve, visit):
    client, (_, firms) = serve(data=None), two_tables()
    for graph in ("urn:a", "urn:b"):
        load(client, graph, firms)
    (found,) = client.get("/workbench/suggestions", params={"source": "urn:a", "target": "urn:b"}).json()["classes"]
    first, *others = (pair["comparison"] for pair in found["pairs"])
    rule = {"threshold": 0.9, "cardinality": "many-to-many", "blocks": [{"comparisons": [first], "floor": None}]}
    pairs = [{"comparison": each, "used": each is first} for each in (first, *others)]
    draft = {"rule": found["rule"] | rule, "pairs": pairs}
    client.post("/workbench/draft", json={"source": "urn:a", "target": "urn:b", "version": 0, "draft": draft})
    page = visit(client, "builder")
    page.get_by_label("Link from score").fill("0.05")
    expect(page.get_by_role("note")).to_contain_text("may hide links")
    expect(page.get_by_role("status")).to_have_text("60 links")
    page.get_by_role("checkbox", name="Score only some pairs").uncheck()
    expect(page.get_by_role("status")).to_have_text(re.compile(r"[\d,]{3,} links"))
    expect(page.get_by_role("note")).to_have_count(0)
    page.get_by_label("Weight").first.fill("7")
    page.get_by_role("checkbox").first.uncheck()
    expect(page.get_by_text("The links appear here")).to_be_visible()
    page.get_by_role("link", name="Data").click()
    page.get_by_role("link", name="Rule builder").click()
    page.get_by_role("checkbox").first.check()
    expect(page.get_by_label("Weight").first).to_have_value("7")


def test_several_sources_become_one_set_of_entities(serve, visit):
    client, (customers, firms) = serve(data=None), two_tables()
    load(client, "urn:a", [("id", *customers[0][2:]), *(row[1:] for row in customers[1:])])
    load(client, "urn:b", firms)
    load(client, "urn:c", [("id", "title", "place", "code"), *(row[1:] for row in customers[1:21])])
    page = visit(client, "builder")
    button(page, "Several sources").click()
    expect(page.get_by_role("group", name="name ↔ company ↔ title")).to_be_visible()
    expect(page.get_by_role("status")).to_have_text("90 links")
    button(page, "Learn the rule").click()
    button(page, "Enough").click()
    expect(page.get_by_text("What was learned")).to_be_visible()
    page.reload()
    expect(page.get_by_role("status")).to_have_text("90 links")
    button(page, "Save and run").click()
    dialog(page, "Save")
    expect(page.locator(".figure").first).to_have_text("90")
    assert len(download(page, "Merged records")[1].splitlines()) == 1 + 70
    button(page, "Edit").click()
    dialog(page, "Open in the rule builder")
    expect(page.get_by_role("checkbox", name="urn:c", exact=True)).to_be_checked()


@pytest.mark.filterwarnings("ignore::sparqlink.SparqlinkWarning")
def test_a_rule_that_follows_relations_opens_as_text_and_its_links_show_their_neighbours(serve, visit):
    client, (store, _) = serve(data=None), network()
    for graph in ("urn:a", "urn:b"):
        triples = " ".join(f"{each} ." for each in store.query(f"CONSTRUCT FROM <{graph}> WHERE {{ ?s ?p ?o }}"))
        client.update(f"INSERT DATA {{ GRAPH <{graph}> {{ {triples} }} }}").raise_for_status()
    page = visit(client, "builder")
    button(page, "Learn the rule").click()
    button(page, "Yes").click()
    expect(page.get_by_role("status")).to_contain_text("Question 2")
    button(page, "Enough").click()
    expect(page.get_by_label("The job's file")).to_have_value(re.compile("link:neighbours"))
    dialog(page, "Save and run")
    expect(page.get_by_text("1 decision made")).to_be_visible()
    expect(page.locator(".figure").first).to_have_text("120")
    for place in ("review?view=links", "lookup?iri=urn:a:1&other=urn:b:119"):
        page = visit(client, place)
        expect(page.locator(".neighbours li").first).to_have_text(re.compile("^“[а-я]+” ↔ “[a-z]+”$"))


def test_a_file_that_a_job_reads_is_replaced_only_after_its_losses_are_shown(serve, visit):
    client, rows = serve(data=None), [("id", "name", "town"), (1, "Ann", "Ulm"), (2, "Ann", "Ulm"), (3, "Bo", "Rom")]
    client.put("/api/files?name=a.2026.12.csv", content=as_file("", rows)["buffer"]).raise_for_status()
    query = f"""PREFIX my: <{COLUMN}>
        SELECT * {{ GRAPH <urn:a> {{ ?source my:name ?a . ?target my:name ?b }} FILTER(link:jaro(?a, ?b) > 0.9) }}"""
    text = Job("urn:l", query, input=[{"graph": "urn:a", "file": "files/a.2026.12.csv"}]).to_toml()
    client.post("/api/jobs/save", json={"text": text}).raise_for_status()
    page = visit(client, "data")
    for answer, size in [("Close", 6), ("Replace", 2)]:
        page.get_by_label("New version of").set_input_files(as_file("new.csv", [row[:2] for row in rows[:3]]))
        expect(page.get_by_role("dialog")).to_contain_text(
            re.compile("job urn:l.*1 record of urn:a gone.*of town gone")
        )
        with page.expect_response("**/workbench/overview?"):
            dialog(page, answer)
        assert client.scheduler.wait(30)
        assert (client.size("urn:a"), len(client.get("/api/files").json())) == (size, 1)
    page = visit(client, "review?view=links")
    expect(page.locator(".measured")).to_contain_text('"Ann" ↔ "Ann"')
    button(page, "Download").click()
    with page.expect_download() as saved:
        dialog(page, "Download")
    assert saved.value.suggested_filename == "a.2026.12-matched.xlsx"


def test_any_id_can_be_compared_and_a_file_is_removed_after_a_dry_run(serve, visit):
    client = serve(data=None)
    page = visit(client)
    page.get_by_label("Files to add").set_input_files(
        as_file("a.csv", [("sku", "name"), ("A7", "Nut"), ("B8", "Bolt")])
    )
    page.get_by_label("Rules may compare the ids").check()
    expect(page.get_by_label("Type of sku")).to_be_visible()
    button(page, "Add to the store").click()
    page.get_by_role("link", name="Find its duplicates").click()
    expect(page.get_by_role("group", name="sku ↔ sku")).to_be_visible()
    page.go_back()
    button(page, "Remove").click()
    expect(page.get_by_role("dialog")).to_contain_text("4 triples of urn:data:a deleted")
    dialog(page, "Remove")
    expect(page.get_by_role("note")).to_contain_text("Done: a.csv deleted")
    assert client.size("urn:data:a") == 0


def test_messages_speak_of_the_pages_and_a_double_click_runs_an_update_once(serve, job, visit):
    client = serve(job, max_body=2000)
    page = visit(client, "query")
    page.get_by_label("SPARQL query").fill("INSERT DATA { GRAPH <urn:new> { [] <urn:p> 1 } }")
    button(page, "Run").dblclick(delay=50)
    expect(page.get_by_text("The store is updated")).to_be_visible()
    assert client.size("urn:new") == 1
    run(page, "ASK {}" + " " * 2000)
    expect(page.get_by_role("alert")).to_have_text("The body is larger than 2,000 bytes")
    client.engine.update("INSERT DATA { GRAPH <urn:links> { <urn:s> owl:sameAs <urn:o> } }")
    page.get_by_role("link", name="Jobs").click()
    button(page, "Run now").click()
    expect(page.get_by_role("alert")).to_contain_text("“Run anyway” overwrites the graph")
    expect(page.locator("main")).not_to_contain_text(re.compile("--|sparqlink "))
    button(page, "Run anyway").click()
    expect(page.get_by_role("alert")).to_have_count(0)


def test_every_page_fits_a_phone_and_shows_that_it_waits(serve, job, visit):
    client = serve(job)
    page = visit(client, "data")
    page.set_viewport_size({"width": 360, "height": 700})
    signs = {"Rule builder": ".preview table", "Jobs": ".runs", "Review": ".measured", "Look up": ".empty"}
    for name, sign in (signs | {"Query": ".entry", "Data": ".stored"}).items():
        expect(link := page.get_by_role("link", name=name, exact=True)).to_be_in_viewport(ratio=1)
        link.click()
        expect(page.locator(sign).first).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
    with client.engine.writing():  # which holds up the page
        page.get_by_role("link", name="Review").click()
        expect(page.get_by_role("progressbar", name="Waiting for the server")).to_be_visible()


def test_the_queue_is_searched_and_a_range_is_accepted_and_undone(serve, job, visit):
    client = serve(Job(job.graph, job.query.replace("0.7", "0.3"), accept=0.905, cardinality="one-to-one"))
    page = visit(client, "review")
    expect(page.locator(".queue .entry").first).to_have_text("0.900CopenhagenKopenhagen")
    page.get_by_label("Search").press_sequentially("MALMO sweden")
    expect(page.get_by_role("status")).to_have_text("Pair 1 of 1")
    page.reload()
    expect(page.locator(".comparison")).to_contain_text("Malmö")
    expect(page.get_by_role("row", name=re.compile("Malmö Marseilles mrs Not linked"))).to_be_visible()
    expect(page.locator(".measured")).to_contain_text(re.compile('Edit similarity0.800"Malmö" ↔ "Malmo"'))
    button(page, "Decide a range").click()
    page.get_by_label("From score").fill("0.5")
    expect(button(page, "Accept 1 pair")).to_be_enabled()  # of the three, the search finds one
    page.keyboard.press("Enter")
    dialog(page, "Close")
    assert client.size("urn:links") == 2
    page.get_by_label("Search").fill("")
    expect(page.get_by_role("status")).to_have_text("Pair 1 of 3")
    button(page, "Decide a range").click()
    page.get_by_label("From score").fill("0.85")
    dialog(page, "Accept 2 pairs")
    expect(page.get_by_role("row", name="2 pairs at once")).to_be_visible()
    assert client.size("urn:links") == 4
    page.reload()
    button(page, "Take back").click()
    expect(page.get_by_role("dialog")).to_contain_text(re.compile("2 decisions deleted.*2 removed"))
    dialog(page, "Close")
    expect(page.locator("[aria-busy=true] .comparison")).to_have_count(0)
    button(page, "Undo").click()
    expect(button(page, "To review")).to_contain_text("3")
    assert client.size("urn:links") == 2


def decisions(client):
    return {each["source"]: each["decision"] for each in client.get("/api/decisions?graph=urn:links").json()}


def test_two_reviewers_are_told_of_each_other_and_undo_only_their_own(serve, job, visit):
    client = serve(job)
    first, second = pages = visit(client, "review"), visit(client, "review")
    for page in pages:
        expect(page.get_by_role("status")).to_have_text("Pair 1 of 3")
    button(first, "Accept").dblclick(delay=100)
    expect(first.get_by_text("1 decision changed: 1 link added, 0 removed")).to_be_visible()
    button(second, "Reject").click()
    expect(second.get_by_role("alert")).to_contain_text("Someone has accepted “Copenhagen” and “Kopenhagen”")
    expect(button(second, "Undo")).to_be_disabled()
    assert decisions(client) == {"urn:atlas:copenhagen": "accept"}
    button(second, "Decided").click()
    expect(second.get_by_role("status")).to_have_text("Pair 1 of 1")
    button(second, "Reject").click()
    expect(button(second, "Undo")).to_be_enabled()
    button(first, "Undo").click()
    expect(first.get_by_role("alert")).to_contain_text("nothing was undone")
    assert decisions(client) == {"urn:atlas:copenhagen": "reject"}


def test_the_queue_is_decided_in_a_spreadsheet_and_spares_what_was_decided_meanwhile(serve, job, visit):
    client = serve(job)
    page = visit(client, "review")
    header, *rows = csv.reader(io.StringIO(download(page, "Pairs to review")[1]))
    page.keyboard.press("r")
    expect(page.get_by_role("status")).to_have_text("Pair 1 of 2")
    button(page, "Upload").click()
    page.get_by_label("Review file").set_input_files(as_file("r.csv", [header, *(["accept", *r[1:]] for r in rows)]))
    expect(page.get_by_role("dialog")).to_contain_text(re.compile("accepts 2 and rejects 0.*as they are: 1 pair"))
    dialog(page, "Apply")
    expect(page.get_by_text("2 decisions changed: 2 links added")).to_be_visible()
    assert decisions(client)["urn:atlas:copenhagen"] == "reject"


def test_accepting_says_first_which_link_it_would_remove(serve, job, visit):
    client = serve(job)
    page = visit(client, "lookup?graph=urn:links&iri=urn:atlas:lisbon&other=urn:timetable:osl")
    for answer, made in [("Close", {}), ("Accept anyway", {"urn:atlas:lisbon": "accept"})]:
        button(page, "Accept").click()
        expect(page.get_by_role("dialog")).to_contain_text(re.compile("1 other link removed.*Oslo"))
        dialog(page, answer)
        expect(page.get_by_role("heading", name=f"Why they are {'linked' if made else 'not linked'}")).to_be_visible()
        assert decisions(client) == made
    page = visit(client, "lookup?graph=urn:links&iri=urn:atlas:malmo&other=urn:atlas:oslo")
    button(page, "Accept").click()
    expect(page.get_by_role("alert")).to_contain_text("are both in <urn:atlas>")


def test_an_entity_is_looked_up_and_split_and_a_missing_link_is_explained(serve, visit):
    client = serve(data=None)
    names = ["Anna Berg", "Anna Borg", "Anna Burg", "Otto Lind"]
    people = " ".join(f'<urn:p/{n}> col:name "{name}" .' for n, name in enumerate(names))
    client.update(f"INSERT DATA {{ GRAPH <urn:p> {{ {people} }} }}").raise_for_status()
    query = """SELECT ?source ?target ?score { GRAPH <urn:p> { ?source col:name ?a . ?target col:name ?b }
        BIND(link:levenshteinSimilarity(?a, ?b) AS ?score) FILTER(?score >= 0.8) }"""
    client.post("/api/jobs/save", json={"text": Job("urn:same", query, clusters=True).to_toml()}).raise_for_status()
    assert client.scheduler.wait(30)
    page = visit(client, "lookup")
    page.get_by_label("Find a record").fill("berg")
    button(page, "Anna Berg").click()
    expect(page.get_by_role("status")).to_have_text("an entity of 3 records")
    page.get_by_label("Split off Anna Burg").check()
    button(page, "Split off the ticked").click()
    expect(page.get_by_role("dialog")).to_contain_text("kept apart from the other 20 links added, 2 removed")
    assert client.size("urn:same") == 3
    dialog(page, "Split")
    expect(page.get_by_role("status")).to_have_text("an entity of 2 records")
    assert client.size("urn:same") == 1
    page.get_by_label("Compare it with").fill("otto")
    button(page, "Otto Lind").click()
    expect(page.get_by_role("heading", name="Why they are not linked")).to_be_visible()
    page.reload()
    expect(page.locator(".why > p")).to_contain_text("the rule links from 0.8")
    button(page, "Accept").click()
    expect(page.get_by_role("heading", name="Why they are linked")).to_be_visible()
    client.post(
        "/api/decisions", json={"graph": "urn:same", "source": "urn:p/1", "target": "urn:p/3", "decision": "reject"}
    )
    expect(visit(client, "lookup?iri=urn:p/1").get_by_role("status")).to_contain_text("in no entity: its 1 link would")


def test_long_work_shows_progress_and_is_cancelled(client, visit):
    page = visit(client, "builder")
    expect(page.get_by_role("status")).to_contain_text("link")
    with client.engine.writing():  # which holds up the work
        page.get_by_label("Link from score").fill("0.5")
        expect(page.get_by_role("progressbar", name="Finding the links")).to_be_visible()
        with page.expect_response(lambda answer: answer.request.method == "DELETE") as cancelled:
            button(page, "Cancel").click()
        assert cancelled.value.json()["ended"]
    button(page, "Find the links").click()
    expect(page.get_by_role("status")).to_contain_text("link")


def test_a_newcomer_fills_an_empty_store_and_links_it_from_the_examples(serve, visit):
    page = visit(serve(data=None), "query")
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
    page = visit(client, "lookup?iri=urn:atlas:oslo")
    expect(page.get_by_role("note")).to_contain_text("last run failed")
    expect(page.get_by_role("status")).to_have_text("not in the data, or no longer")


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
    assert decisions(client) == {"urn:atlas:marseille": "accept", "urn:atlas:copenhagen": "reject"}
    page.keyboard.press("a")
    expect(page.get_by_text("Nothing waits for review")).to_be_visible()
    page.reload()
    page.get_by_role("row", name="Rejected").get_by_role("button", name="Take back").click()
    expect(page.locator(".comparison")).to_contain_text("Kopenhagen")


def test_labels_stay_text_under_review_and_a_read_only_server_offers_no_decision(serve, job, visit):
    page = visit(serve(Job(job.graph, job.query, accept=0.999), read_only=True), "review")
    expect(page.locator(".comparison .literal").first).to_have_text(MARKUP)
    expect(page.locator("mark")).to_have_text(["1", "2"])
    expect(page.locator(".queue")).to_contain_text("<img src=x onerror=alert(2)>")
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


def test_files_that_wait_for_the_token_together_are_read_after_one_answer(serve, visit):
    client = serve(data=None, token="sesame")
    for name in ("a.nt", "b.nt"):
        client.put(f"/api/files?name={name}", content="<urn:s> <urn:p> <urn:o> .", auth=("", "sesame"))
    page = visit(client)
    page.get_by_role("textbox", name="Token").fill("sesame")
    page.keyboard.press("Enter")
    expect(page.get_by_role("cell", name="urn:o")).to_have_count(2)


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


def test_a_suspended_decision_is_listed_and_a_geosparql_rule_is_explained(serve, visit, tmp_path):
    query = """SELECT * { GRAPH <urn:a> { ?source col:wkt ?a . ?target col:wkt ?b }
        FILTER geof:sfIntersects(STRDT(STR(?a), gsp:wktLiteral), STRDT(STR(?b), gsp:wktLiteral)) }"""
    job = Job("urn:near", query, input=[{"file": "a.csv", "graph": "urn:a"}], folder=tmp_path)
    (file := tmp_path / "a.csv").write_text("id,name,wkt\n1,Mill,POINT(1 1)\n2,Barn,POINT(1 1)\n")
    client, pair = serve(job), {"graph": job.graph, "source": "urn:a/1", "target": "urn:a/2"}
    client.post("/api/decisions", json=pair | {"decision": "accept"}).raise_for_status()
    file.write_text("id,name,wkt\n1,Chapel,POINT(1 1)\n2,Barn,POINT(1 1)\n")
    materialize(client.engine, job)
    page = visit(client, f"review?graph={job.graph}&view=suspended")
    expect(page.get_by_text("Decision suspended")).to_be_visible()
    expect(page.locator(".measured")).to_contain_text("sfIntersects")
