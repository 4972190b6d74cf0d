"""Broadie, Cicek and Zeevi (2009), Tables 1 and 2, with the final errors from its text."""

from typing import Any

from _papers import newsvendor
from _papers.measures import budget, median_columns, medians, mse_along, period, rate_over
from _papers.readings import Reading
from _papers.resampled import resampled
from _papers.study import Counts, Row, Study, default_row, printed, run_row
from sskw_opt import problems

ITERATES, FITTED = (50, 500, 5000, 10_000), range(5000, 10_001, 5)
MEASURES = mse_along(ITERATES) | {"rate": rate_over(FITTED), "median period": period(50)}
CONSTANTS = ("alpha", "beta", "gamma")
METHODS = {
    "SSKW": ("ss-kw", {"gamma": 1, "rules": "2009"}),
    "SSKW-1": ("ss-kw", {"gamma": 1, "rules": "2009", "shared_sequences": True, "max_shifts": 1e9}),
    "TKWB": ("kw", {"gamma": 1}),
}
COUNTS = Counts(50, 4000, 50_000)


def row(
    case: str,
    problem: problems.Problem,
    text: str,
    counts: Counts = COUNTS,
    options: dict[str, Any] | None = None,
    **settings: Any,
) -> Row:
    """From "METHOD errors, rate and period | alphas | betas | gammas"."""
    label, figures = text.split(maxsplit=1)
    errors, *constants = figures.split("|")
    method, own = METHODS[label]
    tuned, measures = medians(dict(zip(CONSTANTS, constants, strict=False)), {})
    head = case, label, printed(list(MEASURES), errors) | tuned, counts, MEASURES | measures
    settings |= budget(ITERATES, held="rules" in own, also=FITTED)
    return run_row(*head, problem, method, options=own | (options or {}), **settings)


def with_default(problem: problems.Problem, count: int, *rows: Row, at: int = 10_000) -> list[Row]:
    maxfev = (at - 1) * (problem.dimension + 1)
    return [*rows, default_row(rows, f"MSE at {at:,}", count, problem, maxfev=maxfev)]


QUARTIC, FLAT = problems.quartic(dimension=2), problems.flat_quadratic(dimension=2)
COSINE, MIXED = problems.cosine(dimension=2), problems.flat_and_steep()
NEWSVENDOR = newsvendor.from_printed_optimum(regret=False)
ROWS = [
    *with_default(
        QUARTIC,
        6,
        row("quartic", QUARTIC, "SSKW 17.4 2.95 0.48 - -0.62(0.002) 34 | 1 | 4925 | 1"),
        row("quartic", QUARTIC, "TKWB 5000 5000 26.11 - -3.27(0.002) 4988").read_with(
            Reading.EVERY_FIFTH, columns=["rate"]
        ),
        at=5000,
    ),
    *with_default(
        FLAT,
        6,
        row("flat", FLAT, "SSKW 0.72 0.21 0.066 0.047(2e-4) -0.50(0.009) 4 | 4002 | 0 | 1"),
        row("flat", FLAT, "TKWB 1767.7 1751.3 1735.2 1730.4(9e-4) -0.004(5e-8) 0"),
    ),
    *with_default(
        COSINE,
        6,
        row("cosine", COSINE, "SSKW 696 143 44 31 -0.49(0.01) 6 | 10.0 | 0 | 8"),
        row("cosine", COSINE, "TKWB 1603 992 428 305 -0.49(0.009) 10"),
    ),
    *with_default(
        MIXED,
        6,
        row(
            "flat and steep",
            MIXED,
            "SSKW 461 143 48 35(0.31) -0.45(0.01) 5 | 1493 1 | 0 4925 | 32 1",
        ),
        row("flat and steep", MIXED, "SSKW-1 2615 2573 1170 384(2) -1.53(0.01) 4236").read_with(
            Reading.SHARED_SEQUENCES
        ),
    ),
    *with_default(
        resampled(problems.newsvendor()),
        3,
        row(
            "newsvendor",
            NEWSVENDOR,
            "SSKW 535 101 36 27 -0.46(0.07) 6 | 41 118 163 239 286 | 186 9 14 30 14 | 2 6 8 8 8",
            Counts(0, 1000, 25_000),
            {"width_cap": 0.1, "max_shifts": 10},
        ).read_with(Reading.NEWSVENDOR_MARGINS),
        row(
            "newsvendor",
            NEWSVENDOR,
            "TKWB 320 216 145 128 -0.17(0.004) 0",
            Counts(0, 400, 25_000),
            x0=newsvendor.lower_corner,
        ).read_with(Reading.NEWSVENDOR_MARGINS, Reading.LOWER_CORNER),
    ),
]
TABLES = [list(MEASURES), *map(median_columns, CONSTANTS)]
STUDIES = [Study("2009", "2009, Tables 1 and 2", TABLES, ROWS)]
