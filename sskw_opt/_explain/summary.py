"""The report in words: half a page of text, or the same in HTML."""

import math
from dataclasses import dataclass
from html import escape
from textwrap import fill

import numpy as np

from sskw_opt._core.categories import text
from sskw_opt._core.status import Status
from sskw_opt._explain.findings import Findings, Row
from sskw_opt._explain.models import Z

_WIDTH = 96
_MOST_ROWS = 10
_MOST_NAMED = 6  # limits, or choices
_LONGEST = 32  # characters of a name or a category, in text
_HARDLY = 0.01  # the room as a share of the yardstick, below which more budget hardly helps
_A_LITTLE = 0.1
_MATTERS = 0.05  # a share of the importance
_POOR = 0.85  # of the average's error, from which the model's gets a caveat
_FEWEST_TESTED = 6
_FINEST = 1e-12  # of a value: an error that is only rounding


@dataclass(frozen=True)
class Summary:
    opening: str
    table: list[tuple[str, ...]]
    """The first row is the header."""
    notes: dict[str, str]

    @classmethod
    def of(cls, findings: Findings) -> "Summary":
        loss = findings.usual_loss
        names = list(findings.shares)
        table: list[tuple[str, ...]]
        table = [("variable", "answer", "importance", f"costs at most {loss:g} within")]
        table += [_cells(findings, findings.row(name, loss)) for name in names[:_MOST_ROWS]]
        if rest := names[_MOST_ROWS:]:
            share = _percent(sum(findings.shares[name] for name in rest))
            table.append((f"{len(rest)} more", "see to_frame()", share, ""))
        notes = {
            "Importance": importance_note(findings),
            "Limits": _limits(findings),
            "Model": _model(findings),
            "More budget": _budget(findings),
        }
        return cls(_opening(findings), table, notes)

    def text(self) -> str:
        table = [[" ".join(cell.split()) for cell in row] for row in self.table]
        table = [[shortened(cell, _LONGEST) for cell in row[:3]] + row[3:] for row in table]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = [
            f"  {name:{widths[0]}}   {answer:{widths[1]}}   {share:>{widths[2]}}   {span}".rstrip()
            for name, answer, share, span in table
        ]
        margin = max(map(len, self.notes)) + 2
        notes = [
            fill(f"{title + ':':{margin}}{note}", _WIDTH, subsequent_indent=" " * margin)
            for title, note in self.notes.items()
        ]
        return "\n".join([fill(self.opening, _WIDTH), "", *lines, "", *notes])

    def html(self) -> str:
        """The classes keep a notebook from reading the user's dollar signs as mathematics."""
        header, *rows = (
            "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row)
            for tag, row in zip(["th", *["td"] * len(self.table)], self.table, strict=False)
        )
        body = "".join(f"<tr>{row}</tr>" for row in rows)
        notes = "".join(f"<p><b>{key}:</b> {escape(note)}</p>" for key, note in self.notes.items())
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p>{escape(self.opening)}</p><table>'
            f"<thead><tr>{header}</tr></thead><tbody>{body}</tbody></table>{notes}</div>"
        )


def shortened(label: str, most: int) -> str:
    """On one line, and cut in the middle, since long names tend to differ at their ends."""
    label = " ".join(label.split())
    return label if len(label) <= most else f"{label[: most // 2 - 1]}...{label[2 - most // 2 :]}"


def importance_note(findings: Findings) -> str:
    importance = findings.importance
    study = findings.study
    if np.isnan(importance.shares).all():
        return "The data cannot tell which variables matter."
    where = "the whole range of every variable"
    if importance.extent < 1:
        where = f"{100 * importance.extent:g}% of each range around the answer"
    elif not study.frame.closed.all():
        where = "the ranges that the run explored"
    if study.posed.constraints is not None:
        where += ", within the known constraints"
    beyond = " The data say too little further out." if importance.extent < 1 else ""
    rough = " The shares are rough." if importance.is_rough else ""
    return f"Shares of the variation over {where}.{beyond}{rough}"


def _opening(findings: Findings) -> str:
    study = findings.study
    count = len(study.rows) + len(study.failed)
    failed = f", of which {len(study.failed):,} failed" if len(study.failed) else ""
    sentences = [
        f"After {count:,} {study.noun}{failed}, the {study.quantity} at the answer is "
        f"{_with_error(*findings.value)}."
    ]
    gain, se = findings.gain
    if gain == 0 == se:
        sentences.append("Nothing beat the start.")
    elif np.isfinite(gain):
        side = "better" if gain >= 0 else "worse"
        doubt = ", which may be chance" if abs(gain) < Z * se else ""
        sentences.append(f"That is {_with_error(abs(gain), se)} {side} than at the start{doubt}.")
    status = Status(study.result.get("status", Status.RUNNING))
    if not status.success and status is not Status.RUNNING:
        sentences.append(f"The run ended with the status {status.name}; see its message.")
    return " ".join(sentences)


def _cells(findings: Findings, row: Row) -> tuple[str, ...]:
    share = _percent(row.importance)
    if row.choices is not None:
        return row.variable, text(row.answer), share, _listed([text(each) for each in row.choices])
    if row.answer is None:
        return row.variable, "inactive", share, ""
    space = findings.study.space
    index = space.labels.index(row.variable)
    gap = space.gaps[index]
    scale = (row.high - row.low) / 10
    ends = [f"{end if gap else float(_rounded(end, scale)):.12g}" for end in (row.low, row.high)]
    says_little = row.se < gap / 2 or (space.log[index] and row.se > row.answer / 2)
    answer = _with_error(row.answer, np.nan if says_little else row.se, scale)
    if gap:
        answer = f"{row.answer:.12g}" + (
            "" if says_little or not row.se > 0 else f" ± {_rounded(row.se, row.se)}"
        )
    return row.variable, answer, share, " to ".join(dict.fromkeys(ends))


def _limits(findings: Findings) -> str:
    names = findings.limits.binding(findings.is_flat)
    if not names:
        return "No bound or constraint holds the answer back."
    return f"The answer lies against {_listed(names, _WIDTH, '; ')}."


def _model(findings: Findings) -> str:
    surface = findings.surface
    values, errors, scores = (surface.near or surface.far).held_out
    if not np.ptp(findings.study.rows.values):
        return "All the values are the same."
    if len(values) < _FEWEST_TESTED:
        return "There are too few different points to test it on."
    error = np.median(np.abs(errors))
    guess = np.median(np.abs(values - values.mean()))
    covered = _percent(float(np.mean(np.abs(scores) <= Z)))
    what = "values" if findings.study.residuals is None or surface.near is None else "outputs"
    where = " near the answer" if surface.near else ""
    caveat = " They are mostly noise, or it misses their pattern." if error > _POOR * guess else ""
    return (
        f"It typically misses {what}{where} that it did not see by {error:.2g}, noise included, "
        f"where their average would miss by {guess:.2g}; {covered} lie within its 95% "
        f"intervals.{caveat}"
    )


def _budget(findings: Findings) -> str:
    study = findings.study
    if not np.ptp(study.rows.values):
        return "It would help only if the function varies somewhere else."
    if study.result.get("status") == Status.INFEASIBLE:
        return "It may help to find a point that meets the constraints, if there is one."
    room = findings.room.gain
    open_choices = [
        name
        for name, j in study.variables.items()
        if study.frame.categorical[j]
        and name in findings.active
        and findings.shares[name] >= _MATTERS
        and len(findings.range_of(name, -findings.usual_loss)) > 1
    ]
    if room >= _A_LITTLE * findings.yardstick:
        verdict = "It would probably help."
    elif np.isnan(findings.importance.shares).all():
        verdict = "It would help to show which variables matter."
    elif open_choices:
        verdict = f"It would help to settle the choice of {_listed(open_choices)}."
    elif room >= _HARDLY * findings.yardstick:
        verdict = "It would help a little."
    else:
        verdict = "It would hardly help."
    if not room:
        return f"{verdict} No small step from the answer seems to be better."
    compared = ""
    if room < findings.progress:
        share = room / findings.progress
        compared = f", which is {_percent(share) if share >= _HARDLY else 'under 1%'} of the gain"
        compared += " so far" if findings.has_gained else " over the first points tried"
    return f"{verdict} About {room:.2g} is probably still to be had near the answer{compared}."


def _listed(names: list[str], longest: int = _LONGEST, comma: str = ", ") -> str:
    rest = len(names) - _MOST_NAMED
    shown = comma.join(shortened(name, longest) for name in names[:_MOST_NAMED])
    return f"{shown} and {rest} more" if rest > 0 else shown


def _percent(share: float) -> str:
    return "?" if math.isnan(share) else f"{share:.0%}"


def _with_error(value: float, se: float, scale: float = 0.0) -> str:
    """To the second digit of the error, or without one to that of `scale`."""
    if not _FINEST * abs(value) < se < math.inf:
        return _rounded(value, scale)
    return f"{_rounded(value, se)} ± {_rounded(se, se)}"


def _rounded(value: float, scale: float) -> str:
    """To the second digit of the scale, but never so far that the value itself is lost."""
    if not (scale > 0 and math.isfinite(value) and value):
        return f"{value:.6g}"
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(scale)) + 2
    digits = min(max(digits, 2), 12)
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:.0f}" if 10 ** (digits - 1) <= abs(rounded) < 1e9 else f"{value:#.{digits}g}"
