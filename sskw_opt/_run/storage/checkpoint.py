"""Saving a run, and taking it up again."""

import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sskw_opt._core.constraints.forms import on_positions
from sskw_opt._core.params import lacks_categories
from sskw_opt._core.space import Space
from sskw_opt._legacy import layers_of_format_1
from sskw_opt._run.loop import Loop
from sskw_opt._run.settings import Limits, Settings
from sskw_opt._run.storage import container, layers
from sskw_opt._run.storage.codec import Encoder, decode
from sskw_opt._run.storage.container import Archive
from sskw_opt._run.storage.layers import Plain

_MAY_CHANGE = ("options['batch_size']", "constraints")  # the latter has a check of its own


def parse_path(path: Any, name: str) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"{name} must be the path of a file, but is {path!r}.")
    return Path(path).expanduser().absolute()


def archive_of(loop: Loop, since: int = 0, refit: bool = False) -> Archive:
    """With the log from `since` on. To `refit` is to bring the answer up to the last value."""
    answer = (loop.preview(advance=False) if refit else loop).estimate(final=refit)
    parts = layers.lasting_layer(loop, answer, since) | {"snapshot": layers.snapshot_layer(loop)}
    encoder = Encoder()
    return Archive(
        {name: encoder.encode(part, name) for name, part in parts.items()}, encoder.arrays
    )


class Saved:
    """A run as plain data: the two layers of `layers`."""

    def __init__(self, lasting: Plain, snapshot: Plain | None, name: str) -> None:
        self._lasting, self._snapshot, self._name = lasting, snapshot, name
        with container.reading(name):
            self.settings = layers.settings_of(lasting)
            self.limits = Limits(**{key: lasting["limits"][key] for key in vars(Limits())})

    @classmethod
    def read(cls, source: Path | bytes) -> "Saved":
        """From a file, or from the bytes of one."""
        name = str(source) if isinstance(source, Path) else "<pickle>"
        archives = (
            container.read(source) if isinstance(source, Path) else container.unpack(source, name)
        )
        if "search" in archives[0].header:
            raise ValueError(
                f"{name!r} is the checkpoint of an SSKWSearchCV. It was left untouched; pass it to "
                "that search, or choose another path."
            )
        header, arrays = archives[-1]
        with container.reading(name):
            if header["version"] == 1:
                lasting, snapshot = layers_of_format_1(header, arrays)
            else:
                lasting, snapshot = (
                    {key: decode(header[key], arrays) for key in layers.LASTING},
                    None,
                )
                lasting["log"] = layers.joined([decode(h["log"], own) for h, own in archives])
                with suppress(KeyError, TypeError, ValueError):
                    snapshot = dict(decode(header["snapshot"], arrays))
        return cls(lasting, snapshot, name)

    def completed(self, gradient: Any, options: dict[str, Any], space: Any = None) -> Settings:
        """The saved settings, with the user's own objects, which no file holds, put back."""
        settings = replace(
            self.settings,
            space=space or self.settings.space,
            gradient=self.settings.gradient if gradient is None else gradient,
            options=self.settings.options | options,
        )
        own = {"gradient": settings.gradient} | _by_option(settings.options)
        missing = [name for name, v in own.items() if isinstance(v, str) and v == layers.NOT_SAVED]
        missing += [
            f"a category of {label!r} in bounds" for label in lacks_categories(settings.space)
        ]
        if missing:
            raise ValueError(
                f"The run in {self._name!r} had an object of your own as {missing[0]}, which a "
                "checkpoint does not hold; pass it to Optimizer.load again."
            )
        return settings

    def resume(self, settings: Settings, limits: Limits) -> Loop:
        """Go on with the saved run, provided that `settings` describes the same one."""
        loop = self.reopen(settings)
        loop.change_limits(limits, restart_clock=True)
        return loop

    def reopen(self, settings: Settings) -> Loop:
        """The run as it was, stopped if it had stopped."""
        settings = replace(
            settings,
            x0=self.settings.x0 if settings.x0 is None else settings.x0,
            seed=self.settings.seed if settings.seed is None else settings.seed,
            has_data=settings.has_data or self.settings.has_data,
        )
        before = _with_ranges(self.settings, settings.space)
        self._check_same(before, settings)
        settings = self._same_constraints(settings)
        snapshot = self._snapshot if before is self.settings else None
        loop = Loop(settings, self.limits, np.random.default_rng(0))
        with container.reading(self._name):
            layers.restore(loop, self._lasting, snapshot)
        return loop

    def _check_same(self, saved: Settings, settings: Settings) -> None:
        before, now = (layers.described(each) for each in (saved, settings))
        before, now = (
            each | _by_option(each["options"]) | {"options": None} for each in (before, now)
        )
        if self.settings.seed is None:
            before["rng"] = now["rng"]
        if self._snapshot is None:  # the default method starts anew, and once ignored jac
            before["jac"] = now["jac"]
        for name in before | now:
            old, new = before.get(name), now.get(name)
            if name not in _MAY_CHANGE and not _same(old, new):
                self._refuse(f"other {name}: {_show(old)}, not {_show(new)}")

    def _same_constraints(self, settings: Settings) -> Settings:
        stored, known = self._lasting["settings"].get("constraints"), settings.constraints
        if known is None and stored is not None:
            raise ValueError(
                f"The run in {self._name!r} had constraints, which a checkpoint does not hold; "
                "pass the same constraints= again."
            )
        if known is None or (stored is not None and known.matches(stored)):
            return settings
        if stored is None or not replace(known, levels={}).matches(stored):
            self._refuse("other constraints")
        reason = (
            f"the run in {self._name!r} was begun so; to use the levels, start another run with "
            "this one's evaluations as data="
        )
        return replace(settings, constraints=on_positions(known, reason))

    def _refuse(self, difference: str) -> None:
        raise ValueError(
            f"The checkpoint {self._name!r} was saved for {difference}. It was left untouched; "
            "pass the same arguments to resume it, or another path to start afresh."
        )


def _with_ranges(saved: Settings, space: Space) -> Settings:
    """Release 0.2.0 stored a stepped range as a tuple of unordered categories."""
    stored = saved.space.categories
    ranges = {
        index: now
        for index, now in space.categories.items()
        if isinstance(now, range)
        and isinstance(old := stored.get(index), tuple)
        and len(old) == len(now)
        and old == tuple(now)
    }
    if not ranges:
        return saved
    ordered = tuple(sorted({*saved.space.ordered, *ranges}))
    return replace(saved, space=replace(saved.space, categories=stored | ranges, ordered=ordered))


def _by_option(options: dict[str, Any]) -> dict[str, Any]:
    return {f"options[{name!r}]": value for name, value in options.items()}


def _same(old: Any, new: Any) -> bool:
    if isinstance(old, range) or isinstance(new, range):
        if {type(old), type(new)} == {range, tuple}:
            return len(old) == len(new) and tuple(old) == tuple(new)
        return type(old) is type(new) and old == new
    if isinstance(old, dict) and isinstance(new, dict):
        return old.keys() == new.keys() and all(_same(old[key], new[key]) for key in old)
    if isinstance(old, np.ndarray) and isinstance(new, np.ndarray) and np.array_equal(old, new):
        return True
    if all(isinstance(each, list | tuple) or np.ndim(each) for each in (old, new)):
        return len(old) == len(new) and all(map(_same, old, new))
    if any(isinstance(each, list | tuple) or np.ndim(each) for each in (old, new)):
        return False
    return bool(old == new or (old != old and new != new))


def _show(value: Any) -> str:
    text = repr(value.tolist() if isinstance(value, np.ndarray) else value)
    return text if len(text) <= 200 else f"{text[:200]} ..."
