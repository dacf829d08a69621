import csv
from pathlib import Path

import openpyxl
import pytest

from sparqlink import Job, LinkStore
from sparqlink.cli import main
from tests.jobs.scenes import GRAPH, from_tables, short

A = {"a1": "Smith", "a2": "Müller", "a3": "=Jones"}
B = {"b1": "Smyth", "b2": "Möller", "b3": "=Jonas"}


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Run a command on a store in which three pairs wait, and give its status and all that it said."""
    with LinkStore(tmp_path / "kg") as store:
        store.materialize(from_tables(tmp_path, A, B | {"b4": "Smith"}, accept=0.9))
    monkeypatch.chdir(tmp_path)

    def run(name, *arguments):
        return main([name, GRAPH, "--store", "kg", *arguments]), "".join(capsys.readouterr())

    return run


def decided():
    with LinkStore("kg") as store:
        return {short(each.source): each.decision for each in store.decisions(GRAPH)}


def fill(path, decisions, **dialect):
    """Save the file as a spreadsheet might: with other rows first, its columns moved, and in another dialect."""
    with path.open(encoding="utf-8", newline="") as file:
        rows = sorted(csv.DictReader(file), key=lambda row: row["source"])
    with path.open("w", encoding="cp1252", newline="") as file:
        writer = csv.DictWriter(file, ["remark", *reversed(rows[0])], **dialect)
        writer.writeheader()
        writer.writerows(row | {"decision": word} for row, word in zip(rows, decisions, strict=True))


def test_a_workbook_shows_both_records_as_text_and_brings_its_decisions_back(command, tmp_path):
    assert "wrote 3 pairs" in command("review", "-o", "review.xlsx")[1]
    sheet = (book := openpyxl.load_workbook("review.xlsx")).active
    header, first, *_ = sheet.iter_rows()
    assert [cell.value for cell in header[:4]] == ["decision", "score", "name (source)", "name (target)"]
    assert [cell.value for cell in first[1:4]] == [pytest.approx(5 / 6), "Müller", "Möller"]
    assert all(cell.data_type != "f" for row in sheet.iter_rows() for cell in row)
    sheet["A2"], sheet["A4"] = "Accept ", "reject"
    book.save(tmp_path / "review.xlsx")
    assert "2 decisions that the store lacks" in command("review", "-o", "review.xlsx")[1]
    assert "1 added, 0 removed; 1 pair accepted, 1 rejected" in command("decide", "--file", "review.xlsx")[1]
    assert decided() == {"a2": "accept", "a1": "reject"}
    assert "wrote 1 pair " in command("review", "-o", "review.xlsx")[1]


def test_a_csv_file_may_be_sorted_and_saved_in_another_dialect(command, tmp_path):
    command("review", "-o", "review.csv")
    fill(tmp_path / "review.csv", ["reject", "", "accept"], delimiter=";")
    assert not command("decide", "--file", "review.csv")[0]
    assert decided() == {"a1": "reject", "a3": "accept"}


def test_a_mistyped_decision_names_its_row_and_nothing_is_applied(command, tmp_path):
    command("review", "-o", "review.csv")
    fill(tmp_path / "review.csv", ["reject", "acept", "accept"])
    status, said = command("decide", "--file", "review.csv")
    assert status and "review.csv, row 3: 'acept' is no decision" in said
    assert not decided()


def test_a_file_cannot_decide_records_that_have_taken_the_ids_since(command, tmp_path):
    command("review", "-o", "review.csv")
    fill(tmp_path / "review.csv", ["accept", "", ""])
    with LinkStore("kg") as store:
        store.materialize(from_tables(tmp_path, A | {"a1": "Brown"}, B | {"b4": "Müller"}, accept=0.9))
    assert "row 2: <urn:x:a1> or <urn:x:b1> is not the record" in command("decide", "--file", "review.csv")[1]
    assert not decided()


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("source,target\nurn:x:a1,urn:x:b1\n", "no column decision"),
        ("source,target,decision\nurn:x:a1,,accept\n", "row 2: the decision has no source or no target"),
        (
            "source,target,decision\nurn:x:a1,urn:x:b1,accept\nurn:x:a1,urn:x:b1,reject\n",
            "row 3: row 2 has the opposite",
        ),
    ],
)
def test_a_file_that_is_not_sound_is_refused(command, tmp_path, text, error):
    (tmp_path / "review.csv").write_text(text)
    assert error in command("decide", "--file", "review.csv")[1]
    assert not decided()


def test_one_pair_is_still_decided_by_its_ends_wherever_the_flags_stand(command):
    assert not command("decide", "urn:x:a1", "urn:x:b1", "accept")[0]
    assert "either SOURCE" in command("decide", "urn:x:a1", "urn:x:b1")[1]
    assert decided() == {"a1": "accept"}


def test_columns_of_other_names_stand_side_by_side_if_their_values_are_alike(tmp_path):
    job = Job.from_file(Path(__file__).parents[2] / "examples/scheduled/job.toml")
    with LinkStore(tmp_path / "kg") as store:
        store.materialize(job)
    main(["review", job.graph, "--store", str(tmp_path / "kg"), "-o", str(file := tmp_path / "review.csv")])
    assert "name (source),company (target),city (source),seat (target)," in file.read_text(encoding="utf-8")


def test_neither_a_review_file_nor_an_export_overwrites_an_input(command, tmp_path):
    before = (tmp_path / "b.csv").read_text()
    assert "b.csv is no review file" in command("review", "-o", "b.csv")[1]
    for options in ([], ["--onto", "a.csv"], ["--merged"]):
        assert "would overwrite the input b.csv" in command("export", *options, "-o", "b.csv")[1]
    assert (tmp_path / "b.csv").read_text() == before


@pytest.mark.parametrize(("row", "fits"), [("Smith,1950,York", True), ("Smith,1988,Bath", False)])
def test_a_row_decides_a_corrected_record_and_no_namesake(command, tmp_path, row, fits):
    def run(row):
        job = from_tables(tmp_path, A, B, accept=0.9)
        (tmp_path / "a.csv").write_text(f"id,name,born,town\na1,{row}\n")
        with LinkStore("kg") as store:
            store.materialize(job)

    run("Smith,1950,Leeds")
    command("review", "-o", "review.csv")
    fill(tmp_path / "review.csv", ["accept"])
    run(row)
    command("decide", "--file", "review.csv")
    assert bool(decided()) == fits
