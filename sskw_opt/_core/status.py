"""Why a run stopped."""

from enum import IntEnum


class Status(IntEnum):
    """The ``status`` of a result. A spent budget is the normal end of a noisy run."""

    RUNNING = -1
    CONVERGED = 0
    MAXFEV = 1
    MAXITER = 2
    MAXTIME = 3
    CALLBACK = 4
    UNBOUNDED = 5
    ALL_FAILED = 6
    INTERRUPTED = 7
    NO_ROOT = 8
    INFEASIBLE = 9

    @property
    def success(self) -> bool:
        """Whether the run ended in an orderly way with an answer."""
        return self in (Status.CONVERGED, Status.MAXFEV, Status.MAXITER, Status.MAXTIME)

    @property
    def message(self) -> str:
        """What happened, and the next move."""
        return _MESSAGES[self]


_MESSAGES = {
    Status.RUNNING: "The run has not finished.",
    Status.CONVERGED: "The answer is as precise as was asked, or as the function allows.",
    Status.MAXFEV: "The evaluation budget is spent; raise maxfev for a more precise answer.",
    Status.MAXITER: "The iteration limit is reached; raise maxiter for a more precise answer.",
    Status.MAXTIME: "The time limit is reached; raise maxtime for a more precise answer.",
    Status.CALLBACK: "The callback stopped the run.",
    Status.UNBOUNDED: (
        "The objective keeps improving as x runs off to infinity; check its sign and maximize, "
        "or give finite bounds."
    ),
    Status.ALL_FAILED: (
        "Every evaluation failed; check that the function returns finite numbers within the bounds."
    ),
    Status.INTERRUPTED: "The run was interrupted; resume it to go on.",
    Status.NO_ROOT: (
        "No point was found at which the function is zero; it may not reach zero within the bounds."
    ),
    Status.INFEASIBLE: (
        "No point was found at which the noisy constraints hold; x is where they are violated "
        "least. Relax them, widen the bounds, or raise maxfev."
    ),
}
