"""Broadie, Cicek and Zeevi (2011), Tables 1 to 6: one variable and central differences."""

from collections.abc import Callable

from _papers.measures import NEXT_WIDTHS, budget, mse_along, period, rate_over, tuning
from _papers.readings import Reading
from _papers.study import Counts, Row, Study, default_row, printed, run_row
from sskw_opt import problems

PERCENTS = (5, 50, 95)
ITERATES, FITTED = (100, 1000, 10_000), range(1000, 10_001, 50)
ERRORS = mse_along(ITERATES)
RATE = {"rate": rate_over(FITTED)}
PERIODS = {f"period {q}%": period(q) for q in PERCENTS}
CONSTANTS = {  # the paper's alpha multiplies twice the gradient
    f"{name} {q}%": tuning(name, q, unit=unit)
    for name, unit in (("alpha", 2), ("beta", 1), ("gamma", 1))
    for q in PERCENTS
}
COLUMNS = [*ERRORS, *RATE, *PERIODS, *CONSTANTS]
TABLES = [COLUMNS[:4], COLUMNS[4:7], COLUMNS[7:10], COLUMNS[10:]]
METHODS = {
    "SSKW": ("ss-kw", {"gamma": 1, "rules": "2011"}, [Reading.HELD_INDEX]),
    "TKW": ("kw", {"width_sequence": NEXT_WIDTHS}, [Reading.NEXT_WIDTH]),
    "PR": ("polyak", {"gamma": 1}, []),
}

# The paper gives rates with 95% intervals; half of each half-width stands here as the error.
QUARTIC = {
    0.1: {
        "SSKW": "8.7 0.6 0.08 - 27 27 27 1 1 1 9799 9799 9799 1 1 1",
        "TKW": "2469 2482 16 - 9960 9960 9960",
    },
    1: {
        "SSKW": "8.5 0.6 0.08 - 27 27 29 1 1 1 9799 9799 9800 1 1 1",
        "TKW": "2469 2482 15 - 9959 9960 9960",
    },
    10: {
        "SSKW": "7.2 0.6 0.2 - 22 27 31 1 1 1 9796 9799 9801 1 1 1",
        "TKW": "2469 2482 12 - 9957 9959 9961",
    },
}
FLAT = {
    0.001: {
        "SSKW": "0.05 0.02 0.005 -0.51(0.025) 4 4 4 1968 2001 2035 0 0 0 1 1 1",
        "PR": "843 773 679 -0.06 0 0 0",
        "TKW": "863 848 833 -0.008 0 0 0",
    },
    0.01: {
        "SSKW": "5.1 1.7 0.5 -0.51(0.025) 4 4 5 1714 2007 2410 0 0 1 1 1 1",
        "PR": "843 773 679 -0.06 0 0 0",
        "TKW": "863 848 832 -0.008 0 0 0",
    },
    0.1: {
        "SSKW": "179 58 19 -0.50(0.045) 4 4 10 963 1794 7967 0 1 19 1 2 4",
        "PR": "843 772 678 -0.06 0 0 0",
        "TKW": "863 847 832 -0.008 0 0 0",
    },
    1: {
        "SSKW": "243 73 24 -0.49(0.05) 4 4 11 165 888 4187 0 2 15 4 16 32",
        "PR": "844 784 696 -0.05(0.0015) 0 0 0",
        "TKW": "863 848 833 -0.008(0.00025) 0 0 0",
    },
}
COSINE = {
    10: {
        "SSKW": "48 13 4 -0.50(0.015) 4 4 6 4.5 6.9 15.1 0 0 7 1 1 1",
        "TKW": "6 1.9 0.6 -0.50(0.015) 0 0 0",
    },
    100: {
        "SSKW": "188 51 15 -0.52(0.02) 4 6 16 1.8 7.3 33 0 4 37 2 8 16",
        "TKW": "530 207 61 -0.53(0.015) 0 0 3",
    },
    1000: {
        "SSKW": "252 79 24 -0.51(0.03) 4 6 16.5 1.0 1.8 12 0 6 42 16 32 62",
        "TKW": "1499 937 814 -0.06(0.01) 29 61 114",
    },
}


def row(case: str, problem: problems.Problem, label: str, line: str, counts: Counts) -> Row:
    method, options, readings = METHODS[label]
    figures, known = printed(COLUMNS, line), ERRORS | RATE | PERIODS | CONSTANTS
    run = {column: known[column] for column in figures}, problem, method
    settings = budget(ITERATES, held="rules" in options, also=FITTED)
    settings |= {"gradient": "central", "options": options}
    return run_row(case, label, figures, counts, *run, **settings).read_with(*readings)


def rows(
    name: str, make: Callable[[float], problems.Problem], table: dict, replications: int
) -> list[Row]:
    found, counts = [], Counts(100, replications, replications)
    for noise, lines in table.items():
        case, problem = f"{name}, noise {noise}", make(noise)
        own = [row(case, problem, label, line, counts) for label, line in lines.items()]
        found += [*own, default_row(own, "MSE at 10,000", 6, problem, maxfev=19_998)]
    return found


ROWS = [
    *rows("quartic", problems.quartic, QUARTIC, 1000),
    *rows("flat", problems.flat_quadratic, FLAT, 2000),
    *rows("cosine", problems.cosine, COSINE, 3000),
]
STUDIES = [Study("2011", "2011, Tables 1 to 6", TABLES, ROWS)]
