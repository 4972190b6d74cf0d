"""Broadie, Cicek and Zeevi (2014), Tables II to XIII: five quadratics and six applications."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from _papers import newsvendor
from _papers.measures import final_regret, longest_period, median_columns, medians, period
from _papers.readings import Reading
from _papers.resampled import resampled
from _papers.study import Counts, Row, Study, default_row, final_mse, printed, run_row
from sskw_opt import problems

COLUMNS = ["MSE", "MSE rate", "regret", "regret rate", "median period", "longest period"]
CONSTANTS = ("alpha", "beta", "gamma")
TABLES = [COLUMNS[:4], COLUMNS[4:], *map(median_columns, CONSTANTS)]
FINAL_DRAWS = 25  # times those that estimate the regret at each point along a run

# Each line is "METHOD[,variant] figures | alphas | betas | gammas", the last three being medians.
QUADRATICS = {
    1: """
        RM 0.22(0.006) -0.04(2e-5) 0.002(6e-5) -0.04(2e-5)
        SS-RM 9.2e-5(6e-6) -1.00(0.06) 9.2e-7(6e-8) -0.99(0.07)
        KW 0.23(0.007) -0.04(0.003) 0.005(8e-5) -0.36(0.01)
        SS-KW 0.04(0.003) -0.36(0.06) 0.004(4e-5) -0.48(0.01)
        SPSA 0.27(0.007) -0.08(0.006) 0.003(7e-5) -0.08(0.006)
        SS-SPSA 0.14(0.004) -0.08(0.001) 0.001(4e-5) -0.09(0.001)""",
    2: """
        RM 1.6e-6(4e-8) - 0.002(4e-5)
        SS-RM 1.6e-6(4e-8) -0.99(0.002) 0.001(4e-5) -0.98(0.02) 31 56
        KW 0.13(0.004) - 138(4)
        SS-KW 0.11(0.004) -0.45(0.004) 119(4) -0.45(0.02) 180 1128
        SPSA 0.06(0.002) - 59(2)
        SS-SPSA 8.0e-4(3e-5) -0.48(0.01) 0.78(0.02) -0.50(0.03) 60 935""",
    3: """
        RM 0.88(0.01) -0.03(0.003) 0.007(0.0001) -0.05(0.003)
        SS-RM 3.4e-6(1e-7) -1.00(0.04) 2.5e-8(1e-9) -1.00(0.04)
        KW 0.92(0.01) -0.04(0.003) 0.008(0.0001) -0.05(0.003)
        SS-KW 0.05(0.002) -0.52(0.05) 0.0004(2e-5) -0.52(0.04)
        SPSA 0.66(0.01) -0.06(0.003) 0.005(8e-5) -0.09(0.005)
        SS-SPSA 0.01(0.0006) -0.47(0.04) 5.9e-5(3e-6) -0.48(0.03)""",
    4: """
        RM 1475(35) -0.18(0.004) 66(1) -0.20(0.005)
        SS-RM 4.6(0.2) -0.99(0.03) 0.32(0.02) -1.00(0.04)
        KW 1913(42) -0.19(0.004) 89(2) -0.22(0.006)
        SS-KW 25(3) -0.50(0.03) 2.2(0.1) -0.50(0.05)
        SPSA 489(13) -0.33(0.005) 20.2(0.5) -0.36(0.007)
        SS-SPSA 13(2) -0.58(0.09) 0.58(0.08) -0.58(0.08)""",
    5: """
        RM 0.31(0.005) -0.18(0.001) 0.01(2e-4) -0.19(0.001)
        SS-RM 0.0002(6e-6) -1.00(0.03) 1.4e-5(4e-7) -1.00(0.03)
        KW 1.08(0.02) -0.18(0.01) 0.08(0.001) -0.28(0.03)
        SS-KW 0.37(0.008) -0.44(0.04) 0.03(0.0008) -0.46(0.04)
        SPSA 0.50(0.009) -0.28(0.01) 0.02(0.0004) -0.33(0.01)
        SS-SPSA 0.07(0.002) -0.48(0.05) 0.004(0.0001) -0.49(0.04)""",
}
# Table III's figures from runs of their own. It swaps RM's two periods; these are the text's.
LONG_RUNS = """
    RM - -1.02(0.005) - -1.06(0.04) 1148 1154
    KW - -0.52(0.004) - -0.51(0.05) 1914 2456
    SPSA - -0.61(0.002) - -0.61(0.02) 6014 7438"""
NEWSVENDOR = """
    KW 123.3(0.3) -0.18(0.0004) 5.89(0.02) -0.18(0.002)
    SS-KW 2.70(0.03) -0.59(0.003) 0.15(0.02) -0.65(0.08) \
        |54 124 189 829 286|2 1 12 30 3|1 1 1 1 1"""
AMBULANCE = """
    KW 1.0e-4(4.5e-6) -0.77(0.04) 0.0016(0.0002) -0.71(0.05)
    SS-KW 1.2e-4(5.1e-6) -0.75(0.02) 0.0029(0.0002) -0.73(0.02) |1 1 1 1|10 10 11 13|1 1 1 1
    SPSA 1.2e-4(5.3e-6) -0.92(0.03) 0.0013(0.0002) -0.97(0.03)
    SS-SPSA 9.2e-5(6.1e-6) -0.99(0.02) 0.0012(0.0001) -0.96(0.04) \
        |1 1 1 1|91 90 89 91|7.3 7.1 7.1 7.1"""
AIRLINE = """
    RM 2268(55) -0.01(0.0007) 3283(120) -0.03(0.001)
    RM,hand-tuned 2.42(0.08) -1.08(0.04) 3.0(0.1) -0.97(0.02)
    SS-RM 8.9(0.3) -0.99(0.02) 5.6(0.2) -1.12(0.03) |757 763 1144"""
MULTIECHELON = """
    SPSA 4595(428) - 87761(11318) - 414 609
    SS-SPSA 402(99) -0.87(0.13) 30429(1225) -0.63(0.05) 27 171 | |759 436 317|7.3 7.3 7.3"""
MERTON = """
    KW 3.9e-3(1.5e-4) -0.05(9e-4) 3.1e-5(1.2e-6) -0.13(0.004)
    SS-KW 6.9e-4(2.4e-5) -0.08(0.02) 1.4e-5(5.3e-7) -0.27(0.03) |28 33 16|10 10 2|1 1 1"""
CALL_CENTRE = """
    KW 1053(43) -0.02(0.002) 6.3(0.4) -0.04(0.003)
    SS-KW 2.6(0.2) -1.0(0.1) 0.02(0.005) -1.28(0.28) |1047 1461"""
VARIANTS = {"": {}, "hand-tuned": {"options": {"alpha": 200, "beta": 10}}}


def lines(table: str) -> list[str]:
    return table.strip().splitlines()


def row(
    problem: problems.Problem, line: str, counts: Counts, *readings: Reading, **settings: Any
) -> Row:
    """The paper's alpha and gamma are multiples of their first values."""
    label, figures = line.split(maxsplit=1)
    errors, *constants = figures.split("|")
    method, _, variant = label.lower().partition(",")
    two_sided = method.endswith("spsa")
    units = {"alpha": 1 + two_sided, "gamma": np.diff(problem.bounds)[:, 0] / 20}
    tuned, measures = medians(dict(zip(CONSTANTS, constants, strict=False)), units)
    settings = {"paired": Reading.PAIRED in readings, "regret_samples": 2, **settings}
    known = {
        "MSE": final_mse,
        "MSE rate": lambda runs, _: (runs.mse.rate, runs.mse.rate_se),
        "regret": final_regret(FINAL_DRAWS * settings["regret_samples"]),
        "regret rate": lambda runs, _: (runs.regret.rate, runs.regret.rate_se),
        "median period": period(50),
        "longest period": longest_period,
    }
    measures |= {name: known[name] for name in printed(COLUMNS, errors)}
    spent = "{maxfev:,} evaluations" if "maxfev" in settings else "{maxiter:,} iterations"
    case = f"{problem.name.split(' (')[0]}, {spent.format(**settings)}"
    head = case, label.replace(",", ", "), printed(COLUMNS, errors) | tuned, counts, measures
    found = run_row(*head, problem, method, **settings, **VARIANTS[variant])
    return found.read_with(*readings, *[Reading.UNHALVED_DIFFERENCE] * two_sided)


def rows(
    problem: problems.Problem,
    table: str,
    maxfev: int,
    counts: list[Counts],
    default_count: int,
    *readings: Reading,
    **settings: Any,
) -> list[Row]:
    """A row for each line of the table, then the default method's."""
    found = [
        row(problem, line, own, *readings, maxfev=maxfev, **settings)
        for line, own in zip(lines(table), counts, strict=True)
    ]
    paired = Reading.PAIRED in readings
    return [*found, default_row(found, "MSE", default_count, problem, maxfev=maxfev, paired=paired)]


def quadratic_rows() -> Iterator[Row]:
    counts = [Counts(30, 1000, 1000)] * 6
    for number, table in QUADRATICS.items():
        problem = problems.rotated_quadratic(number)
        if number != 2:
            yield from rows(problem, table, 20_000, counts, 6)
            continue
        yield from rows(problem, table, 50_000, counts, 6, Reading.STEEP_BUDGET)
        for line in lines(LONG_RUNS):
            yield row(problem, line, Counts(0, 250, 250), maxiter=150_000)


def newsvendor_rows() -> list[Row]:
    problem, (plain, adaptive) = newsvendor.from_printed_optimum(regret=True), lines(NEWSVENDOR)
    margins, corner = Reading.NEWSVENDOR_MARGINS, {"x0": newsvendor.lower_corner}
    counts, maxfev = Counts(0, 400, 15_000), 60_000
    found = [
        row(problem, plain, counts, margins, Reading.LOWER_CORNER, maxfev=maxfev, **corner),
        row(problem, adaptive, Counts(0, 600, 15_000), margins, Reading.PAIRED, maxfev=maxfev),
    ]
    model = resampled(problems.newsvendor())
    return [*found, default_row(found, "MSE", 3, model, maxfev=maxfev, paired=True)]


APPLICATIONS = [
    *newsvendor_rows(),
    *rows(
        resampled(problems.ambulance_bases()),
        AMBULANCE,
        20_000,
        [Counts(quick, 200, 300) for quick in (0, 5, 0, 0)],
        5,
        Reading.PAIRED,
        Reading.AMBULANCE_ROUTE,
        regret_samples=20,
    ),
    *rows(problems.airline_seats(), AIRLINE, 2000, [Counts(20, 1000, 1000)] * 3, 10),
    *rows(
        problems.multiechelon_inventory(),
        MULTIECHELON,
        2000,
        [Counts(0, 30, 100), Counts(5, 100, 100)],
        5,
        Reading.PAIRED,
        Reading.STAGE_COSTS,
    ),
    *rows(
        resampled(problems.merton_calibration()),
        MERTON,
        12_000,
        [Counts(0, 130, 500), Counts(0, 200, 500)],
        3,
        Reading.PAIRED,
        regret_samples=4,
    ),
    *rows(
        problems.call_centre_staffing(),
        CALL_CENTRE,
        1500,
        [Counts(0, 40, 250), Counts(0, 100, 250)],
        5,
        Reading.PAIRED,
    ),
]
STUDIES = [
    Study("2014-quadratics", "2014, Tables II to VI", TABLES, list(quadratic_rows())),
    Study("2014-applications", "2014, Tables VII to XIII", TABLES, APPLICATIONS),
]
