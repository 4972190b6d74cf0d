"""A run of release 0.1.0 as the two layers of format 2, which docs/checkpoints.md describes.

A published method keeps its whole state. The default method's state is of no use to today's, which
goes on from the answer and from the evaluations that the state held.
"""

from typing import Any

import numpy as np

from sskw_opt._core.arrays import Ints
from sskw_opt._core.log import KINDS, NO_SEED, Columns, Log
from sskw_opt._core.space import Space
from sskw_opt._core.status import Status
from sskw_opt._legacy.frame import OldFrame
from sskw_opt._legacy.kept import Kept, kept_at_fixed_point, kept_by_default
from sskw_opt._statistics.moments import root_mean_square

Plain = dict[str, Any]
Layers = tuple[Plain, Plain | None]

_SEED_LIMIT = 2**31
_PUBLISHED_FIELDS = {  # of the state, and of each record within it
    "state": "path total count closing measurement",
    "measurement": "mean se count",
    "path": "n x alpha beta gamma walls side touching foothold heading last_crossing stages "
    "earliest counters",
    "walls": "width low high",
    "counters": "oscillations estimates hit shifts doublings widenings capped last_widening",
}


def layers_of(settings: Any, limits: Any, ledger: Any, state: Any, rng: Plain) -> Layers:
    """From the old objects, of which only the fields are read, and the generator's state."""
    old, request = settings.space, ledger.request
    space = Space(old.lower, old.upper, old.integer, old.log)
    kept, next_group, snapshot = None, 0, None
    if not space.free.any():
        answer, kept = _fixed_answer(state), kept_at_fixed_point(state, ledger)
        next_group = ledger.nfev + (0 if request is None else len(request.groups))
    elif settings.method == "auto":
        frame = OldFrame(space, settings.x0)
        answer = _default_answer(state, frame, settings.root)
        kept = kept_by_default(state, ledger, frame, settings.paired)
        next_group = int(kept.groups.max(initial=state.next_group - 1)) + 1
    else:
        answer = {"x": state.path.x, "phase": "", "nit": 0}  # the snapshot supersedes it
        snapshot = {"tag": "published", "state": _published(state, "state"), "rng": rng}
    rows = {} if kept is None or not len(kept) else _rows(kept, space, settings, ledger.seed_key)
    lasting = {
        "settings": _settings(settings),
        "limits": _named(limits, "maxfev maxiter maxtime tol"),
        "run": _run(ledger, rows) | {"next_group": next_group},
        "log": {"dropped": max(ledger.nfev - len(rows.get("x", ())), 0), "rows": rows},
        "batch": None if request is None else _batch(ledger),
        "history": _history(ledger.journal),
        "answer": answer,
    }
    return lasting, snapshot


def _settings(settings: Any) -> Plain:
    space = settings.space
    return {
        "bounds": np.column_stack([space.lower, space.upper]),
        "integrality": space.integer,
        "log_scale": space.log,
        "rng": settings.seed,
        **_named(settings, "x0 method gradient options maximize paired root jac"),
    }


def _run(ledger: Any, rows: Columns) -> Plain:
    """Today a long streak of failures is tested against the log, so only what that shows counts."""
    streak = ledger.failed_in_a_row
    if ledger.status is not Status.ALL_FAILED:
        logged = np.isnan(rows.get("fun", np.empty(0)))[::-1]
        streak = min(streak, int(np.logical_and.accumulate(logged).sum()))
    counts = _named(ledger, "nfev njev n_failed batches seed_key")
    return {
        **{name: int(count) for name, count in counts.items()},
        "first_error": ledger.first_error,
        "status": None if ledger.status is None else int(ledger.status),
        "failed_in_a_row": streak,
    }


def _rows(kept: Kept, space: Space, settings: Any, seed_key: int) -> Columns:
    log = Log(space, settings.maximize)
    log.add(kept.points, kept.values, kept.groups, "value")
    rows = log.columns()
    if settings.paired:
        rows["seed"] = np.where(kept.seeded, _seeds(kept.groups, seed_key), NO_SEED)
    if not np.isnan(kept.se).all():
        rows["se"] = kept.se
    return rows


def _seeds(groups: Ints, key: int) -> Ints:
    """Those that the function was given then."""
    seeds = (groups + key) % _SEED_LIMIT
    seeds = (seeds ^ (seeds >> 16)) * 0x45D9F3B % _SEED_LIMIT
    return seeds ^ (seeds >> 15)


def _batch(ledger: Any) -> Plain:
    """The values received were those of the first points, in the user's units."""
    request, count = ledger.request, len(ledger.received)
    column = "fun" if request.kind == "value" else "vector"
    rows = {"kind": np.full(count, KINDS[request.kind]), column: np.array(ledger.received, float)}
    return {
        "kind": request.kind,
        "points": request.points,
        "group": request.groups,
        "handed_out": ledger.handed_out,
        "slots": list(range(count)),
        "rows": rows if count else None,
    }


def _history(journal: Any) -> Plain:
    count = len(journal.phases)  # the columns have room for more
    return {
        "phase": journal.phases,
        "due": journal.due,
        "rows": {name: column[:count] for name, column in journal.columns.items()},
        "tuning": {name: column[:count] for name, column in journal.tuning.items()},
    }


def _default_answer(state: Any, frame: OldFrame, root: bool) -> Plain:
    answer = _named(state, "phase nit fun fun_se note") | {
        "x": frame.leave(state.x),
        "x_se": state.x_se * frame.scale,
        "tuning": {} if state.widths is None else {"width": state.widths * frame.scale},
    }
    if root and (record := state.root) is not None:
        off_root = record.answer is None or record.attempt.progress.side.any()
        if (best := record.nearest if off_root else record.answer) is not None:
            answer.update(fun=best.fun * record.unit, fun_se=best.fun_se * record.unit)
    return answer


def _fixed_answer(state: Any) -> Plain:
    values = np.empty(0) if state.values is None else state.values
    count = len(values)
    mean = values.mean() if count else np.nan
    return {
        "x": np.empty(0),
        "x_se": np.empty(0),
        "fun": mean,
        "fun_se": root_mean_square(values - mean) / np.sqrt(count - 1) if count > 1 else np.nan,
        "phase": "fixed",
        "nit": 0,
        "note": "The bounds fix every variable.",
    }


def _published(value: Any, name: str) -> Any:
    if value is None or name not in _PUBLISHED_FIELDS:
        return value
    fields = _named(value, _PUBLISHED_FIELDS[name])
    return {field: _published(each, field) for field, each in fields.items()}


def _named(record: Any, names: str) -> Plain:
    return {name: getattr(record, name) for name in names.split()}
