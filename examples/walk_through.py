"""Run the code of docs/walk-through.md, and with --write-docs renew its output and pictures.

What a snippet prints goes between the markers that follow it, and the snippets save the pictures.
"""

import io
import re
from contextlib import chdir, redirect_stdout
from tempfile import TemporaryDirectory

import matplotlib
from _report import DOCS, command_line, publish

PAGE = "walk-through.md"
SNIPPET = re.compile(r"^```python\n(.*?)^```\n(?:\n<!-- ([\w-]+) -->)?", re.MULTILINE | re.DOTALL)


def main() -> None:
    args = command_line(__doc__, PAGE)
    matplotlib.use("Agg")
    snippets = SNIPPET.findall((DOCS / PAGE).read_text(encoding="utf-8"))
    names: dict[str, object] = {}
    with TemporaryDirectory() as scratch, chdir(DOCS if args.write_docs else scratch):
        for code, marker in snippets[:1] if args.smoke else snippets:
            with redirect_stdout(io.StringIO()) as output:
                exec(code, names)
            print(output.getvalue(), end="")
            if marker and args.write_docs:
                publish(PAGE, marker, f"```text\n{output.getvalue()}```")


if __name__ == "__main__":
    main()
