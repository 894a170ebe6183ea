import json
from pathlib import Path

import pytest

import tensormend as tm
from tensormend.cli import run


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def facts(capsys):
    def succeed(line):
        assert run([*line.split(), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return succeed


@pytest.fixture
def refusal(capsys, monkeypatch):
    """The one line of a run that fails before any solving, and leaves the folder as it was."""

    def fail(line):
        before = set(Path().rglob("*"))
        capsys.readouterr()
        with monkeypatch.context() as patch:
            patch.setattr(tm.methods.Auto, "steps", lambda *_: pytest.fail("the long work began"))
            assert run(line.split()) == 2
        out, err = capsys.readouterr()
        assert (out, err.count("\n")) == ("", 1)
        assert set(Path().rglob("*")) == before
        return err

    return fail


@pytest.fixture
def quick(facts):
    """The summary of `complete` by straight lines."""
    return lambda line: facts(f"complete {line} --method interpolation")
