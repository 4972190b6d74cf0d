"""Our figures beside the papers', and the counts of the verdicts, as Markdown."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from _report import table

from _papers.readings import Reading
from _papers.study import EXACT, Row, Study
from _papers.verdicts import FEWEST_TO_JUDGE, Figure, Verdict, judge

HEADINGS = [f"{verdict.name.lower()} {verdict.value}".strip() for verdict in Verdict]
LEGEND = f"paper / ours ± standard error; {'; '.join(HEADINGS[1:])}"


@dataclass(frozen=True)
class Outcome:
    """A row with our figures; it has none if it was not run."""

    row: Row
    replications: int
    figures: dict[str, Figure]

    def verdicts(self) -> dict[str, Verdict]:
        """One for every figure that the paper prints, if the row was run."""
        if self.row.is_default or not self.figures:
            return {}
        return {name: self._verdict(name) for name in self.row.printed}

    def _verdict(self, name: str) -> Verdict:
        row = self.row
        if name in row.misprints:
            return Verdict.MISPRINT
        if self.replications < min(FEWEST_TO_JUDGE, row.counts.full):
            return Verdict.INCONCLUSIVE
        rule = "period" if "period" in name else "cut" if row.counts == EXACT else "rounded"
        share = self.replications / row.counts.full
        return judge(row.printed[name], self.figures[name], share, rule=rule)

    def cell(self, name: str) -> str:
        theirs = self.row.printed.get(name, "").partition("(")[0]
        ours = _with_error(*self.figures[name][:2]) if name in self.figures else ""
        mark = self.verdicts().get(name, Verdict.MATCH).value
        return f"{theirs} / {ours or 'not run'} {mark}".strip() if theirs else ours

    def runs(self) -> str:
        full = self.row.counts.full
        if self.row.counts == EXACT:
            return "formula"
        differs = self.row.printed and not self.row.is_default and self.replications != full
        return f"{self.replications:,} ({full:,})" if differs else f"{self.replications:,}"


Results = Sequence[tuple[Study, Sequence[Outcome]]]


def _with_error(value: float, error: float) -> str:
    """As many digits as the error supports, and at least two."""
    if not math.isfinite(value):
        return "undefined"
    if not error > 1e-9 * abs(value):
        return f"{round(value, 3):.8g}" if abs(value) > 1e-3 else f"{value:.3g}"
    digits = math.floor(math.log10(abs(value) or error)) - math.floor(math.log10(error)) + 1
    return f"{_number(value, min(max(digits, 2), 5))} ± {_number(error, 1)}"


def _number(value: float, digits: int) -> str:
    if abs(value) >= 10:
        return f"{value:.{max(digits - len(str(int(abs(value)))), 0)}f}"
    if 0 < abs(value) < 1e-3:
        return f"{value:.{digits - 1}e}".replace("e-0", "e-")
    return f"{float(f'{value:.{digits}g}'):g}"


def render(study: Study, outcomes: Sequence[Outcome]) -> str:
    """The study's tables, each with the published rows that have something in its columns."""
    tables = []
    for columns in study.tables:
        rows, previous = [], None
        for outcome in outcomes:
            cells = [outcome.cell(name) for name in columns]
            if any(cells) and not outcome.row.is_default:
                case, previous = outcome.row.case * (outcome.row.case != previous), outcome.row.case
                rows.append([case, outcome.row.method, outcome.runs(), *cells])
        if rows:
            tables.append(table(["case", "method", "runs", *columns], rows))
    return "\n\n".join(tables)


def defaults(results: Results) -> str:
    """The default method's final error beside the best that each paper prints; "" if not run."""
    rows = [
        [study.title.split(",")[0], each.row.case, each.row.method, each.cell("MSE"), each.runs()]
        for study, outcomes in results
        for each in outcomes
        if each.row.is_default and each.figures
    ]
    header = ["paper", "case", "its best method", "MSE: that / default", "runs"]
    return table(header, rows) if rows else ""


def _judged(results: Results) -> Iterator[tuple[Study, Outcome, str, Verdict]]:
    for study, outcomes in results:
        for outcome in outcomes:
            yield from ((study, outcome, *pair) for pair in outcome.verdicts().items())


def summary(results: Results) -> str:
    """The verdicts by study, with simulations and closed formulas apart."""
    parts = {"simulations": {}, "closed formulas": {}}
    for study, outcome, name, verdict in _judged(results):
        part = parts["closed formulas" if outcome.row.counts == EXACT else "simulations"]
        fitted = any(reading.kind == "fitted" for reading in outcome.row.readings.get(name, ()))
        counts = part.setdefault(study.title, Counter())
        counts.update({"figures": 1, verdict: 1, "fitted": fitted and verdict is Verdict.MATCH})
    rows = [
        [title, *(int(counts[key]) for key in ("figures", *Verdict, "fitted"))]
        for kind, part in parts.items()
        for title, counts in (*part.items(), (f"**all {kind}**", sum(part.values(), Counter())))
        if counts
    ]
    return table(["paper", "figures", *HEADINGS, "matches with a fitted reading"], rows)


def mismatches(results: Results) -> str:
    rows = [
        [study.title.split(",")[0], each.row.case, each.row.method, name, each.cell(name)[:-2]]
        for study, each, name, verdict in _judged(results)
        if verdict is Verdict.MISMATCH
    ]
    return table(["paper", "case", "method", "figure", "printed / ours"], rows)


def misprints(results: Results) -> str:
    reasons = Counter(
        outcome.row.misprints[name]
        for _, outcome, name, verdict in _judged(results)
        if verdict is Verdict.MISPRINT
    )
    return "\n".join(f"- {reason} ({count} figures)" for reason, count in reasons.items())


def readings(results: Results) -> str:
    uses = Counter(
        reading
        for _, outcome, name, _ in _judged(results)
        for reading in outcome.row.readings.get(name, ())
    )
    rows = [[each.kind, uses[each], each.description] for each in Reading]
    return table(["kind", "figures", "reading"], rows)
