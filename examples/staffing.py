"""The cheapest staffing of a call centre at which 90% of callers wait less than 20 seconds.

One evaluation simulates a day of four shifts, and reports the share of late answers as a noisy
constraint. Erlang's formula gives that share exactly, and so the true optimum to compare with.
"""

import argparse
import heapq
from functools import cache
from itertools import product

import numpy as np
from scipy.stats import poisson

from sskw_opt import Observation, minimize_sskw

LOADS = np.array([8.0, 15.0, 11.0, 5.0])  # calls in the time that one takes, on average
WAGES = np.array([100.0, 100.0, 120.0, 150.0])
PATIENCE = 0.1  # 20 seconds, in units of a call of 200
SHIFT = 72  # four hours, in the same units
MOST_LATE = 0.1
BOUNDS = [(int(load) + 1, 30) for load in LOADS]  # with fewer, the queue grows without end


def late_in_shift(staff: int, load: float, rng: np.random.Generator) -> int:
    """The callers who wait too long in a shift that starts with a typical queue."""
    present = rng.choice(400, p=queue_lengths(staff, load))
    free = sorted(rng.exponential(size=staff) * (np.arange(staff) < present))
    arrivals = np.sort(rng.uniform(0, SHIFT, rng.poisson(load * SHIFT)))
    arrivals = np.append(np.full(max(present - staff, 0), -1.0), arrivals)  # those already waiting
    late = 0
    for arrival, length in zip(
        arrivals.tolist(), rng.exponential(size=len(arrivals)).tolist(), strict=True
    ):
        start = max(arrival, free[0])
        late += arrival >= 0 and start - arrival > PATIENCE
        heapq.heapreplace(free, start + length)
    return late


@cache
def queue_lengths(staff: int, load: float) -> np.ndarray:
    """The steady-state chances of 0 to 399 callers in an M/M/c queue."""
    callers = np.arange(400)
    weights = poisson.pmf(np.minimum(callers, staff), load)
    weights *= (load / staff) ** np.maximum(callers - staff, 0)
    return weights / weights.sum()


def day(staff: np.ndarray, rng: np.random.Generator) -> Observation:
    """The day's wages, and by how much its late answers exceed their limit."""
    late = sum(late_in_shift(int(n), load, rng) for n, load in zip(staff, LOADS, strict=True))
    return Observation(WAGES @ staff, constraints=[late / (SHIFT * LOADS.sum()) - MOST_LATE])


def late_share(staff: np.ndarray) -> float:
    """The exact mean of the share that is late."""
    return (
        sum(_late_calls(int(n), load) for n, load in zip(staff, LOADS, strict=True)) / LOADS.sum()
    )


@cache
def _late_calls(staff: int, load: float) -> float:
    return load * queue_lengths(staff, load)[staff:].sum() * np.exp((load - staff) * PATIENCE)


def cheapest() -> np.ndarray:
    """The true optimum, by trying every plan with up to ten spare staff in each shift."""
    plans = product(*(range(low, low + 10) for low, _ in BOUNDS))
    return np.array(min((p for p in plans if late_share(p) <= MOST_LATE), key=WAGES.dot))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--smoke", action="store_true", help="a tiny run that checks the script")
    days = 40 if parser.parse_args().smoke else 1000
    rng = np.random.default_rng(0)
    result = minimize_sskw(day, BOUNDS, args=(rng,), integrality=True, maxfev=days, rng=0)
    late, error = result.constraints[0] + MOST_LATE, result.constraints_se[0]
    print(f"After {days:,} simulated days: {result.x}, at a cost of {result.fun:.0f}")
    print(
        f"Late answers: {late:.1%} +- {error:.1%} as estimated, {late_share(result.x):.1%} exactly"
    )
    best = cheapest()
    print(f"The true optimum: {best}, at a cost of {WAGES @ best:.0f}, {late_share(best):.1%} late")


if __name__ == "__main__":
    main()
