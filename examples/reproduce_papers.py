"""Reproduce the result tables of the five papers, and run the default method at equal budgets.

python examples/reproduce_papers.py                 few replications, under two minutes
python examples/reproduce_papers.py --documented    those of docs/papers.md
python examples/reproduce_papers.py --full          the papers' own; takes many hours on one core
"""

import argparse
import sys
import time

from _papers import STUDIES, tables
from _papers.study import Effort, Row, Study
from _papers.tables import Outcome, Results
from _papers.verdicts import Figure
from _report import Cache, publish
from joblib import Parallel, delayed
from tqdm import tqdm


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    modes = parser.add_mutually_exclusive_group()
    for mode in ("quick", "documented", "full", "smoke"):
        modes.add_argument(f"--{mode}", dest="mode", action="store_const", const=mode)
    parser.set_defaults(mode="quick")
    parser.add_argument(
        "--run",
        choices=["published", "default", "both", "none"],
        help="the methods to run; the others' figures come from the cache (default: both, but "
        "published in quick mode)",
    )
    names = [study.name for study in STUDIES]
    parser.add_argument("--only", nargs="+", choices=names, default=names, help="studies to run")
    parser.add_argument("--resume", action="store_true", help="skip rows already in the cache")
    parser.add_argument("--publish", action="store_true", help="write into docs/papers.md")
    parser.add_argument("--jobs", type=int, default=-1, help="processes (default: all cores)")
    arguments = parser.parse_args()
    arguments.run = arguments.run or ("published" if arguments.mode == "quick" else "both")
    if arguments.publish and arguments.mode != "documented":
        parser.error("--publish needs --documented, the mode that docs/papers.md describes")
    return arguments


def effort(study: Study, row: Row, mode: str) -> Effort:
    """A smoke test runs the first row of each study, and the default's last row of all."""
    if mode == "smoke":
        count = 2 * (row is study.rows[0] or row is STUDIES[-1].rows[-1])
    else:
        count = getattr(row.counts, mode)
    return Effort(count, count / row.counts.full, smoke=mode == "smoke")


def key(study: Study, row: Row, mode: str) -> str:
    return f"{study.name} | {row.case} | {row.method} | {effort(study, row, mode).replications}"


def compute(name: str, row: Row, allowed: Effort) -> tuple[str, dict[str, object]]:
    start = time.process_time()
    figures = row.compute(allowed)
    return name, {"figures": figures, "seconds": time.process_time() - start}


def run(arguments: argparse.Namespace, cache: Cache) -> None:
    mode = arguments.mode
    jobs = [
        delayed(compute)(key(study, row, mode), row, effort(study, row, mode))
        for study in STUDIES
        for row in study.rows
        if study.name in arguments.only
        and arguments.run in ("both", "default" if row.is_default else "published")
        and effort(study, row, mode).replications
        and not (arguments.resume and key(study, row, mode) in cache)
    ]
    workers = 1 if mode == "smoke" else arguments.jobs
    finished = Parallel(workers, return_as="generator_unordered")(jobs)
    for name, result in tqdm(finished, total=len(jobs), unit="row", disable=None):
        cache.put(name, result)


def outcomes(study: Study, mode: str, cache: Cache) -> list[Outcome]:
    def figures(row: Row) -> dict[str, Figure]:
        return cache.results.get(key(study, row, mode), {"figures": {}})["figures"]

    return [Outcome(row, effort(study, row, mode).replications, figures(row)) for row in study.rows]


def write_docs(results: Results) -> None:
    """Write the published methods' tables and the default's, each if all its rows are there."""
    missing = {each.row.is_default for _, found in results for each in found if not each.figures}
    if missing == {True, False}:
        sys.exit("Rows are missing from the cache; leave out --only, and add --resume.")
    if True not in missing:
        publish("papers.md", "default", tables.defaults(results))
    if False not in missing:
        for part in (tables.summary, tables.mismatches, tables.misprints, tables.readings):
            publish("papers.md", part.__name__, part(results))
        for study, found in results:
            publish("papers.md", study.name, tables.render(study, found))


def main() -> None:
    arguments = parse_arguments()
    cache = Cache(None if arguments.mode == "smoke" else f"reproduction-{arguments.mode}")
    run(arguments, cache)
    results = [(study, outcomes(study, arguments.mode, cache)) for study in STUDIES]
    shown = [(study, found) for study, found in results if study.name in arguments.only]
    sys.stdout.reconfigure(errors="replace")  # the marks are not in every console's encoding
    for study, found in shown:
        done = [outcome for outcome in found if outcome.figures]
        print(f"{study.title}\n\n{tables.render(study, done)}\n")
    if compared := tables.defaults(shown):
        print(f"The default method at the same budgets\n\n{compared}\n")
    print(f"{tables.LEGEND}\n\n{tables.summary(shown)}")
    if arguments.publish:
        write_docs(results)


if __name__ == "__main__":
    main()
