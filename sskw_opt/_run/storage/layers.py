"""A run as the plain data of a checkpoint, and back. docs/checkpoints.md describes every name.

The lasting layer is a dict of the entries in `LASTING`. Entries may be added to it, with a default
for the files that lack them, but none may be renamed or change its meaning. The other layer, the
snapshot, is the method's state and the generator's.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sskw_opt._core.log import Columns
from sskw_opt._core.params import as_stored
from sskw_opt._core.protocol import Estimate, Request
from sskw_opt._core.space import Space
from sskw_opt._core.status import Status
from sskw_opt._run.batch import Batch, entries_of
from sskw_opt._run.flight import Flight
from sskw_opt._run.journal import Journal
from sskw_opt._run.loop import Loop
from sskw_opt._run.outage import Streak
from sskw_opt._run.settings import Settings
from sskw_opt._run.storage.records import default_tag, fill, flatten, rebuild

Plain = dict[str, Any]

LASTING = ("settings", "limits", "run", "log", "batch", "open", "history", "answer")
NOT_SAVED = "<an object of the user's>"
PUBLISHED = "published"
"""The tag of a published method's snapshot, whose names are as lasting as the other layer's."""

_FLAGS = ("maximize", "paired", "root", "jac")
_SPACE = ("periodic", "form", "names", "categories", "ordered", "step", "conditions")
_LIMITS = ("maxfev", "maxiter", "maxtime", "tol")
_RUN = (
    *(
        "nfev",
        "njev",
        "n_failed",
        "batches",
        "next_group",
        "seed_key",
        "n_constraints",
        "n_residuals",
    ),
    *("first_error", "restarted", "data", "unusable", "args", "constraint_names"),
)
_WAITS = ("issued", "empty_asks", "calls", "clock", "longest_wait")
_ANSWER = (
    *("x", "x_se", "fun", "fun_se", "nit", "phase", "tuning", "note", "warning"),
    *("constraints", "constraints_se", "feasible"),
    *("gain", "gain_se", "row", "improvable", "supported"),
    *("residuals", "residuals_se", "jacobian"),
)


def lasting_layer(loop: Loop, answer: Estimate, since: int = 0) -> Plain:
    """With the log from serial number `since` on."""
    ledger, log, flight, journal = loop.ledger, loop.log, loop.ledger.flight, loop.ledger.journal
    rows, last = len(journal.phases), ledger.last
    return {
        "settings": described(loop.settings),
        "limits": _named(loop.limits, _LIMITS),
        "run": {
            **_named(ledger, _RUN),
            "status": None if ledger.status is None else int(ledger.status),
            "failed_in_a_row": ledger.streak.length,
            "outage_tested": ledger.streak.tested,
            "false_alarms": ledger.streak.false_alarms,
        },
        "log": {
            "dropped": log.dropped,
            "first": max(since, log.dropped),
            "withheld": [list(each) for each in log.withheld],
            "rows": log.columns(since),
        },
        "batch": None if ledger.batch is None else _batch(loop, ledger.batch),
        "open": None
        if not flight.issued
        else {
            "x": loop.settings.space.leave(flight.points),
            "seed": loop.seeds_for(flight.rows["group"]),
            "rows": flight.rows,
            "last": None
            if last is None
            else {"points": last.points, "group": last.groups, "kind": last.kind},
            **_named(flight, _WAITS),
        },
        "history": {
            "phase": journal.phases,
            "due": journal.due,
            "rows": {name: column[:rows] for name, column in journal.columns.items()},
            "tuning": {name: column[:rows] for name, column in journal.tuning.items()},
        },
        "answer": _named(answer, _ANSWER),
    }


def snapshot_layer(loop: Loop) -> Plain:
    return {
        "tag": default_tag() if loop.reads_log else PUBLISHED,
        "state": flatten(loop.state, named=loop.reads_log),
        "rng": loop.rng.bit_generator.state,
        "seen": loop.ledger.seen,
        "carried": loop.ledger.carried is not None,
    }


def described(settings: Settings) -> Plain:
    """The settings, mostly under the names of the arguments that gave them."""
    space, known = as_stored(settings.space), settings.constraints
    return {
        "bounds": np.column_stack([space.lower, space.upper]),
        "integrality": space.integer,
        "log_scale": space.log,
        "periodic": space.periodic,
        "form": space.form,
        "names": space.names,
        "categories": space.categories,
        "ordered": space.ordered,
        "step": space.step,
        "conditions": space.conditions,
        "x0": settings.x0,
        "method": settings.method,
        "gradient": as_data(settings.gradient),
        "options": {name: as_data(value) for name, value in settings.options.items()},
        **_named(settings, _FLAGS),
        "least_squares": settings.least_squares,
        "rng": settings.seed,
        "constraints": None if known is None else known.signature(),
    }


def settings_of(lasting: Plain) -> Settings:
    """Without the user's own objects, constraints included."""
    stored = lasting["settings"]
    lower, upper = np.array(stored["bounds"].T, order="C")
    named = {key: stored[key] for key in _SPACE if key in stored}
    return Settings(
        space=Space(lower, upper, stored["integrality"], stored["log_scale"], **named),
        seed=stored["rng"],
        least_squares=stored.get("least_squares", False),
        has_data=bool(lasting["run"].get("data")),
        **{name: stored[name] for name in ("x0", "method", "gradient", "options", *_FLAGS)},
    )


def restore(loop: Loop, lasting: Plain, snapshot: Plain | None) -> None:
    """Make a new loop the saved one. The default method can do without its snapshot."""
    ledger, run, history = loop.ledger, lasting["run"], lasting["history"]
    vars(ledger).update({name: run[name] for name in _RUN if name in run})
    ledger.status = None if run["status"] is None else Status(run["status"])
    ledger.streak = Streak(
        run["failed_in_a_row"], run.get("outage_tested", False), run.get("false_alarms", 0)
    )
    phases = list(history["phase"])
    last = phases[-1] if phases else ""
    ledger.journal = Journal(phases, history["rows"], history["tuning"], last, history["due"])
    log = loop.log
    log.total = log.dropped = lasting["log"]["dropped"]
    log.withheld = [(start, stop) for start, stop in lasting["log"].get("withheld", [])]
    if lasting["log"]["rows"]:
        log.append(lasting["log"]["rows"])
    if lasting["batch"] is not None:
        ledger.batch = _batch_of(lasting["batch"])
    if (flight := lasting.get("open")) is not None:
        ledger.flight = Flight(flight["rows"], **{name: flight[name] for name in _WAITS})
        ledger.last = flight["last"] and _request_of(flight["last"])
    answer = Estimate(**{name: each for name, each in lasting["answer"].items() if name in _ANSWER})
    if not loop.reads_log:
        if snapshot is None or snapshot["tag"] != PUBLISHED:
            raise ValueError("it lacks the method's state")
        loop.state = fill(type(loop.state), snapshot["state"], loop.state)
        loop.rng.bit_generator.state = snapshot["rng"]
    elif not _resume_default(loop, snapshot, answer):
        loop.rng = np.random.default_rng([ledger.seed_key, ledger.nfev])
        loop.restart(answer)


def as_data(value: Any) -> Any:
    """The value as plain data, or a mark in place of an object that has behaviour."""
    if value is None or isinstance(value, bool | int | float | str | np.number | np.bool_):
        return value
    if isinstance(value, Mapping):
        pairs = as_data(list(value.items()))
        return pairs if pairs is NOT_SAVED else dict(pairs)
    if isinstance(value, list | tuple):
        items = [as_data(item) for item in value]
        whole = not any(item is NOT_SAVED for item in items)
        return (items if isinstance(value, list) else tuple(items)) if whole else NOT_SAVED
    if hasattr(value, "__array__") and not np.asarray(value).dtype.hasobject:
        return np.asarray(value)
    return NOT_SAVED


def joined(logs: list[Plain]) -> Plain:
    """One log from those of a file's archives, each of which goes on where the last one ended."""
    dropped, parts = logs[-1]["dropped"], list[Columns]()
    expected = dropped
    for log in logs:
        skip = max(dropped - log["first"], 0)
        part = {name: column[skip:] for name, column in log["rows"].items()}
        if len(part["x"]):
            if log["first"] + skip != expected:
                raise ValueError(f"its log lacks the rows from {expected} on")
            expected += len(part["x"])
            parts.append(part)
    if len(parts) < 2:
        return logs[-1] | {"rows": parts[0] if parts else {}}
    rows = {
        name: np.concatenate(
            [
                p[name] if name in p else np.full((len(p["x"]), *like.shape[1:]), np.nan)
                for p in parts
            ]
        )
        for name, like in parts[-1].items()
    }
    return logs[-1] | {"rows": rows}


def _resume_default(loop: Loop, snapshot: Plain | None, answer: Estimate) -> bool:
    if snapshot is None or snapshot.get("tag") != default_tag():
        return False
    kind = type(loop.state)
    try:
        state, seen = rebuild(snapshot["state"], kind), int(snapshot["seen"])
        loop.rng.bit_generator.state = snapshot["rng"]
    except (KeyError, TypeError, ValueError):
        return False
    if isinstance(state, kind):
        loop.state = state
        loop.ledger.seen, loop.ledger.carried = seen, answer if snapshot.get("carried") else None
    return isinstance(state, kind)


def _batch(loop: Loop, batch: Batch) -> Plain:
    request = batch.request
    x = loop.settings.space.leave(request.points)
    return {
        "kind": request.kind,
        "points": request.points,
        "x": request.points if np.array_equal(x, request.points) else x,
        "group": request.groups,
        "seed": loop.seeds_for(request.groups),
        "handed_out": batch.handed_out,
        "slots": batch.slots(filled=True),
        "rows": loop.stored_rows(batch) if batch.stored else None,
    }


def _batch_of(stored: Plain) -> Batch:
    batch = Batch.of(_request_of(stored))
    batch.handed_out, rows = stored["handed_out"], stored["rows"]
    if rows is not None:
        for row, (slot, entry) in enumerate(zip(stored["slots"], entries_of(rows), strict=True)):
            batch.entries[slot] = entry
            batch.waiting -= 1
            if "asked" in rows and not np.isnan(rows["asked"][row, 0]):
                batch.moved[slot] = rows["x"][row]
    return batch


def _request_of(stored: Plain) -> Request:
    return Request(stored["points"], stored["group"], stored["kind"])


def _named(record: Any, names: tuple[str, ...]) -> Plain:
    return {name: getattr(record, name) for name in names}
