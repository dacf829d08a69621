import pandas as pd
import pytest

from benchmarks import invented_people
from sparqlink import LinkStore, SparqlinkError, learn
from tests.learning.products import namesakes


@pytest.fixture
def people(tmp_path):
    return invented_people.write(tmp_path, shared=100, only_source=30, only_target=30)


def oracle(truth, asked, stop_after=None):
    def ask(source, target):
        if len(asked) == stop_after:
            raise EOFError
        asked.append((source, target))
        return (source.rpartition("/")[2], target.rpartition("/")[2]) in truth

    return ask


def test_answers_teach_what_the_data_cannot_show():
    (store, truth), asked = namesakes(), []
    learned = store.learn("urn:a", "urn:b", ask=oracle(truth, asked))
    store.materialize(learned.job)
    assert store.evaluate(learned.graph, truth).f1 > 0.98
    assert len(set(asked)) == len(asked) <= 50
    assert list(learned.answers) == asked


def test_the_interval_holds_the_real_precision_of_a_rule_that_cannot_be_right(people):
    """Nothing in the data tells which half of the pairs this oracle confirms."""
    a, b, truth = people
    learned, store = learn(a, b, ask=oracle(truth[::2], []), questions=80), LinkStore()
    store.materialize(learned.job)
    low, high = learned.expected.precision_interval
    assert low <= store.evaluate(learned.graph, truth[::2]).precision <= high < 0.9
    assert "drawn at random" in str(learned)


def test_an_answer_of_cannot_tell_confirms_nothing(people):
    learned = learn(*people[:2], ask=lambda source, target: None, questions=10)
    assert learned.expected.precision_interval is None
    assert learned.rule == learn(*people[:2]).rule


def test_answers_are_kept_when_the_questions_are_ended_and_not_asked_again(people, tmp_path):
    a, b, truth = people
    first, second, path = [], [], tmp_path / "answers.csv"
    learned = learn(a, b, ask=oracle(truth, first, stop_after=7), answers=path)
    assert "from 7 answers" in str(learned)
    assert learned.expected.precision_interval is None
    again = learn(a, b, ask=oracle(truth, second), questions=20, answers=path)
    assert list(again.answers) == first + second
    assert set(first).isdisjoint(second)
    assert learn(a, b, answers=path).answers == again.answers
    store = LinkStore()
    store.materialize(again.job)
    assert store.evaluate(again.graph, path, partial=True).f1 > 0.8


@pytest.mark.parametrize(
    ("text", "message"),
    [("id,name\n1,Ada\n", "no file of answers"), ("source,target,decision\nurn:a,urn:b,perhaps\n", "line 2")],
)
def test_another_file_is_not_taken_for_the_answers(people, tmp_path, text, message):
    (tmp_path / "other.csv").write_text(text)
    with pytest.raises(SparqlinkError, match=message):
        learn(*people[:2], ask=lambda source, target: True, answers=tmp_path / "other.csv")
    assert (tmp_path / "other.csv").read_text() == text


def test_an_answer_that_is_no_verdict_is_refused(people):
    with pytest.raises(SparqlinkError, match="not 'no'"):
        learn(*people[:2], ask=lambda source, target: "no")


def test_the_command_shows_both_records_and_keeps_the_answers(people, tmp_path, cli):
    done = cli("learn", "a.csv", "b.csv", "--ask", "-o", "job.toml", input="y\nwhat\nN\nu\nf\n")
    assert "Question 4 of at most 50" in done.stderr
    assert "Question 5" not in done.stderr
    answers = pd.read_csv(tmp_path / "job.answers.csv")
    assert list(answers["decision"]) == ["yes", "no", "unsure"]
    for path, iri in zip(people, answers.iloc[0][:2], strict=False):
        row = pd.read_csv(path, dtype=str).set_index("id").loc[iri.rpartition("/")[2]].dropna()
        assert all(value in done.stderr for value in row)
    assert "from 3 answers" in (tmp_path / "job.toml").read_text()
