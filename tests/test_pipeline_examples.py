import subprocess
import sys
from pathlib import Path

from rdflib import OWL, Graph

from sparqlink.formats.truth import read_links


def run(name, folder):
    command = [sys.executable, Path(__file__).parents[1] / "examples" / name]
    return subprocess.run(command, cwd=folder, capture_output=True, check=True, timeout=120).stdout.decode()


def test_the_rdflib_pipeline_links_each_author_to_a_speaker(tmp_path):
    graph = Graph().parse(data=run("rdflib_pipeline.py", tmp_path), format="turtle")
    links = {(author[-7:], speaker[-8:]) for author, speaker in graph.subject_objects(OWL.sameAs)}
    assert links == {(f"Author{number}", f"Speaker{number}") for number in (1, 2, 3)}


def test_two_csv_files_become_a_link_file(tmp_path):
    run("csv_to_links.py", tmp_path)
    expected = [(f"urn:guide/g{number}", f"urn:ratings/10{number}") for number in (1, 2, 3, 4)]
    assert sorted(read_links(tmp_path / "links.csv")) == expected


def test_the_wrapped_store_sees_the_links(tmp_path):
    assert run("wrapped_store.py", tmp_path) == "urn:a/Lisbon urn:b/Lisboa\nurn:a/Marseille urn:b/Marseilles\n"
