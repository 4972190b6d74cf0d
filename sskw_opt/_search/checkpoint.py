"""A search's checkpoint: its seed, digests of what it searches, and every fit that has ended.

The first archive of the file holds all that was known when `fit` was called, and each later one a
single fit. Nothing in it is code or a pickle.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import astuple
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from sklearn import get_config

from sskw_opt._core.caution import warn
from sskw_opt._legacy import changes_to_search
from sskw_opt._run.storage import container
from sskw_opt._run.storage.checkpoint import parse_path
from sskw_opt._run.storage.container import Archive
from sskw_opt._run.storage.keeper import Keeper
from sskw_opt._search.fingerprint import Fingerprint
from sskw_opt._search.fitting import Fit, Fitter
from sskw_opt._search.space import SearchSpace
from sskw_opt._search.trials import Job

_LAYOUT = 2
_CHANGES = {  # the words for a change to each part of a search
    "data": "other data",
    "params": "other data (the parameters of fit)",
    "space": "another space (param_distributions or start)",
    "estimator": "another estimator",
    "splits": "other splits (cv)",
    "scores": "other scores (scoring or return_train_score)",
    "method": "another method (or its settings, or racing)",
    "config": "another configuration of scikit-learn",
}
_CONFIG = ("transform_output", "enable_metadata_routing")
_WITH_OBJECTS = ("params", "space", "estimator", "scores")  # which a fit may call, and so change
_KINDS = ("settings", "surroundings")
_MOST_NAMED = 3

Digests = dict[str, dict[str, dict[str, str | None]]]
"""By kind, part and path. None marks a variable that the search itself changes."""


class Checkpoint(Keeper):
    """The file at `path`, which need not exist yet."""

    warning = RuntimeWarning

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.seed: int | None = None
        """The seed of the search that the file holds."""
        self._header: dict[str, Any] = {}
        self._entries: list[Any] = []
        self._parts: dict[str, Any] = {}
        self._at_start: Digests = {}

    def read(self) -> None:
        if not self.path.exists():
            return
        archives = container.read(self.path)
        header = archives[0].header.get("search")
        if not isinstance(header, dict) or header.get("layout") not in (1, _LAYOUT):
            self._refuse("was not saved by SSKWSearchCV, or was saved by a later release")
        with container.reading(str(self.path)):
            self._entries = [entry for archive in archives for entry in archive.header["fits"]]
            if self._entries:  # without a fit, as after a slip in the arguments, it binds nothing
                self.seed = int(header["seed"])
                self._header = header | {"digests": dict(header["digests"])}

    def resume(
        self, search: Any, fitter: Fitter, space: SearchSpace, seed: int
    ) -> list[tuple[Job, Fit]]:
        """The saved fits, if they belong to this search. The file is then ready for more."""
        if self.seed not in (None, seed):
            self._refuse("was made with another random_state")
        parts = _parts_of(search, fitter, space, seed)
        now = _digests_of(parts)
        if self._header.get("layout") == 1:
            if changed := changes_to_search(self._header["digests"], parts):
                self._refuse(f"was made for {' and '.join(changed)}")
            self._header = {}
        with container.reading(str(self.path)):
            before = self._header.get("digests", now)
            settings = _differences(before["settings"], now["settings"])
            surroundings = _differences(before["surroundings"], now["surroundings"])
            digests = {
                kind: {part: now[kind][part] | before[kind].get(part, {}) for part in parts}
                for kind in _KINDS
            }
            entries = sorted(self._entries, key=lambda entry: (entry["row"], entry["split"]))
            saved = [_decode(entry, space, fitter.n_splits) for entry in entries]
        if settings:
            changed = [f"{_CHANGES[part]}{_listed(paths)}" for part, paths in settings.items()]
            self._refuse(f"was made for {' and '.join(changed)}")
        error_score = self._check_error_score(search.error_score)
        if surroundings:
            paths = [path for paths in surroundings.values() for path in paths]
            warn(
                f"checkpoint={str(self.path)!r} was made with other code or variables"
                f"{_listed(paths)}. Its scores are used; if they no longer hold, delete it.",
                RuntimeWarning,
            )
        self._header = {
            "layout": _LAYOUT,
            "seed": seed,
            "digests": digests,
            "error_score": error_score,
        }
        self._write()
        self._parts = {part: parts[part] for part in _WITH_OBJECTS}
        self._at_start = now
        return saved

    def add(self, row: int, job: Job, fit: Fit) -> None:
        """Save one more fit."""
        self._entries.append({"row": row} | _encode(job, fit))
        self._insist(self._append)

    def close(self) -> None:
        """Stop heeding the variables that the search has changed, such as counts of calls."""
        if not self._parts:
            return
        at_end = _digests_of(self._parts)
        moved = [
            (kind, part, path)
            for kind in _KINDS
            for part, paths in _differences(self._at_start[kind], at_end[kind]).items()
            for path in paths
            if path
        ]
        for kind, part, path in moved:
            self._header["digests"][kind][part][path] = None
        if moved or self.failure:
            self._insist(self._write)

    def _check_error_score(self, error_score: Any) -> str:
        """A scorer that raised has left `error_score` among the scores; a fit that did has not."""
        now = error_score if isinstance(error_score, str) else repr(float(error_score))
        before = self._header.get("error_score", now)
        scores = (
            score
            for entry in self._entries
            for scored in entry["fit"][:2]
            for score in (scored.values() if isinstance(scored, dict) else [scored])
        )
        if before != now and before in scores:
            self._refuse(f"was made for error_score={before}, which is among its scores")
        return now

    def _write(self) -> None:
        self._put(Archive({"search": self._header, "fits": self._entries}, {}))

    def _append(self) -> None:
        if self._intact_size():
            self._put(Archive({"fits": self._entries[-1:]}, {}), append=True)
        else:
            self._write()

    def _refuse(self, reason: str) -> NoReturn:
        raise ValueError(
            f"checkpoint={str(self.path)!r} {reason}. It was left untouched; to resume it, call "
            "fit as before, and to start afresh, delete it or choose another path."
        )


@contextmanager
def opened(path: Any) -> Iterator[Checkpoint | None]:
    """The user's checkpoint, which no other job can use meanwhile; None if there is none."""
    if path is None:
        yield None
        return
    checkpoint = Checkpoint(parse_path(path, "checkpoint"))
    try:
        with checkpoint.hold().running:
            checkpoint.read()
            try:
                yield checkpoint
            finally:
                checkpoint.close()
    finally:
        checkpoint.release()  # at once, although a traceback may keep this frame


def _parts_of(search: Any, fitter: Fitter, space: SearchSpace, seed: int) -> dict[str, Any]:
    """All that the saved fits depend on."""
    # A published method cannot go on from fits that it did not ask for.
    plan = None if search.method == "auto" else (search.n_iter, search.options)
    return {
        "data": (fitter.X, fitter.y),
        "params": fitter.params,
        "space": space.outline(),
        "estimator": search.estimator,
        "splits": fitter.splits.of(seed),
        "scores": (search.scoring, search.return_train_score),
        "method": (search.method, bool(search.racing), plan),
        "config": [get_config()[name] for name in _CONFIG],
    }


def _digests_of(parts: dict[str, Any]) -> Digests:
    digests: dict[str, Any] = {kind: {} for kind in _KINDS}
    for part, value in parts.items():
        found = Fingerprint(value, is_data=part == "data", is_cloned=part in ("estimator", "space"))
        digests["settings"][part] = found.settings
        digests["surroundings"][part] = found.surroundings
    return digests


def _differences(before: dict[str, Any], now: dict[str, Any]) -> dict[str, list[str]]:
    """For each part that has any, the paths whose digests are known and differ."""
    differences = {
        part: [path for path, old in before[part].items() if old and digests.get(path, old) != old]
        for part, digests in now.items()
        if part in before
    }
    return {part: paths for part, paths in differences.items() if paths}


def _listed(paths: list[str]) -> str:
    names = dict.fromkeys(path.rpartition("/")[2].partition("#")[0] for path in paths if path)
    return f" (see {', '.join(list(names)[:_MOST_NAMED])})" if names else ""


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
