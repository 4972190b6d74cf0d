"""Every snippet of the manual and every example runs, as a user would run it.

A comment after ``print(...)`` that starts with a value, or with "about", states what is printed::

    print(result.nfev, result.success)  # 500 evaluations, True
    print(result.params)  # about {'rate': 0.01, 'drop': ..., 'norm': 'l2'}; see Table 2

Its values are its numbers, quoted strings, True, False and None, up to any semicolon. They must be
the first values that the call prints, in that order, and ``...`` stands for any one value. A number
must be right to the digits shown, or after "about" to within 10% (within 0.1 if it is zero).
"""

import ast
import os
import re
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
SNIPPET = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
LINK = re.compile(r"\]\((?!\w+:)([^)#\s]+)")
CLAIM = re.compile(r"""\s*# ((?:about |[-\d\[({'"]|True\b|False\b|None\b)[^;]*)""")
NUMBER = re.compile(r"(?<![\w.])-?\d+\.?\d*(?:e[-+]?\d+)?")
VALUE = re.compile(rf"""'[^']*'|"[^"]*"|\b(?:True|False|None|nan|inf)\b|\.\.\.|{NUMBER.pattern}""")
ABOUT = 0.1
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


def with_claims_marked(code):
    """The code with the output of each claiming `print` in tags, and the claims by line number."""
    lines, claims = code.encode().split(b"\n"), {}  # ast counts columns in bytes
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.Expr) and ast.unparse(node).startswith("print("):
            first, last = node.lineno - 1, node.end_lineno - 1
            if claim := CLAIM.match(lines[last][node.end_col_offset :].decode()):
                claims[node.end_lineno] = claim[1]
                lines[last] = lines[last][: node.end_col_offset] + b"; print('</claim>')"
                indent, call = lines[first][: node.col_offset], lines[first][node.col_offset :]
                lines[first] = b"%sprint('<claim %d>'); %s" % (indent, node.end_lineno, call)
    return b"\n".join(lines).decode(), claims


def agrees(stated, printed, about):
    if not (NUMBER.fullmatch(stated) and NUMBER.fullmatch(printed)):
        return stated == "..." or stated.strip("'\"") == printed.strip("'\"")
    last_digit = 10.0 ** Decimal(stated).as_tuple().exponent
    tolerance = ABOUT * (abs(float(stated)) or 1) if about else last_digit / 2
    return abs(float(printed) - float(stated)) <= tolerance


def holds(claim, output):
    stated, printed = VALUE.findall(claim), VALUE.findall(output)
    return 0 < len(stated) <= len(printed) and all(
        agrees(*pair, claim.startswith("about ")) for pair in zip(stated, printed, strict=False)
    )


def false_claims(page, folder):
    """Run the page's snippets, and describe each comment that their output does not bear out."""
    code, claims = with_claims_marked(snippets_of(page))
    script = folder / f"{page.name}.py"
    script.write_text(code, encoding="utf-8")
    output = run_python(script, folder=folder)
    return [
        f"{page.name}:{line} says {claim!r}, but prints {printed!r}"
        for line, claim in sorted(claims.items())
        for printed in re.findall(rf"<claim {line}>\n(.*?)\n?</claim>", output, re.DOTALL) or [""]
        if not holds(claim, printed)
    ]


@pytest.mark.parametrize("page", [page for page in PAGES if snippets_of(page)], ids=name_of)
def test_the_snippets_of_a_page_run_and_print_what_they_say(page, tmp_path):
    assert false_claims(page, tmp_path) == []


@pytest.mark.parametrize(
    ("claim", "output", "expected"),
    [
        ("0.35, 'medium'", "0.354 'medium' 7", True),
        ("0.35, 'medium'", "0.356 'medium'", False),
        ("0.35, 'medium'", "0.35 'coarse'", False),
        ("about [1, -2, 0], with errors", "[ 1.09 -1.9e+00 -0.05] +- [0.1 0.1 0.1]", True),
        ("about [1, -2]", "[1.2 -2.]", False),
        ("about [1, -2]", "[1. 2.]", False),
        ("about [1, -2]", "[nan 1. -2.]", False),
        ("about [1, -2]", "[1.]", False),
        ("about right", "1", False),
        ("(..., 3), True", "(np.float64(8.5), 3) True", True),
        ("True", "False", False),
    ],
)
def test_a_claim_is_compared_value_by_value(claim, output, expected):
    assert holds(claim, output) == expected


def test_false_and_unreached_claims_are_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "```python\n"
        "print(len('é'))  # 1; not 2\n"
        "print(\n    2\n)  # 3\n"
        "print(4)  # a remark on 5\n"
        "if False:\n    print(6)  # 6\n"
        "```\n",
        encoding="utf-8",
    )
    assert false_claims(page, tmp_path) == [
        "page.md:5 says '3', but prints '2'",
        "page.md:8 says '6', but prints ''",
    ]


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_the_links_of_a_page_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    assert [link for link in LINK.findall(prose) if not (page.parent / link).exists()] == []


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/[!_]*.py")), ids=name_of)
def test_an_example_runs(script, tmp_path):
    """A script that parses flags must know --smoke; the quick ones that have none ignore it."""
    assert run_python(script, "--smoke", folder=tmp_path)
