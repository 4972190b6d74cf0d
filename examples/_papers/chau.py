"""Chau, Qu, Fu and Ryzhov: the exact error and its bound, Table 3, and the sensitivity study."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from _report import mean_and_error

from _papers.measures import NEXT_WIDTHS, bootstrap, budget, mse_along
from _papers.readings import Reading
from _papers.study import EXACT, Counts, Effort, Row, Study, default_row, printed, run_row
from _papers.verdicts import Figure
from sskw_opt import problems, theory

N = np.arange(1, 10_001)
STARTS = np.arange(-45, 50, 5)
GAINS = [k * 10**s for s in range(5) for k in range(1, 10)]
WIDTHS = [k * 10**s for s in range(2) for k in range(1, 6)]
METHODS = {"SSKW": "ss-kw", "KW": "kw", "Kesten": "kesten"}
RIVAL_REPLICATIONS = 50  # the one SSKW run decides every comparison, so it is never very short
HALF_RANGE, WIDEST = 50, 49

TRANSPOSED = (
    "Chau et al., Table 1: 99999.20 has two digits transposed. The bound is proportional to the "
    "noise variance, and the printed 999.99 at a tenth of the noise makes it 99999.92."
)
REPEATED = (
    "Chau et al., Table 3, flat function: the SSKW and KW rows repeat those of the least noise. "
    "The error must grow with the noise, as it does for Kesten's rule there and for SSKW in 2011."
)
MISPLACED = (
    "Chau et al., Table 3, bump: the SSKW rows are those of the flat function, as the lines "
    '"SSKW, flat" in that table show.'
)

# Table 1, the headings of its last two columns swapped back: curvature, width exponent and A.
CASES = {"0.001 x², c = n^-1/2": (0.002, 0.5, 0.003)}
CASES |= {"0.15 x², c = n^-1/2": (0.3, 0.5, 0.5), "0.15 x², c = n^-1/4": (0.3, 0.25, 0.5)}
BOUND_COLUMNS = [f"{case}: {kind}" for case in CASES for kind in ("exact", "bound")]
TABLE_1 = """
    0.001 0 0.00 0.00 0.00 0.00 0.00 0.00
    0.001 -5 24.04 24.85 0.06 8.85 0.06 0.09
    0.001 -10 96.16 99.40 0.24 35.40 0.24 0.35
    0.001 -20 384.64 397.61 0.95 141.61 0.95 1.42
    0.001 -40 1538.56 1590.42 3.78 566.44 3.78 5.66
    0.01 0 0.00 0.10 0.00 0.00 0.00 0.00
    0.01 -5 24.04 24.85 0.06 8.85 0.06 0.09
    0.01 -10 96.16 99.40 0.24 35.40 0.24 0.35
    0.01 -20 384.64 397.61 0.95 141.61 0.95 1.42
    0.01 -40 1538.56 1590.42 3.78 566.44 3.78 5.66
    0.1 0 0.05 10.0 0.01 0.10 0.00 0.00
    0.1 -5 24.09 24.86 0.07 8.86 0.06 0.09
    0.1 -10 96.21 99.41 0.24 35.41 0.24 0.35
    0.1 -20 384.69 397.61 0.95 141.62 0.95 1.42
    0.1 -40 1538.61 1590.43 3.79 566.45 3.78 5.66
    1 0 4.8 999.99 0.83 10.00 0.03 0.10
    1 -5 28.84 999.99 0.89 10.00 0.09 0.10
    1 -10 100.96 999.99 1.07 35.90 0.27 0.36
    1 -20 389.44 999.99 1.78 142.11 0.98 1.42
    1 -40 1543.36 1590.92 4.61 566.94 3.81 5.67
    10 0 480.08 99999.20 83.23 999.79 3.20 9.99
    10 -5 504.12 99999.20 83.29 999.79 3.26 9.99
    10 -10 576.24 99999.20 83.47 999.79 3.43 9.99
    10 -20 864.72 99999.20 84.18 999.79 4.14 9.99
    10 -40 2018.64 99999.20 87.01 999.79 6.98 9.99"""

ERRORS = mse_along((100, 1000, 10_000))
BUDGET = budget((100, 1000, 10_000))
TABLE_3 = {  # SSKW, KW and Kesten
    ("flat from 0.01", problems.flat_quadratic, 0.01): {
        0.001: ("5.10e-2 1.70e-2 5.00e-3", "1e-4 1e-4 1e-4", "1.12e-4 1.08e-4 1.04e-4"),
        0.01: ("5.10e-2 1.70e-2 5.00e-3", "1e-4 1e-4 1e-4", "2.10e-3 2.11e-3 2.05e-3"),
        0.1: ("5.10e-2 1.70e-2 5.00e-3", "1e-4 1e-4 1e-4", "2.01e-1 2.03e-1 1.97e-1"),
        1: ("5.10e-2 1.70e-2 5.00e-3", "1e-4 1e-4 1e-4", "20.1 20.3 19.7"),
    },
    ("bump from 30", problems.gaussian_bump, 30): {
        0.001: ("5.07e-2 1.68e-2 4.84e-3", "763.8 653.3 431.4", "1e-7 3e-8 1e-8"),
        0.01: ("5.07 1.68 4.90e-1", "763.8 653.3 431.2", "9.54e-6 2.76e-6 8.41e-7"),
        0.1: ("165.8 57.4 16.0", "763.4 651.4 418.2", "5.65e-2 2.76e-4 8.41e-5"),
        1: ("187.2 57.8 18.7", "722.5 562.5 415.7", "456.9 315.1 239.7"),
    },
}


def settings(gain: float = 1, width: float = 1, **options: float) -> dict[str, Any]:
    """The paper's theta_a and theta_c; its recursion divides by the width, not twice that."""
    options = {"alpha": 2 * gain, "gamma": width, **options}
    return {"gradient": "central", "options": options, **BUDGET}


def exact_and_bound(noise: float, x0: float, _: Effort) -> dict[str, Figure]:
    values = []
    for curvature, exponent, slack in CASES.values():
        sequences = 1 / N, N**-exponent
        values.append(theory.exact_kw_mse(*sequences, hessian=curvature, noise=noise, x0=x0)[-1])
        known = {"curvature": curvature, "noise": noise * np.sqrt(2), "initial_mse": x0**2}
        bound = theory.quadratic_kw_bound(*sequences, **known, slack=slack, as_printed=True)
        values.append(bound.mse[-1])
    return {name: (value, 0.0) for name, value in zip(BOUND_COLUMNS, values, strict=True)}


def bound_rows() -> Iterable[Row]:
    for noise, x0, line in (entry.split(maxsplit=2) for entry in TABLE_1.strip().splitlines()):
        compute = partial(exact_and_bound, float(noise), float(x0))
        figures = printed(BOUND_COLUMNS, line)
        misprints = {name: TRANSPOSED for name, text in figures.items() if text == "99999.20"}
        row = Row(f"noise {noise}, start {x0}", "KW", figures, EXACT, compute, misprints=misprints)
        row = row.read_with(Reading.SWAPPED_HEADINGS, columns=BOUND_COLUMNS[2:])
        yield row.read_with(Reading.DOUBLED_VARIANCE, columns=BOUND_COLUMNS[1::2])


def variant_row(case: str, problem: problems.Problem, x0: float, label: str, line: str) -> Row:
    counts = Counts(50 * case.endswith((" 0.001", " 1")), 1000, 1000)
    preset = not label.startswith("SSKW")
    own = settings(width_sequence=NEXT_WIDTHS) if preset else settings()
    head = case, label, printed(list(ERRORS), line), counts, ERRORS
    row = run_row(*head, problem, METHODS[label.partition(",")[0]], x0=[x0], **own)
    return row.read_with(Reading.UNHALVED_DIFFERENCE, *[Reading.NEXT_WIDTH] * preset)


def variant_rows() -> Iterable[Row]:
    for (name, make, x0), table in TABLE_3.items():
        for noise, lines in table.items():
            case, problem, sound = f"{name}, noise {noise}", make(noise), []
            bump = make is problems.gaussian_bump
            for label, line in zip(METHODS, lines, strict=True):
                row = variant_row(case, problem, x0, label, line)
                if bump and label == "SSKW":
                    yield replace(row, misprints=dict.fromkeys(ERRORS, MISPLACED))
                    yield variant_row(case, problems.flat_quadratic(noise), x0, "SSKW, flat", "")
                elif not bump and label != "Kesten" and noise > min(table):
                    yield replace(row, misprints=dict.fromkeys(ERRORS, REPEATED))
                else:
                    sound.append(row)
                    yield row
            yield default_row(sound, "MSE at 10,000", 5, problem, x0=[x0], maxfev=19_998)


def by_start(effort: Effort, problem: problems.Problem, label: str, *theta: float) -> np.ndarray:
    """Final squared errors, of shape (replications, starts)."""
    x0 = np.tile(STARTS, effort.replications)[:, None]
    runs = effort.replicate(
        problem, METHODS[label], n_replications=len(x0), x0=x0, **settings(*theta)
    )
    return runs.mse.samples[:, -1].reshape(-1, len(STARTS))


def untuned_sskw(effort: Effort, problem: problems.Problem) -> np.ndarray:
    enough = replace(effort, replications=max(effort.replications, RIVAL_REPLICATIONS))
    return by_start(enough, problem, "SSKW")


def count_wins(beats: Callable[[np.ndarray], np.ndarray], errors: np.ndarray) -> dict[str, Figure]:
    """`beats` takes the mean of `errors` to flags that have the starts on their last axis."""
    return {
        name: bootstrap(lambda sample, at=at: beats(sample.mean(axis=0))[..., at].sum(), errors)
        for name, at in (("wins, all starts", slice(None)), ("wins, from 30", STARTS == 30))
    }


def wins(
    problem: problems.Problem, label: str, theta: tuple[int, int], effort: Effort
) -> dict[str, Figure]:
    """From how many starts a method ends nearer than untuned SSKW."""
    rival = untuned_sskw(effort, problem).mean(axis=0)
    return count_wins(lambda mse: mse < rival, by_start(effort, problem, label, *theta))


def exact_by_start(gain: float, width: float) -> np.ndarray:
    """KW's final MSE on the flat function, from the exact formula.

    The walls matter only at the start, which they move inward. They also cut short the first steps
    of a large gain, but such a gain leaves no trace of those by the end.
    """
    first = min(width, WIDEST)
    sequences = 2 * gain / N[:-1], np.minimum(width * N[:-1] ** -0.25, WIDEST)
    from_start = theory.exact_kw_mse(*sequences, hessian=0.002, noise=0, x0=1)[-1]
    from_noise = theory.exact_kw_mse(*sequences, hessian=0.002, noise=0.001, x0=0)[-1]
    return np.minimum(np.abs(STARTS), HALF_RANGE - first) ** 2 * from_start + from_noise


def grid_wins(problem: problems.Problem, effort: Effort) -> dict[str, Figure]:
    """How often KW, over the paper's grid of constants, ends nearer than untuned SSKW."""
    exact = np.array([exact_by_start(*theta) for theta in product(GAINS, WIDTHS)])
    return count_wins(lambda rival: exact < rival, untuned_sskw(effort, problem))


def win_rows() -> Iterable[Row]:
    flat, columns = problems.flat_quadratic(), ["wins, all starts", "wins, from 30"]
    for label, theta, line in (
        ("KW", (1, 1), "1 0"),
        ("Kesten", (1, 1), "1 0"),
        ("KW", (90, 5), "- 0"),
        ("KW", (500, 4), "19 1"),
        ("Kesten", (100, 1), "19 1"),
    ):
        case, compute = f"flat, constants {theta}", partial(wins, flat, label, theta)
        counts = Counts(10 * (theta[0] > 90), 100, 1000)
        row = Row(case, label, printed(columns, line), counts, compute)
        yield row.read_with(Reading.UNHALVED_DIFFERENCE)
    figures, compute = printed(columns, "4275 215"), partial(grid_wins, flat)
    row = Row("flat, 450 pairs", "KW", figures, Counts(0, 1000, 1000), compute)
    yield row.read_with(Reading.UNHALVED_DIFFERENCE)
    for noise, label in product((0.001, 0.01, 0.1, 1), ("KW", "Kesten")):
        compute = partial(wins, problems.gaussian_bump(noise), label, (1, 1))
        yield Row(f"bump, noise {noise}", label, {}, Counts(0, 50, 1000), compute)


def sweep(
    noise: float, method: str, columns: dict[str, dict[str, Any]], effort: Effort
) -> dict[str, Figure]:
    run = partial(effort.replicate, problems.flat_quadratic(noise), method)
    return {name: mean_and_error(run(**own).mse.samples[:, -1]) for name, own in columns.items()}


GAIN_COLUMNS = {f"θa = {10**s}": 10**s for s in range(5)}
LIMIT_COLUMNS = {f"φa = {limit}": settings(max_gain_factor=limit) for limit in (2, 3, 4, 6, 10)}


def sweep_rows() -> Iterable[Row]:
    for noise, width in product((0.01, 1), (1, 10, 40)):
        columns = {name: settings(gain, width) for name, gain in GAIN_COLUMNS.items()}
        compute = partial(sweep, noise, "kw", columns)
        yield Row(f"noise {noise}, θc = {width}", "KW", {}, Counts(0, 1000, 1000), compute)
    for noise in (0.01, 0.1, 1, 10):
        compute = partial(sweep, noise, "ss-kw", LIMIT_COLUMNS)
        yield Row(f"noise {noise}", "SSKW", {}, Counts(50 * (noise == 0.01), 1000, 1000), compute)


STUDIES = [
    Study("chau-bounds", "Chau et al., Table 1", [BOUND_COLUMNS], list(bound_rows())),
    Study("chau-variants", "Chau et al., Table 3", [list(ERRORS)], list(variant_rows())),
    Study(
        "chau-sensitivity",
        "Chau et al., Figures 1 to 4",
        [["wins, all starts", "wins, from 30"], list(GAIN_COLUMNS), list(LIMIT_COLUMNS)],
        [*win_rows(), *sweep_rows()],
    ),
]
