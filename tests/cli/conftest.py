from types import SimpleNamespace

import pytest
from tiny_problem import write_tiny_problem

from steering_model.cli import main


@pytest.fixture(autouse=True)
def workplace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "120")
    write_tiny_problem(tmp_path / "tiny.yaml")


@pytest.fixture
def run(capfd):
    """Run the command in this process. Its words are split at spaces, and `extra` words are not."""

    def command(words, *extra):
        code = main([*words.split(), *extra])
        out, err = capfd.readouterr()
        return SimpleNamespace(code=code, out=out, err=err)

    return command
