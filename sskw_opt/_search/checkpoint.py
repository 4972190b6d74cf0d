"""A search's checkpoint: its seed, digests of what it searches, and every fit that has ended.

The first archive of the file holds all that was known when `fit` was called, and each later one a
single fit. Nothing in it is code or a pickle.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import astuple
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from sskw_opt._run.caution import warn
from sskw_opt._run.storage import container
from sskw_opt._run.storage.checkpoint import parse_path
from sskw_opt._run.storage.lock import lock
from sskw_opt._search.fingerprint import digest
from sskw_opt._search.fitting import Fit, Fitter
from sskw_opt._search.space import SearchSpace
from sskw_opt._search.trials import Job

_LAYOUT = 1


class Checkpoint:
    """The file at `path`, which need not exist yet."""

    def __init__(self, path: Path) -> None:
        self._path, self._sound = path, True
        self._header: dict[str, Any] = {}
        self._digests: dict[str, str] = {}
        self._entries: list[Any] = []
        self.seed: int | None = None
        """The seed of the search that the file holds."""
        if not path.exists():
            return
        archives = container.read(path)
        header = archives[0].header.get("search")
        if not isinstance(header, dict) or header.get("layout") != _LAYOUT:
            self._refuse("was not saved by SSKWSearchCV, or was saved by a later release")
        with container.reading(str(path)):
            self._entries = [entry for archive in archives for entry in archive.header["fits"]]
            if self._entries:  # without a fit, as after a slip in the arguments, it binds nothing
                self.seed, self._digests = int(header["seed"]), dict(header["digests"])

    def resume(
        self, search: Any, fitter: Fitter, space: SearchSpace, seed: int
    ) -> list[tuple[Job, Fit]]:
        """The saved fits, if they belong to this search. The file is then ready for more."""
        if self.seed not in (None, seed):
            self._refuse("was made with another random_state")
        digests = {name: digest(part) for name, part in _identity(search, fitter, space, seed)}
        changed = [
            name for name in digests if self._digests.get(name, digests[name]) != digests[name]
        ]
        if changed:
            self._refuse(f"was made for {' and '.join(changed)}")
        with container.reading(str(self._path)):
            entries = sorted(self._entries, key=lambda entry: (entry["row"], entry["split"]))
            saved = [_decode(entry, space, fitter.n_splits) for entry in entries]
        header = {"layout": _LAYOUT, "seed": seed, "digests": digests}
        container.write(
            self._path, container.Archive({"search": header, "fits": self._entries}, {})
        )
        self._header = header
        return saved

    def add(self, row: int, job: Job, fit: Fit) -> None:
        """Save one more fit. A full disk costs the checkpoint, but not the search."""
        self._entries.append({"row": row} | _encode(job, fit))
        try:
            if self._sound:
                container.append(self._path, container.Archive({"fits": self._entries[-1:]}, {}))
            else:  # nothing can be read after an archive that was cut short
                contents = {"search": self._header, "fits": self._entries}
                container.write(self._path, container.Archive(contents, {}))
            self._sound = True
        except OSError as error:
            if self._sound:
                warn(f"{error}. The search goes on, and keeps trying to save.", RuntimeWarning)
            self._sound = False

    def _refuse(self, reason: str) -> NoReturn:
        raise ValueError(
            f"checkpoint={str(self._path)!r} {reason}. It was left untouched; to resume it, call "
            "fit as before, and to start afresh, delete it or choose another path."
        )


@contextmanager
def opened(path: Any) -> Iterator[Checkpoint | None]:
    """The user's checkpoint, which no other job can use meanwhile; None if there is none."""
    if path is None:
        yield None
        return
    path = parse_path(path, "checkpoint")
    held = lock(path)
    try:
        with held.running:
            yield Checkpoint(path)
    finally:
        del held  # at once, although a traceback may keep this frame


def _identity(
    search: Any, fitter: Fitter, space: SearchSpace, seed: int
) -> Sequence[tuple[str, Any]]:
    """All that the saved fits depend on, under the words that name a change to it."""
    # A published method cannot go on from fits that it did not ask for.
    plan = None if search.method == "auto" else (search.n_iter, search.options)
    return (
        ("other data", (fitter.X, fitter.y, fitter.params)),
        ("another space (param_distributions or start)", space.outline()),
        ("another estimator", search.estimator),
        ("other splits (cv)", fitter.splits.of(seed)),
        (
            "other scores (scoring or return_train_score)",
            (search.scoring, search.return_train_score),
        ),
        ("another method (or its settings, or racing)", (search.method, bool(search.racing), plan)),
    )


def _encode(job: Job, fit: Fit) -> dict[str, Any]:
    """Scores are stored as text, since JSON has neither NaN nor infinity."""
    test, train, *rest = astuple(fit)
    scores = [_convert(each, lambda score: repr(float(score))) for each in (test, train)]
    point = job.candidate.point.tolist()
    return {"point": point, "seed": job.seed, "split": job.split, "fit": [*scores, *rest]}


def _decode(entry: dict[str, Any], space: SearchSpace, n_splits: int) -> tuple[Job, Fit]:
    test, train, fit_time, score_time, error = entry["fit"]
    candidate = space.decode(np.array(entry["point"], float))
    job = Job(candidate, int(entry["seed"]), range(n_splits)[entry["split"]])
    scores = _convert(test, float), _convert(train, float)
    return job, Fit(*scores, float(fit_time), float(score_time), error)


def _convert(scores: Any, convert: Any) -> Any:
    if isinstance(scores, dict):
        return {name: convert(score) for name, score in scores.items()}
    return None if scores is None else convert(scores)
