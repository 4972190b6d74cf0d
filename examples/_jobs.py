"""Noisy jobs with the troubles of real work, whose true mean is known.

None is a polynomial: they repeat, explode, bend, have several basins, or couple many variables.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.optimize import minimize
from scipy.signal import lfilter

from sskw_opt.problems import Problem

Rng = np.random.Generator


def job(
    name: str,
    mean: Callable[[np.ndarray], float],
    sample: Callable[[np.ndarray, Rng], float],
    bounds: list[tuple[float, float]],
    guesses: list,
    x0: list | np.ndarray | None = None,
) -> Problem:
    """A problem from functions of one point. Its optimum is the best descent from the guesses."""
    descents = [minimize(mean, x, bounds=bounds, method="L-BFGS-B", tol=1e-13) for x in guesses]
    return Problem(
        lambda x, rng: np.apply_along_axis(sample, -1, x, rng),
        bounds,
        min(descents, key=lambda descent: descent.fun).x,
        mean=partial(np.apply_along_axis, mean, -1),
        x0=x0,
        name=name,
    )


def circuit() -> Problem:
    """Three layers of QAOA (Farhi, Goldstone and Gutmann 2014) cut a graph; 100 shots a value."""
    edges = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (5, 0), (0, 2), (1, 4)]
    bits = np.arange(64)[:, None] >> np.arange(6) & 1
    cut = sum(bits[:, i] ^ bits[:, j] for i, j in edges)
    hadamard, spin = (-1.0) ** (bits @ bits.T) / 8, 6 - 2 * bits.sum(1)

    def chances(angles: np.ndarray) -> np.ndarray:
        state = np.full(64, 1 / 8, complex)
        for phase, mixing in angles.reshape(3, 2):
            state = hadamard @ (state * np.exp(-1j * phase * cut))
            state = hadamard @ (state * np.exp(-1j * mixing * spin))
        return np.abs(state) ** 2 / np.vdot(state, state).real

    start = [0.1, 0.3, 0.2, 0.2, 0.3, 0.1]
    guesses = [start, *np.random.default_rng(0).uniform(-np.pi, np.pi, (30, 6))]
    return job(
        "quantum circuit",
        lambda x: -chances(x) @ cut,
        lambda x, rng: -rng.multinomial(100, chances(x)) @ cut / 100,
        [(-np.pi, np.pi)] * 6,
        guesses,
        start,
    )


def controller() -> Problem:
    """PID gains for a slow plant with a delay, under random disturbances. Most are unstable."""
    plant, steps = np.poly([0.9, 0.7]), 150

    def responses(gains: np.ndarray, disturbance: np.ndarray) -> np.ndarray:
        p, i, d = gains
        pid = np.array([p + i + d, -p - 2 * d, d])
        loop = np.append(np.convolve(plant, [1, -1]), [0, 0]) + np.append([0, 0, 0], 0.03 * pid)
        output, effort = lfilter([1, -1], loop, disturbance), lfilter(pid, loop, disturbance)
        return output**2 + 0.01 * effort**2

    return job(
        "PID controller",
        lambda x: responses(x, np.eye(steps)[0]) @ np.arange(steps, 0, -1) / steps,
        lambda x, rng: responses(x, rng.standard_normal((4, steps))).mean(),
        [(0, 12), (0, 1.5), (0, 30)],
        [[1, 0.02, 3]],
        [0.2, 0.05, 0.5],
    )


def calibration() -> Problem:
    """Four rates of an epidemic model, fitted to weekly counts with Poisson noise."""

    def weekly(x: np.ndarray) -> np.ndarray:
        contact, recovery, first, reported = x[0], x[1], 10 ** x[2], x[3]
        susceptible, infected, cases = 1.0, first, []
        for _ in range(25):
            new = susceptible * -np.expm1(-contact * infected)
            susceptible, infected = susceptible - new, infected * (1 - recovery) + new
            cases.append(new)
        return 20_000 * reported * np.array(cases)

    truth = [1.3, 0.55, -3.2, 0.3]
    data = weekly(np.array(truth))
    return job(
        "epidemic calibration",
        lambda x: (((cases := weekly(x)) - data) ** 2 + cases) @ (1 / (data + 10)),
        lambda x, rng: (rng.poisson(weekly(x)) - data) ** 2 @ (1 / (data + 10)),
        [(0.5, 2.5), (0.1, 0.9), (-5, -2), (0.05, 0.8)],
        [truth],
    )


def basins() -> Problem:
    """Six wells of the form of Shekel's (1971) function, of which the deepest is not the widest."""
    centres = np.random.default_rng(1).uniform(0.1, 0.9, (6, 4))
    depths, radii = np.linspace(1, 0.5, 6), np.linspace(0.16, 0.26, 6)

    def mean(x: np.ndarray) -> float:
        return -depths @ (1 + ((x - centres) ** 2).sum(1) / radii**2) ** -2.0

    return job(
        "six basins", mean, lambda x, rng: mean(x) + rng.normal(0, 0.03), [(0, 1)] * 4, centres
    )


def steering() -> Problem:
    """Fifty magnets steer a beam past 70 noisy monitors; the value is the orbit's mean size."""
    rng = np.random.default_rng(2)
    monitors, magnets = (np.sort(rng.uniform(0, 40, count)) for count in (70, 50))
    response = np.cos(np.abs(monitors[:, None] - magnets) - 20.5)
    best = rng.uniform(-0.3, 0.3, 50)

    def mean(x: np.ndarray) -> float:
        return np.sqrt(np.mean((response @ (x - best)) ** 2) + 0.01)

    return job(
        "beam steering",
        mean,
        lambda x, rng: mean(x) * rng.normal(1, 0.02) + rng.normal(0, 0.01),
        [(-1, 1)] * 50,
        [best],
        np.zeros(50),
    )


JOBS = (circuit, controller, calibration, basins, steering)
