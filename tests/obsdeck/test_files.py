import pytest

from obsdeck import InputError
from obsdeck.basics._files import staged
from obsdeck.journals._journal import Journal, read_journal


def test_a_failed_step_leaves_nothing(tmp_path):
    with pytest.raises(KeyError), staged(tmp_path / "out") as scratch:
        (scratch / "half.csv").write_text("x")
        raise KeyError
    assert not list(tmp_path.iterdir())


def test_an_output_never_replaces_an_input(tmp_path):
    (given := tmp_path / "stations.csv").write_text("mine")
    with pytest.raises(InputError, match="is an input"), staged(tmp_path, [given]) as scratch:
        (scratch / "a.csv").write_text("new")
        (scratch / "stations.csv").write_text("new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_torn_journal_line_costs_only_itself(tmp_path):
    journal = Journal(path := tmp_path / "journal.jsonl")
    journal.append(1, "first")
    path.write_bytes(path.read_bytes() + b'{"version": 1, "ti')
    journal.append(2, "second", text="line\nbreak")
    entries, warnings = read_journal(path)
    assert [(entry.kind, entry.fields) for entry in entries] == [("first", {}), ("second", {"text": "line\nbreak"})]
    assert "line 2 is damaged" in warnings[0]


def test_a_journal_from_a_newer_release_is_refused(tmp_path):
    (path := tmp_path / "journal.jsonl").write_text('{"version": 2, "time": "2030-01-01", "kind": "x"}\n')
    with pytest.raises(InputError, match=r"line 1: .* newer obsdeck"):
        read_journal(path)
