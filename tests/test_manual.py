"""Runs the code of each page, in order, in a scratch folder that holds a copy of data/."""

import re
import shlex
import shutil

import pytest
from examples import ROOT

import steering_model as sm
from steering_model.cli import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCE = re.compile(r"(?:Save this as `(\S+)`:\n\n)?```(\w+)\n(.*?)```", re.DOTALL)


def runnable(page):
    return [block for block in FENCE.findall(page.read_text()) if block[1] in ("python", "sh", "yaml")]


@pytest.mark.parametrize("page", [page for page in PAGES if runnable(page)], ids=lambda page: page.name)
def test_the_code_runs(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    namespace = {"__name__": "__main__"}
    for name, language, code in runnable(page):
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        elif language == "yaml":
            path = tmp_path / (name or "example.yaml")
            path.write_text(code)
            assert sm.solve(sm.load_problem(path)).status == "certified"
        else:
            for line in code.replace("\\\n", "").splitlines():
                command, *arguments = shlex.split(line, comments=True)
                expected = re.search(r"# exits (\d)", line)
                assert (command, main(arguments)) == (
                    "steering-model",
                    int(expected[1]) if expected else 0,
                ), line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = FENCE.sub("", page.read_text())
    for target, anchor in re.findall(r'(?:\]\(|src=")(?!https?:)([^)"#]*)#?([^)"]*)', prose):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]


def test_every_public_name_is_in_the_reference():
    reference = (ROOT / "docs" / "api.md").read_text()
    assert [
        name for name in sm.__all__ if not re.search(f"`{getattr(sm, name).__name__}[`(]", reference)
    ] == []
