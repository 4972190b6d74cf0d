"""The adapter that makes this library a method of scipy.optimize."""

import inspect
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from sskw_opt._core.caution import warn
from sskw_opt._core.space_input import parse_space, parse_start
from sskw_opt._front.minimize import minimize_sskw
from sskw_opt._run.watch import takes_result

_KEYWORDS = [
    name
    for name, parameter in inspect.signature(minimize_sskw).parameters.items()
    if parameter.kind is parameter.KEYWORD_ONLY
]


def sskw(
    fun: Callable[..., Any],
    x0: ArrayLike | None = None,
    args: Any = (),
    *,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    bracket: Any = None,
    **options: Any,
) -> OptimizeResult:
    """Run `minimize_sskw` as the ``method`` of scipy's ``minimize`` or ``minimize_scalar``.

    Pass the function itself; scipy calls it.

    Parameters
    ----------
    fun, x0, args, jac, bounds, constraints
        As for `minimize_sskw`. A list of one ``(low, high)`` pair bounds every variable, and a
        start outside the bounds is moved into them. With no `x0`, as under ``minimize_scalar``,
        `fun` and `jac` get the one variable as a plain number.
    hess, hessp
        Not used; giving one is warned about.
    bracket : sequence of 2 or 3 numbers, optional
        From ``minimize_scalar``: the search starts in its middle, and may leave it.
    **options
        The keywords of `minimize_sskw`, side by side with the method's own options, which are
        listed there: ``method``, ``gradient``, ``maximize``, ``maxfev``, ``maxiter``,
        ``maxtime``, ``rng``, ``paired``, ``integrality``, ``log_scale``, ``periodic``, ``data``,
        ``vectorized``, ``workers``, ``callback``, ``on_error``, ``timeout``, ``checkpoint`` and
        ``progress``. ``tol`` is the standard error of x at which to stop, and ``disp`` shows the
        progress bar.

    Returns
    -------
    scipy.optimize.OptimizeResult
        As from `minimize_sskw`.

    Raises
    ------
    ValueError
        If an option is unknown. Otherwise as `minimize_sskw`.

    See Also
    --------
    minimize_sskw : The same search in one call, which needs no start within finite bounds.

    Notes
    -----
    A noisy run normally ends by spending its budget, which counts as a success, so set ``maxfev``.
    ``fun`` in the result is an estimate of the mean at ``x``, not the lowest value seen.
    ``basinhopping`` and ``dual_annealing`` take this as their local method; ``shgo`` takes no
    callable.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.optimize import minimize
    >>> from sskw_opt import sskw
    >>> noise = np.random.default_rng(1)
    >>> def cost(x):
    ...     return np.sum((x - 3) ** 2) + noise.normal(scale=0.1)
    >>> minimize(cost, [0, 0], method=sskw, options={"maxfev": 1000, "rng": 0}).x.round(1)
    array([3., 3.])
    """
    for name, value in (("hess", hess), ("hessp", hessp)):
        if value is not None:
            warn(f"Method sskw does not use {name}; drop it.", RuntimeWarning)
    keywords = _keywords(options) | {"jac": jac, "constraints": constraints}
    bounds = list(bounds) if isinstance(bounds, Iterator) else bounds
    if x0 is None:
        return _minimize_scalar(fun, args, bounds, bracket, keywords)
    if type(fun).__name__ == "MemoizeJac":
        # scipy's wrapper for jac=True would answer a repeat at one point with the same noise.
        fun, keywords["jac"] = fun.fun, True  # type: ignore[attr-defined]
    bounds = _for_all(bounds, x0)
    return minimize_sskw(fun, bounds, _inside(x0, bounds, keywords), args, **keywords)


def _keywords(options: dict[str, Any]) -> dict[str, Any]:
    """Sort scipy's flat options into keywords of `minimize_sskw` and options of the method."""
    keywords = {name: options.pop(name) for name in _KEYWORDS if name in options}
    if options.pop("disp", False):
        keywords.setdefault("progress", True)
    return keywords | {"options": {**options, **(keywords.get("options") or {})}}


def _for_all(bounds: Any, x0: Any) -> Any:
    """scipy takes a list of one pair as the bounds of every variable."""
    one = isinstance(bounds, list | tuple | np.ndarray) and len(bounds) == 1
    return [bounds[0]] * np.size(x0) if one else bounds


def _inside(x0: Any, bounds: Any, keywords: dict[str, Any]) -> Any:
    """basinhopping hops out of the bounds as a matter of course, so that deserves no warning."""
    space = parse_space(bounds, x0, periodic=keywords.get("periodic"))
    return np.clip(np.asarray(parse_start(x0, space)), space.lower, space.upper)


def _minimize_scalar(
    fun: Callable[..., Any], args: Any, bounds: Any, bracket: Any, keywords: dict[str, Any]
) -> OptimizeResult:
    x0 = None if bracket is None else _inside(np.median(bracket), bounds, keywords)
    if x0 is None and (bounds is None or not parse_space(bounds).domain.bounded):
        x0 = _inside(1.0 if np.any(keywords.get("log_scale")) else 0.0, bounds, keywords)
    if parse_space(bounds, x0).size != 1:
        raise ValueError(f"Without x0, bounds must be one (low, high) pair, but is {bounds!r}.")
    callback = keywords.get("callback")
    if callable(callback) and not takes_result(callback):
        keywords["callback"] = _OfScalar(callback)
    if callable(keywords["jac"]):
        keywords["jac"] = _OfScalar(keywords["jac"])
    result = minimize_sskw(_OfScalar(fun), bounds, x0, args, **keywords)
    result.update(x=result.x[0], x_se=result.x_se[0])
    if "params" in result:
        result.params = result.params[0]
    return result


class _OfScalar:
    """A function of one number, as a picklable function of an array that holds it."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def __call__(self, x: Any, *args: Any, **keywords: Any) -> Any:
        return self.function(x[0], *args, **keywords)
