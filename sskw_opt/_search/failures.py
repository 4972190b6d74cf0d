"""Fits that failed, reported once for the whole search."""

from collections import Counter
from collections.abc import Iterable

from sklearn.exceptions import FitFailedWarning

from sskw_opt._core.caution import warn
from sskw_opt._search.fitting import Fit

_RULE = "-" * 80


def report_failures(fits: Iterable[Fit], error_score: float | str) -> None:
    """Warn if some fits failed, and raise if all did, in the words of scikit-learn's searches."""
    errors = Counter(fit.error for fit in fits)
    total, worked = errors.total(), errors.pop(None, 0)
    if not errors:
        return
    details = "You can debug them by setting error_score='raise'. The errors:\n" + "\n".join(
        f"{_RULE}\n{count} fits failed with the following error:\n{error}"
        for error, count in errors.items()
    )
    if not worked:
        raise ValueError(
            f"\nAll the {total} fits failed.\n"
            f"It is very likely that your model is misconfigured.\n{details}"
        )
    warn(
        f"\n{total - worked} fits failed out of a total of {total}.\n"
        "The score on these train-test partitions for these parameters will be set to "
        f"{error_score}.\n{details}",
        FitFailedWarning,
    )
