"""Calibrate a simulated clinic to five statistics of its waiting room.

Three things are unknown: how many patients come, how long a visit takes, and how much that varies.
"""

import numpy as np

from sskw_opt import Real, least_squares_sskw

PATIENTS = 400  # in one run
SPACE = {"arrivals": Real(2, 8), "visit": Real(4, 12), "variation": Real(0.2, 2, log=True)}
TRUTH = {"arrivals": 5.0, "visit": 8.0, "variation": 0.7}  # an hour; minutes; sd over mean


def statistics(params: dict, rng: np.random.Generator) -> dict[str, float]:
    """One doctor, first come first served; the waits follow Lindley's recursion."""
    gaps = rng.exponential(60 / params["arrivals"], PATIENTS)
    shape = params["variation"] ** -2
    visits = rng.gamma(shape, params["visit"] / shape, PATIENTS)
    backlog = np.append(0, np.cumsum(visits[:-1] - gaps[1:]))
    waits = backlog - np.minimum.accumulate(backlog)
    stays = waits + visits
    return {
        "share that waits": np.mean(waits > 0),
        "log mean wait": np.log(waits.mean()),
        "log median stay": np.log(np.median(stays)),
        "log shortest tenth": np.log(np.quantile(stays, 0.1)),
        "log opening hours": np.log((gaps.sum() + stays[-1]) / 60),
    }


def main() -> None:
    # The records: twenty such runs, from which come the data and their covariance.
    rng = np.random.default_rng(0)
    records = np.array([[*statistics(TRUTH, rng).values()] for _ in range(20)])
    data = records.mean(0)
    spread = records.std(0, ddof=1)

    def misfit(params: dict, seed: int) -> dict[str, float]:
        simulated = statistics(params, np.random.default_rng(seed))
        scaled = (np.array([*simulated.values()]) - data) / spread
        return dict(zip(simulated, scaled, strict=True))

    result = least_squares_sskw(misfit, SPACE, paired=True, maxfev=1000, rng=0)

    # An error in the data moves the answer by the pseudo-inverse of the Jacobian.
    response = np.linalg.pinv(result.jac)
    covariance = np.cov(records / spread, rowvar=False) / len(records)
    from_data = np.sqrt(np.diag(response @ covariance @ response.T))
    print(f"{'':10}{'true':>7}{'fitted':>8}{'simulation':>12}{'data':>8}")
    for name, own, theirs in zip(SPACE, result.x_se, from_data, strict=True):
        errors = f"{f'+- {own:.3f}':>12}{f'+- {theirs:.2f}':>8}"
        print(f"{name:10}{TRUTH[name]:7.2f}{result.params[name]:8.2f}{errors}")
    print(f"Cost {result.cost:.3f} after {result.nfev} runs.")


if __name__ == "__main__":
    main()
