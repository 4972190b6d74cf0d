"""Saving a run, and taking it up again."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np

from sskw_opt._run import container
from sskw_opt._run.codec import Encoder, decode
from sskw_opt._run.loop import Ledger, Loop
from sskw_opt._run.settings import Limits, Settings

_NOT_SAVED = "<an object of the user's>"
_WORK_PER_SAVE = 20  # so that saving takes about 5% of a run's time at most
_GROWTH_PER_SAVE = 1.25


def parse_path(path: Any, name: str) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"{name} must be the path of a file, but is {path!r}.")
    return Path(path).expanduser().absolute()


def save(loop: Loop, path: Path) -> None:
    encoder = Encoder()
    parts = {
        "settings": _storable(loop.settings),
        "limits": loop.limits,
        "ledger": loop.ledger,
        "state": loop.state,
        "rng": loop.rng.bit_generator.state,
    }
    container.write(path, {k: encoder.encode(part) for k, part in parts.items()}, encoder.arrays)


class Saved:
    """A run as read from a file."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._header, self._arrays = container.read(path)
        self.settings: Settings = self._part("settings", Settings)
        self.limits: Limits = self._part("limits", Limits)

    def completed(self, gradient: Any, options: dict[str, Any]) -> Settings:
        """The saved settings, with the user's own objects, which no file holds, put back."""
        gradient = self.settings.gradient if gradient is None else gradient
        settings = replace(
            self.settings, gradient=gradient, options=self.settings.options | options
        )
        for name, value in _described(settings).items():
            if isinstance(value, str) and value == _NOT_SAVED:
                raise ValueError(
                    f"The run in {str(self._path)!r} had an object of your own as {name}, which a "
                    "checkpoint does not hold; pass it to Optimizer.load again."
                )
        return settings

    def resume(self, settings: Settings, limits: Limits) -> Loop:
        """Go on with the saved run, provided that `settings` describes the same one."""
        settings = replace(
            settings,
            x0=self.settings.x0 if settings.x0 is None else settings.x0,
            seed=self.settings.seed if settings.seed is None else settings.seed,
        )
        self._check_same(settings)
        loop = Loop(settings, self.limits, np.random.default_rng(0))
        loop.state = self._part("state", type(loop.state))
        loop.ledger = self._part("ledger", Ledger)
        with container.reading(self._path):
            loop.rng.bit_generator.state = self._part("rng", dict)
        loop.change_limits(limits, restart_clock=True)
        return loop

    def _part(self, name: str, kind: type) -> Any:
        with container.reading(self._path):
            part = decode(self._header[name], kind, self._arrays)
            if not isinstance(part, kind):
                raise ValueError(f"{name} is not a {kind.__name__}")
        return part

    def _check_same(self, settings: Settings) -> None:
        before, now = _described(self.settings), _described(_storable(settings))
        if self.settings.seed is None:
            before["rng"] = now["rng"]
        for name in before | now:
            old, new = before.get(name), now.get(name)
            if name != "options['batch_size']" and not _same(old, new):
                raise ValueError(
                    f"The checkpoint {str(self._path)!r} was saved for other {name}: {_show(old)}, "
                    f"not {_show(new)}. It was left untouched; pass the same arguments to resume "
                    "it, or another path to start afresh."
                )


class Autosave:
    """Keeps a checkpoint fresh: after each slow evaluation, but seldom among fast ones."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._due_time = self._due_nfev = 0.0

    def save(self, loop: Loop) -> None:
        began = monotonic()
        save(loop, self.path)
        ended = monotonic()
        self._due_time = ended + _WORK_PER_SAVE * (ended - began)
        self._due_nfev = _GROWTH_PER_SAVE * loop.ledger.nfev + 1

    def save_if_due(self, loop: Loop) -> None:
        if loop.ledger.nfev >= self._due_nfev or monotonic() >= self._due_time:
            self.save(loop)


def _storable(settings: Settings) -> Settings:
    options = {name: _plain(value) for name, value in settings.options.items()}
    return replace(settings, gradient=_plain(settings.gradient), options=options)


def _plain(value: Any) -> Any:
    """The value as data, or a mark in place of an object that has behaviour."""
    if value is None or isinstance(value, bool | int | float | str | np.generic):
        return value
    if isinstance(value, Mapping):
        pairs = _plain(list(value.items()))
        return pairs if pairs is _NOT_SAVED else dict(pairs)
    if isinstance(value, list | tuple):
        items = [_plain(item) for item in value]
        whole = not any(item is _NOT_SAVED for item in items)
        return (items if isinstance(value, list) else tuple(items)) if whole else _NOT_SAVED
    if hasattr(value, "__array__") and not np.asarray(value).dtype.hasobject:
        return np.asarray(value)
    return _NOT_SAVED


def _described(settings: Settings) -> dict[str, Any]:
    """The settings under the names of the arguments that gave them."""
    space = settings.space
    own = {k: v for k, v in vars(settings).items() if k not in ("space", "options", "seed")}
    return {
        "bounds": np.column_stack([space.lower, space.upper]),
        "integrality": space.integer,
        "log_scale": space.log,
        **own,
        "rng": settings.seed,
        **{f"options[{name!r}]": value for name, value in settings.options.items()},
    }


def _same(old: Any, new: Any) -> bool:
    if isinstance(old, dict) and isinstance(new, dict):
        return old.keys() == new.keys() and all(_same(old[key], new[key]) for key in old)
    if all(isinstance(each, list | tuple) or np.ndim(each) for each in (old, new)):
        return len(old) == len(new) and all(map(_same, old, new))
    if any(isinstance(each, list | tuple) or np.ndim(each) for each in (old, new)):
        return False
    return bool(old == new or (old != old and new != new))


def _show(value: Any) -> str:
    text = repr(value.tolist() if isinstance(value, np.ndarray) else value)
    return text if len(text) <= 200 else f"{text[:200]} ..."
