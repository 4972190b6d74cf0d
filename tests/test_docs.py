"""Every snippet of the manual and every example runs, as a user would run it."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
SNIPPET = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
LINK = re.compile(r"\]\((?!\w+:)([^)#\s]+)")
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
# pyparsing's deprecations, which older matplotlibs meet, are UserWarnings too.
WARNINGS = ["error::RuntimeWarning", "error::UserWarning", "ignore::DeprecationWarning"]


def name_of(path):
    return path.name


def run_python(*arguments, folder):
    done = subprocess.run(
        [sys.executable, *(f"-W{each}" for each in WARNINGS), *arguments],
        cwd=folder,
        env={**os.environ, "MPLBACKEND": "Agg"},
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def snippets_of(page):
    """The page's code, each line where it is on the page, so that a traceback points there."""
    text, code = page.read_text(encoding="utf-8"), ""
    for snippet in SNIPPET.finditer(text):
        code += "\n" * (text.count("\n", 0, snippet.start(1)) - code.count("\n")) + snippet[1]
    return code


@pytest.mark.parametrize("page", [page for page in PAGES if snippets_of(page)], ids=name_of)
def test_the_snippets_of_a_page_run(page, tmp_path):
    script = tmp_path / f"{page.name}.py"
    script.write_text(snippets_of(page), encoding="utf-8")
    run_python(script, folder=tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_the_links_of_a_page_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    assert [link for link in LINK.findall(prose) if not (page.parent / link).exists()] == []


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/[!_]*.py")), ids=name_of)
def test_an_example_runs(script, tmp_path):
    """A script that parses flags must know --smoke; the quick ones that have none ignore it."""
    assert run_python(script, "--smoke", folder=tmp_path)
