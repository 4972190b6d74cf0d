"""A noisy function together with what is known about it."""

import copy
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from sskw_opt._core.arrays import Bools, Floats
from sskw_opt._core.space_input import parse_space

Sampler: TypeAlias = Callable[[Floats, np.random.Generator], Floats]
Seed: TypeAlias = int | np.random.SeedSequence | np.random.Generator | None


class Problem:
    """A noisy function to minimise, with its bounds and whatever is known about its optimum.

    A problem is itself an objective: ``minimize_sskw(problem, problem.bounds)`` works as it is,
    and with ``paired=True`` or ``vectorized=True``. It pickles if its functions do.

    Parameters
    ----------
    sample : callable
        ``sample(x, rng)`` maps points of shape (..., d) to independent noisy values of shape
        (...), drawing only from the ``numpy.random.Generator`` it is given.
    bounds : array_like of shape (d, 2) or scipy.optimize.Bounds
        The lower and upper limit of each variable; kept as an array of pairs.
    x_opt : array_like of shape (d,), optional
        The minimiser of the mean.
    f_opt : float, optional
        The mean at `x_opt`. Worked out from `mean` when left out.
    mean : callable, optional
        ``mean(x)`` maps points of shape (..., d) to the true mean, of shape (...).
    sample_gradient : callable, optional
        ``sample_gradient(x, rng)`` maps points of shape (..., d) to noisy vectors of the same
        shape whose mean is zero at `x_opt`: what the Robbins-Monro methods step against.
    integrality : array_like of bool, optional
        Which variables are whole numbers.
    x0 : array_like of shape (d,), optional
        The customary start. None stands for a start drawn uniformly from the bounds.
    name : str, optional
        A label for tables and plots.

    Attributes
    ----------
    sample, bounds, x_opt, f_opt, mean, sample_gradient, integrality, x0, name
        As given, with read-only arrays in place of sequences, and None for what is not known.

    Raises
    ------
    TypeError
        If `sample`, `mean` or `sample_gradient` is not callable.
    ValueError
        If `x_opt` or `x0` has the wrong length or lies outside the bounds.

    Examples
    --------
    >>> import numpy as np
    >>> def sample(x, rng):
    ...     return np.sum((x - 1) ** 2, axis=-1) + rng.normal(size=x.shape[:-1])
    >>> problem = Problem(sample, [(-5, 5), (-5, 5)], x_opt=[1, 1], name="bowl")
    >>> problem.sample(np.zeros((100, 3, 2)), np.random.default_rng(0)).shape
    (100, 3)
    >>> round(problem([3, 1], seed=7) - problem([1, 1], seed=7), 9)
    4.0
    """

    def __init__(
        self,
        sample: Sampler,
        bounds: ArrayLike,
        x_opt: ArrayLike | None = None,
        *,
        f_opt: float | None = None,
        mean: Callable[[Floats], Floats] | None = None,
        sample_gradient: Sampler | None = None,
        integrality: ArrayLike | None = None,
        x0: ArrayLike | None = None,
        name: str | None = None,
    ) -> None:
        if not callable(sample):
            raise TypeError(f"sample must be a function sample(x, rng), got {sample!r}.")
        for label, function in (("mean", mean), ("sample_gradient", sample_gradient)):
            if function is not None and not callable(function):
                raise TypeError(f"{label} must be a function of the points, got {function!r}.")
        self.sample = sample
        space = parse_space(bounds, integrality=integrality)
        self.bounds = np.column_stack([space.lower, space.upper])
        self.bounds.flags.writeable = False
        self.x_opt = self._point("x_opt", x_opt)
        self.x0 = self._point("x0", x0)
        self.integrality: Bools | None = self._per_variable("integrality", integrality, bool)
        self.mean = mean
        self.sample_gradient = sample_gradient
        if f_opt is None and mean is not None and self.x_opt is not None:
            f_opt = float(mean(self.x_opt))
        self.f_opt = f_opt
        self.name: str = name or str(getattr(sample, "__name__", "problem"))
        self._stream: np.random.Generator | None = None

    @property
    def dimension(self) -> int:
        """The number of variables."""
        return len(self.bounds)

    def __repr__(self) -> str:
        return f"<Problem {self.name!r}, d={self.dimension}>"

    def __call__(self, x: ArrayLike, seed: ArrayLike | None = None) -> Any:
        """Draw a noisy value, as an objective of `minimize_sskw`.

        Parameters
        ----------
        x : array_like of shape (d,) or (d, S)
            One point, or S points in columns as ``vectorized=True`` sends them.
        seed : int or array_like of shape (S,), optional
            Points with equal seeds share their random numbers. Without one the noise is fresh,
            and repeatable only on a problem made by `seeded`.

        Returns
        -------
        float or ndarray of shape (S,)
        """
        return self._draw(self.sample, x, seed)

    def jac(self, x: ArrayLike, seed: ArrayLike | None = None) -> Floats:
        """Draw a noisy gradient, shaped like x: the ``jac`` of the Robbins-Monro methods."""
        if self.sample_gradient is None:
            raise ValueError(
                f"The problem {self.name!r} has no sample_gradient; use a method that needs "
                "only values, such as 'auto' or 'ss-kw'."
            )
        return self._draw(self.sample_gradient, x, seed)

    def seeded(self, rng: Seed) -> "Problem":
        """Return a copy whose calls without a seed draw from one repeatable stream.

        The stream belongs to one process; with ``workers``, use ``paired=True`` instead.
        """
        twin = copy.copy(self)
        twin._stream = np.random.default_rng(rng)
        return twin

    def sample_paired(self, x: ArrayLike, rng: np.random.Generator) -> Floats:
        """Sample with common random numbers.

        Parameters
        ----------
        x : array_like of shape (..., m, d)
            The m points of each set share their random numbers; sets are independent.
        rng : numpy.random.Generator

        Returns
        -------
        ndarray of shape (..., m)

        Notes
        -----
        `sample` is called m times, with a generator in the same state each time. The pairing
        is exact if what `sample` draws depends on the shape of x and not on its values.
        """
        points = np.asarray(x, dtype=float)
        if points.ndim < 2 or points.shape[-1] != self.dimension:
            raise ValueError(
                f"x must have shape (..., m, {self.dimension}), got {points.shape}; put the "
                "points to be compared in rows."
            )
        shared = np.random.default_rng(rng.integers(2**63))
        start = shared.bit_generator.state
        values = np.empty(points.shape[:-1])
        for row in range(points.shape[-2]):
            shared.bit_generator.state = start
            values[..., row] = self.sample(points[..., row, :], shared)
        return values

    def _draw(self, sampler: Sampler, x: ArrayLike, seed: Any) -> Any:
        points = np.array(x, dtype=float, ndmin=1).T
        if points.ndim > 2 or points.shape[-1] != self.dimension:
            raise ValueError(
                f"x must have shape ({self.dimension},) or ({self.dimension}, S), got "
                f"{np.shape(x)}; use sample(x, rng) for points in rows."
            )
        if seed is None or points.ndim == 1:
            drawn = sampler(points, np.random.default_rng(self._stream if seed is None else seed))
        else:
            rows = zip(points, np.broadcast_to(seed, len(points)), strict=True)
            drawn = np.array([sampler(point, np.random.default_rng(own)) for point, own in rows])
        return float(drawn) if np.ndim(drawn) == 0 else np.transpose(drawn)

    def _per_variable(self, name: str, value: ArrayLike | None, dtype: type) -> Any:
        if value is None:
            return None
        array: Any = np.array(value, dtype=dtype)
        if array.shape not in ((), (self.dimension,)):
            raise ValueError(
                f"{name} must have one entry for each of the {self.dimension} variables, got "
                f"{value!r}."
            )
        return np.broadcast_to(array, self.dimension)

    def _point(self, name: str, value: ArrayLike | None) -> Floats | None:
        point = self._per_variable(name, value, float)
        lower, upper = self.bounds.T
        if point is not None and not np.all((lower <= point) & (point <= upper)):
            raise ValueError(
                f"{name} must lie within the bounds, got {value!r}; move it or widen them."
            )
        return point
