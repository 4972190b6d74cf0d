"""Where to put two ambulance bases in a square city."""

from functools import partial

import numpy as np

from sskw_opt._core.arguments import whole_number
from sskw_opt._core.arrays import Floats
from sskw_opt.problems._blocks import in_blocks
from sskw_opt.problems._draws import normals
from sskw_opt.problems._problem import Problem

# Times are in minutes, distances in sides of the city (30 km).
_MEAN_GAP = 60 / 0.15
_PACE_OUT, _PACE_HOME = 30.0, 45.0
_SCENE_MEAN, _SCENE_SD, _SCENE_LEAST = 45.0, 15.0, 5.0
_PEAK = 0.8
_SYMMETRY_PENALTY = 35.0


def ambulance_bases(n_calls: int = 300) -> Problem:
    """Place two bases, (x1, y1, x2, y2) in the unit square; the mean response time in minutes.

    From Broadie, Cicek and Zeevi (2014), after Pasupathy and Henderson (2006). The nearest free
    ambulance answers, also from its way home, and calls queue when both are busy. The paper's
    penalty on the first coordinate not being the least makes the optimum unique. `x_opt` is the
    paper's and `f_opt` a simulation estimate.

    Parameters
    ----------
    n_calls : int, default 300
        Calls in one evaluation. The paper's 2,000 hours bring 300 on average.

    Returns
    -------
    Problem

    References
    ----------
    .. [1] M. Broadie, D. M. Cicek and A. Zeevi, "Multidimensional stochastic approximation:
       adaptive algorithms and applications" (2014), section 3.3.

    Examples
    --------
    >>> problem = ambulance_bases()
    >>> problem(problem.x_opt, seed=0) < problem([0, 0, 0, 0], seed=0)
    True
    """
    n_calls = whole_number("n_calls", n_calls)
    return Problem(
        partial(in_blocks, partial(_simulate, n_calls), n_calls),
        [(0, 1)] * 4,
        x_opt=[0.360, 0.670, 0.778, 0.545],
        f_opt=11.35,
        x0=0.5,
        name="ambulance bases",
    )


def _simulate(n_calls: int, x: Floats, rng: np.random.Generator) -> Floats:
    shape = (len(x), n_calls)
    uniforms = rng.random((4, *shape), dtype=np.float32)
    scenes = _scenes(*uniforms[:3])
    on_scene = np.maximum(_SCENE_MEAN + _SCENE_SD * normals(rng, shape), _SCENE_LEAST)
    gaps = -_MEAN_GAP * np.log(1 - uniforms[3])
    response = response_times(x.astype(np.float32), scenes, on_scene, gaps)
    return response.mean(axis=1, dtype=float) + _SYMMETRY_PENALTY * (x[:, 0] - x.min(axis=1)) ** 2


def _scenes(quantile: Floats, even: Floats, coin: Floats) -> Floats:
    """Places of density 1.6 - |x - 0.8| - |y - 0.8|: one coordinate tent-shaped, one uniform."""
    twice_area = quantile * (2 * _PEAK**2 - (2 * _PEAK - 1) ** 2)
    rising = np.sqrt(np.minimum(twice_area, _PEAK**2))
    tent = rising + _PEAK - np.sqrt(np.minimum(2 * _PEAK**2 - twice_area, _PEAK**2))
    swap = (coin < 0.5) * (even - tent)
    return np.stack([tent + swap, even - swap])


def response_times(x: np.ndarray, scenes: Floats, on_scene: np.ndarray, gaps: Floats) -> Floats:
    """Response times (m, n) of bases (m, 4) to calls at `scenes` (2, m, n).

    `gaps` is the time from each call to the next. Most calls find both ambulances at home, so
    all calls are first answered at once as if they did; then those that turn out to meet another
    state are answered again, until none changes. The result is that of taking them in order.
    """
    places = (scenes[:, None] - x.reshape(-1, 2, 2).T[..., None]).reshape(2, 2, -1)
    gaps = gaps.copy()
    gaps[:, -1] = np.finfo(gaps.dtype).max  # the next row starts with both at home
    on_scene, flat_gaps = on_scene.ravel(), gaps.ravel()
    met = np.zeros((3, 2, gaps.size), places.dtype)
    response, left = _answer(met[..., :1], places, on_scene, flat_gaps)
    calls = np.flatnonzero(left.any(axis=(0, 1)))
    left = left.take(calls, axis=-1)
    while calls.size:
        calls += 1
        met[..., calls] = left
        response[calls], left = _answer(
            left, places.take(calls, axis=-1), on_scene[calls], flat_gaps[calls]
        )
        changed = (left != met.take(calls + 1, axis=-1, mode="wrap")).any(axis=(0, 1))
        calls, left = calls[changed], left.compress(changed, axis=-1)
    return response.reshape(gaps.shape)


def _answer(state: Floats, places: Floats, on_scene: Floats, gap: Floats) -> tuple[Floats, Floats]:
    """Answer k calls; give their response times and the states that the next calls meet.

    A state, (3, 2, k), holds for each ambulance the time until it is free and where it then is.
    Like `places`, (2, 2, k), that is measured from its own base.
    """
    busy, position = state[0], state[1:]
    way = places - position
    drive = _PACE_OUT * (np.abs(way[0]) + np.abs(way[1]))
    second = (busy[1] < busy[0]) | ((busy[1] == busy[0]) & (drive[1] < drive[0]))
    sent = np.stack([~second, second]).astype(way.dtype)
    response = (sent * (busy + drive)).sum(axis=0)
    busy = busy + sent * (drive + on_scene) - gap
    position = position + sent * way
    after = np.empty((3, *busy.shape), way.dtype)
    np.maximum(busy, 0, out=after[0])
    covered = (after[0] - busy) / _PACE_HOME
    for axis in (1, 0):  # the way home runs north-south first
        beyond = np.abs(position[axis]) - covered
        remaining = np.maximum(beyond, 0)
        np.copysign(remaining, position[axis], out=after[1 + axis])
        covered = remaining - beyond
    return response, after
