"""What `verbose` and `progress` show while a search runs."""

import numpy as np
from tqdm import tqdm

from sskw_opt._search.trials import Trials


class Progress:
    """Counts the fits of the whole search, those of a checkpoint included."""

    def __init__(self, trials: Trials, total: int, done: int, verbose: bool, bar: bool) -> None:
        self._trials, self._total, self._done = trials, total, done
        self._bar = tqdm(total=total, initial=done, unit="fit") if bar else None
        trials.on_fit.append(lambda *fit: self._count())
        if verbose:
            trials.on_batch.append(self._print)

    def announce(self, racing: bool) -> None:
        splits = self._trials.n_splits
        plan = f"Fitting {splits} folds for each of {self._total // splits} candidates, totalling"
        if racing:
            plan = f"Racing candidates over {splits} folds, totalling at most"
        resumed = f", of which {self._done} are in the checkpoint" if self._done else ""
        tqdm.write(f"{plan} {self._total} fits{resumed}")

    def close(self) -> None:
        if self._bar is not None:
            self._bar.set_postfix_str(self._best(), refresh=False)
            self._bar.close()

    def _count(self) -> None:
        self._done += 1
        if self._bar is not None and self._bar.update():  # true when it is redrawn
            self._bar.set_postfix_str(self._best())

    def _print(self) -> None:
        rows = sum(bool(row.fits) for row in self._trials.rows)
        tqdm.write(f"{self._done}/{self._total} fits, {rows} candidates, {self._best()}")

    def _best(self) -> str:
        """The highest mean of a candidate that has been scored on every split."""
        best = np.fmax.reduce(self._trials.scores().mean(1), initial=np.nan)
        name = self._trials.metric
        return f"no full {name} yet" if np.isnan(best) else f"best {name} {best:.5g}"
