"""Those who watch a run: the user's callback and the progress bar."""

import sys
from collections.abc import Callable
from time import monotonic
from typing import Any

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._core.categories import text
from sskw_opt._core.params import to_params
from sskw_opt._core.signatures import has_parameter, signature_of
from sskw_opt._core.space import Space
from sskw_opt._run.loop import Loop
from sskw_opt._run.result import snapshot

_REDRAW_SECONDS = 0.1
_VARIABLES_SHOWN = 4


class Callback:
    """Calls the user's callback after each iteration, in whichever of scipy's forms it has."""

    def __init__(self, callback: Callable[..., Any], nit: int) -> None:
        if not callable(callback):
            raise TypeError(f"callback must be callable or None, but is {callback!r}.")
        self._callback, self._nit = callback, nit
        self._takes_result = takes_result(callback)
        _check_form(callback, self._takes_result)

    def stops(self, loop: Loop) -> bool:
        estimate = loop.estimate()
        if estimate.nit == self._nit:
            return False
        self._nit = estimate.nit
        try:
            if self._takes_result:
                answer = self._callback(intermediate_result=snapshot(loop, estimate))
            else:
                space = loop.settings.space
                answer = self._callback(to_params(space, space.leave(estimate.x)))
        except StopIteration:
            return True
        return answer is True or answer is np.True_


def takes_result(callback: Callable[..., Any]) -> bool:
    """Whether the callback has the form ``callback(intermediate_result)``, not ``callback(xk)``."""
    return has_parameter(callback, "intermediate_result")


def _check_form(callback: Callable[..., Any], by_name: bool) -> None:
    """Refuse a callback now that would otherwise break the run after its first batch."""
    if (signature := signature_of(callback, follow_wrapped=False)) is None:
        return
    try:
        signature.bind(intermediate_result=None) if by_name else signature.bind(None)
    except TypeError:
        raise TypeError(
            "callback must have the form callback(xk) or callback(intermediate_result), but is "
            f"callback{signature}; give it one required parameter."
        ) from None


class ProgressBar:
    """A tqdm bar of evaluations, with the phase and the current estimate."""

    def __init__(self) -> None:
        self._bar: Any = None
        self._due = 0.0

    def show(self, loop: Loop) -> None:
        if monotonic() >= self._due:
            self._draw(loop)

    def close(self, loop: Loop) -> None:
        if self._bar is not None:
            self._draw(loop)
            self._bar.close()
            self._bar = None

    def _draw(self, loop: Loop) -> None:
        now = snapshot(loop, loop.estimate())
        if self._bar is None:
            from tqdm import tqdm

            screen = _Screen(sys.stderr)
            self._bar = tqdm(
                total=loop.limits.maxfev,
                initial=now.nfev,
                unit="eval",
                mininterval=0,
                miniters=0,
                file=screen,
                dynamic_ncols=True,
            )
            screen.stands_for = sys.stderr  # any sooner, tqdm would flush it unguarded
        estimate = _variables(loop.settings.space, now.x)
        name = "cost" if "cost" in now else "fun"
        if not np.isnan(now[name]).all():
            estimate = f"{name}={_brief(now[name])}, {estimate}"
        self._bar.set_description(now.phase, refresh=False)
        self._bar.set_postfix_str(estimate, refresh=False)
        self._bar.update(now.nfev - self._bar.n)
        self._due = monotonic() + _REDRAW_SECONDS

    def __reduce__(self) -> tuple[Any, ...]:
        return ProgressBar, ()


class _Screen:
    """A stream that may be closed under the bar, as by ``2>&1 | head``, without ending the run."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream
        self.stands_for: Any = self

    def __eq__(self, other: object) -> bool:
        """``tqdm.write`` clears only the bars whose stream equals stdout or stderr."""
        return other is self or other is self.stands_for

    def write(self, characters: str) -> None:
        try:
            self._stream.write(characters)
            self._stream.flush()
        except (AttributeError, OSError, ValueError):
            self._stream = None

    def flush(self) -> None:
        """`write` has."""

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def _variables(space: Space, x: Floats) -> str:
    if space.form == "array":
        return f"x={_brief(x)}"
    params = to_params(space, x)
    first = list(params.items() if space.form == "dict" else zip(space.labels, params, strict=True))
    names = [name for name, _ in first[:_VARIABLES_SHOWN]]
    values = [value for _, value in first[:_VARIABLES_SHOWN]]
    shown = [f"{value:.4g}" if isinstance(value, float) else text(value) for value in values]
    more = ["..."] if len(first) > _VARIABLES_SHOWN else []
    if space.names is None:
        return f"x=[{' '.join(shown + more)}]"
    return ", ".join([*map("{}={}".format, names, shown), *more])


def _brief(values: Any) -> str:
    if np.ndim(values) == 0:
        return f"{values:.5g}"
    shown = " ".join(f"{value:.4g}" for value in values[:_VARIABLES_SHOWN])
    return f"[{shown} ...]" if len(values) > _VARIABLES_SHOWN else f"[{shown}]"
