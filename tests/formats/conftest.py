import json

import pytest

from tensormend.cli import run


@pytest.fixture
def mend(tmp_path, monkeypatch, capsys):
    """Run `complete` quickly in an empty folder. Gives the summary, with its warnings as one text."""
    monkeypatch.chdir(tmp_path)

    def complete(line):
        code = run(["complete", "--method", "interpolation", "--json", *line.split()])
        out, err = capsys.readouterr()
        assert code == 0, err
        return (summary := json.loads(out)) | {"warnings": " ".join(summary["warnings"])}

    return complete


@pytest.fixture
def refused(mend, capsys, monkeypatch):
    """The message of a run that fails before any solving."""

    def complete(line):
        with monkeypatch.context() as patch:
            patch.setattr("tensormend.cli.mend.complete_array", lambda *_, **__: pytest.fail("the long work began"))
            assert run(["complete", *line.split()]) == 2
        return capsys.readouterr().err

    return complete
