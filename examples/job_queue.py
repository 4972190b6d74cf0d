"""Keep a queue of jobs full, and tell each result as it arrives.

A pool of threads stands in for a cluster. Jobs take unequal times, so they come back out of order;
the oven rounds its settings; one job in twenty is lost; and each result has a standard error.
"""

import time
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait

import numpy as np

from sskw_opt import Observation, Optimizer, Real

SPACE = {"degrees": Real(150, 250), "minutes": Real(10, 60)}
SLOTS = 8


def bake(wanted, number):
    """The settings that the oven really had, and the mean flaw of five loaves; None if lost."""
    rng = np.random.default_rng(number)
    time.sleep(rng.exponential(0.005))
    if rng.random() < 0.05:
        return None
    actual = {"degrees": 5 * round(wanted["degrees"] / 5), "minutes": round(wanted["minutes"])}
    heat, length = (actual["degrees"] - 210) / 30, (actual["minutes"] - 35) / 15
    flaws = heat**2 + length**2 + heat * length + rng.normal(scale=0.2, size=5)
    return actual, Observation(flaws.mean(), se=flaws.std(ddof=1) / np.sqrt(5))


def main():
    optimizer, running, submitted = Optimizer(SPACE, maxfev=100, rng=0), set(), 0
    with ThreadPoolExecutor(SLOTS) as cluster:
        while not optimizer.done:
            for settings in optimizer.ask(SLOTS - len(running)):
                running.add(cluster.submit(bake, settings, submitted))
                submitted += 1
            finished, running = wait(running, return_when=FIRST_COMPLETED)
            for actual, flaw in filter(None, (job.result() for job in finished)):
                optimizer.tell([flaw], x=[actual])
    result = optimizer.result()
    print(f"{submitted} jobs, of which {result.nfev} came back. {result.message}")
    for (name, value), error in zip(result.params.items(), result.x_se, strict=True):
        print(f"{name}: {value:.1f} +- {error:.1f}")
    print("The best settings are 210 degrees and 35 minutes.")


if __name__ == "__main__":
    main()
