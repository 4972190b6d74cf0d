"""`SSKWSearchCV`, which has its methods from `RandomizedSearchCV`, except for `fit`."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
from sklearn.model_selection import RandomizedSearchCV
from sklearn.utils import Tags, check_random_state, get_tags

from sskw_opt._core.keywords import naming_ours
from sskw_opt._core.ranges import RandomStateLike
from sskw_opt._legacy import search_state
from sskw_opt._search.checkpoint import Checkpoint, opened
from sskw_opt._search.driver import Driver
from sskw_opt._search.failures import report_failures
from sskw_opt._search.fitting import Fitter
from sskw_opt._search.internals import constrain, fit_context
from sskw_opt._search.progress import Progress
from sskw_opt._search.seeding import SEED_LIMIT
from sskw_opt._search.space import SearchSpace
from sskw_opt._search.starts import set_starts
from sskw_opt._search.table import chosen_by, tabulate
from sskw_opt._search.trials import Trials

_ELSEWHERE = {
    **dict.fromkeys(("param_grid", "search_spaces"), "param_distributions"),
    **dict.fromkeys(("maxfev", "n_calls", "n_trials"), "n_iter"),
    **dict.fromkeys(("rng", "seed"), "random_state"),
    "timeout": "maxtime",
}
_OF_THE_WINNER = (
    "best_index_",
    "best_params_",
    "best_score_",
    "best_estimator_",
    "refit_time_",
    "feature_names_in_",
)


class SSKWSearchCV(RandomizedSearchCV):
    """Tune hyperparameters by noisy optimisation; a drop-in for `RandomizedSearchCV`.

    Each batch of candidates is chosen from the scores of those before it. All candidates share
    their splits and random numbers, and the winner is the one with the best estimated score, which
    need not be the one with the luckiest mean. ``racing=True`` tries more candidates in the same
    number of fits.

    Parameters
    ----------
    estimator : estimator object
        Any scikit-learn estimator. It needs a ``score`` method unless `scoring` is given.
    param_distributions : dict or list of dicts
        Parameter names with their values: a ``scipy.stats`` distribution, `Real`, `Integer`,
        `Categorical`, a triple such as ``(1e-3, 1e3, "log-uniform")``, any object with an ``rvs``
        method, or a list. A list of numbers is searched in order of size, and other lists as
        categories. A list of dicts gives alternatives.
    n_iter : int, default=10
        The budget: at most `n_iter` fits for each split. Without `racing`, it is the number of
        candidates.
    scoring : str, callable, list, tuple or dict, default=None
        As in `RandomizedSearchCV`. Of several metrics the search follows the one that `refit`
        names, or else the first.
    n_jobs : int, default=None
        How many fits run at once. It does not change the result.
    refit : bool, str or callable, default=True
        Fit the winner on all the data. With several metrics, the name of the one to optimise. A
        callable is given `cv_results_` and returns the index of a row. In a race it is shown only
        the rows that had every split, and `best_index_` is that row's place in the whole table.
    cv : int, cross-validation generator or iterable, default=None
        As in `RandomizedSearchCV`; 5 folds by default.
    verbose : int, default=0
        Above 0, print a line for each batch; above 1, for each fit.
    pre_dispatch : int or str, default="2*n_jobs"
        How many fits are queued for the workers at a time.
    random_state : int, RandomState instance or None, default=None
        Seeds the search and, for the time of each fit and split, numpy's global generator, from
        which models and splitters with ``random_state=None`` draw. None takes the seed from that
        generator.
    error_score : "raise" or float, default=np.nan
        The score that `cv_results_` shows for a fit that fails, or "raise" to stop at the error.
    return_train_score : bool, default=False
        Add the scores on the training folds to `cv_results_`.
    start : "estimator", dict, list of these, or None, default=None
        Settings to evaluate first, on every split; the winner's mean is never below theirs.
        "estimator" takes the estimator's current ones, and warns if it must move any into the
        space. Parameters that a dict leaves out start in the middle of their range.
    method : str, default="auto"
        A derivative-free method of `minimize_sskw`. Only "auto" knows that categories have no
        order, and it is the only one made for budgets of a few dozen.
    options : dict, default=None
        The method's options, as in `minimize_sskw`. For "auto", ``"batch_size"`` is how many
        candidates' worth of fits may run at once; by default the square root of `n_iter`, at most
        16. It is the only option of a race.
    racing : bool, default=False
        Give a candidate one split, and more only while it may be the best. The same fits then go
        to two or three times as many candidates. The winner is scored on every split.
    checkpoint : str or path, default=None
        A file to which each fit's scores are saved. If it exists, the search in it is resumed, also
        with a larger `n_iter`. A file made for other data, splits, scores, or another estimator or
        space is refused.
    maxtime : float, default=None
        Seconds after which no further candidate is begun. The fits under way, the winner's other
        splits and the refit come on top.
    progress : bool, default=False
        Show a bar of the fits, with the best score so far.

    Attributes
    ----------
    cv_results_ : dict of ndarrays of shape (n_candidates,)
        The columns of `RandomizedSearchCV`, with one row for each candidate, in order. Rank 1 of
        the searched metric is the winner's; the other rows follow by their mean score. In a race,
        splits that were not run are NaN, and count in the row's mean with an estimate, and
        ``n_splits`` says how many were run. If a published method scored rows on different
        shuffles, ``cv_random_state`` tells which.
    best_index_ : int
        The winner's row.
    best_params_ : dict
        ``cv_results_["params"][best_index_]``.
    best_score_ : float
        The mean test score in that row. Not set if `refit` is a callable.
    best_estimator_ : estimator
        The winner fitted on all the data, if `refit` is set.
    optimize_result_ : scipy.optimize.OptimizeResult
        The optimizer's result. ``fun`` and ``fun_se`` estimate the winner's score, and ``gain``
        and ``gain_se`` its paired difference from the first `start`. ``x`` holds its quantile or
        its position in a list for each name in ``variables``.
    scorer_, n_splits_, refit_time_, multimetric_, classes_, n_features_in_, feature_names_in_
        As in `RandomizedSearchCV`.

    Notes
    -----
    A race, and the choice of the winner, rest on a Gaussian process over candidates and splits
    [1]_ [2]_. After Ctrl-C, `cv_results_` and the winner's attributes hold the results so far, but
    there is no `best_estimator_`.

    References
    ----------
    .. [1] O. Maron and A. Moore, "Hoeffding races: accelerating model selection search for
           classification and function approximation", NIPS 6, 1994.
    .. [2] K. Swersky, J. Snoek and R. Adams, "Multi-task Bayesian optimization", NIPS 26, 2013.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sklearn.svm import SVC
    >>> from sskw_opt import Real, SSKWSearchCV
    >>> space = {"C": Real(1e-3, 1e3, log=True), "kernel": ["linear", "rbf"]}
    >>> search = SSKWSearchCV(SVC(), space, cv=3, random_state=0).fit(*load_iris(return_X_y=True))
    >>> sorted(search.best_params_), bool(search.best_score_ > 0.95)
    (['C', 'kernel'], True)
    """

    @naming_ours(
        _ELSEWHERE,
        n_points="pass options={'batch_size': ...}",
        fit_params="pass them to fit",
        optimizer_kwargs="leave it out, since the method settles its model itself",
    )
    def __init__(
        self,
        estimator: Any,
        param_distributions: Mapping[str, Any] | list[dict[str, Any]],
        *,
        n_iter: int = 10,
        scoring: Any = None,
        n_jobs: int | None = None,
        refit: bool | str | Callable[[dict[str, Any]], int] = True,
        cv: Any = None,
        verbose: int = 0,
        pre_dispatch: int | str = "2*n_jobs",
        random_state: RandomStateLike = None,
        error_score: float | str = np.nan,
        return_train_score: bool = False,
        start: str | Mapping[str, Any] | Sequence[str | Mapping[str, Any]] | None = None,
        method: str = "auto",
        options: Mapping[str, Any] | None = None,
        racing: bool = False,
        checkpoint: str | os.PathLike[str] | None = None,
        maxtime: float | None = None,
        progress: bool = False,
    ) -> None:
        super().__init__(
            estimator,
            param_distributions,
            n_iter=n_iter,
            scoring=scoring,
            n_jobs=n_jobs,
            refit=refit,
            cv=cv,
            verbose=verbose,
            pre_dispatch=pre_dispatch,
            random_state=random_state,
            error_score=error_score,
            return_train_score=return_train_score,
        )
        self.start = start
        self.method = method
        self.options = options
        self.racing = racing
        self.checkpoint = checkpoint
        self.maxtime = maxtime
        self.progress = progress

    @fit_context
    def fit(self, X: Any, y: Any = None, **params: Any) -> Self:
        """Run the search, and refit the winner.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The training data.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs), default=None
            The targets; None for unsupervised learning.
        **params : dict
            For the estimator, the scorer and the splitter, such as ``sample_weight`` and
            ``groups``, passed on as `RandomizedSearchCV` passes them.

        Returns
        -------
        self : SSKWSearchCV

        Raises
        ------
        ValueError
            If every fit fails, or `checkpoint` was made for another search.
        RuntimeError
            If another job is using `checkpoint`.
        """
        if self.maxtime is not None and not self.maxtime > 0:
            raise ValueError(
                "The 'maxtime' parameter must be a positive number of seconds, got "
                f"{self.maxtime!r}; pass None for no limit."
            )
        fitter = Fitter(self, X, y, params)
        with opened(self.checkpoint) as checkpoint:
            seed = self._seed(checkpoint)
            self._search(fitter, seed, checkpoint)
        if self.refit:
            self.best_estimator_, self.refit_time_ = fitter.refit(self.best_params_, seed)
            if hasattr(self.best_estimator_, "feature_names_in_"):
                self.feature_names_in_ = self.best_estimator_.feature_names_in_
        fitter.hooks.finish()
        return self

    def _seed(self, checkpoint: Checkpoint | None) -> int:
        """Only a whole number is sure to give the seed again that a checkpoint was made with."""
        seed = int(check_random_state(self.random_state).randint(SEED_LIMIT))
        if checkpoint is None or checkpoint.seed is None or isinstance(self.random_state, Integral):
            return seed
        return checkpoint.seed

    def _search(self, fitter: Fitter, seed: int, checkpoint: Checkpoint | None) -> None:
        space = SearchSpace(self.param_distributions, np.random.RandomState(seed))
        set_starts(space, self.start, self.estimator, self.n_iter)
        fitter.splits.of(seed)  # a splitter that cannot work is refused before anything else
        saved = [] if checkpoint is None else checkpoint.resume(self, fitter, space, seed)
        trials = Trials(self, fitter, saved)
        if checkpoint is not None:
            trials.on_fit.append(checkpoint.add)
        driver = Driver(self, space, trials, seed, fitter.splits.can_vary)
        progress = Progress(trials, driver.most_fits, len(saved), self.verbose, self.progress)
        if self.verbose:
            progress.announce(driver.races)
        try:
            with closing(progress), fitter.searching(driver.most_fits):
                driver.run()
        except KeyboardInterrupt as interrupt:
            if trials.has_a_score() and self._conclude(driver, fitter, trials):
                interrupt.add_note("The results so far are in the search's cv_results_.")
                if not callable(self.refit):
                    self._choose(trials)
            raise
        report_failures(trials.fits(), self.error_score)
        self._conclude(driver, fitter, trials)
        self._choose(trials)

    def _conclude(self, driver: Driver, fitter: Fitter, trials: Trials) -> bool:
        """Set the table and the result, unless there is no row."""
        if (ending := driver.conclude()) is None:
            return False
        for name in _OF_THE_WINNER:  # lest those of an earlier fit stand beside the new table
            if name in vars(self):
                delattr(self, name)
        verdict, self.optimize_result_ = ending
        self.n_splits_, self.scorer_ = fitter.n_splits, fitter.scorers_by_name
        self.multimetric_ = trials.metrics is not None
        self.cv_results_ = tabulate(trials, verdict, self.return_train_score, self.racing)
        return True

    def _choose(self, trials: Trials) -> None:
        """Set the winner's attributes, in the cases in which scikit-learn's searches do."""
        results, refit = self.cv_results_, self.refit
        if callable(refit):
            self.best_index_ = chosen_by(refit, results, trials.ran())
        elif not self.multimetric_ or refit == trials.metric:
            self.best_index_ = results[f"rank_test_{trials.metric}"].argmin()
            self.best_score_ = results[f"mean_test_{trials.metric}"][self.best_index_]
        elif refit is False:
            return
        else:
            raise ValueError(
                "For multi-metric scoring, the parameter refit must be set to a scorer key or a "
                f"callable, or to False; got {refit!r}. The keys are {trials.metrics}."
            )
        self.best_params_ = results["params"][self.best_index_]

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(search_state(state))

    def __sklearn_tags__(self) -> Tags:
        tags, inner = super().__sklearn_tags__(), get_tags(self.estimator)
        tags.target_tags.multi_output = inner.target_tags.multi_output
        tags.input_tags.allow_nan = inner.input_tags.allow_nan
        tags.input_tags.sparse = inner.input_tags.sparse
        return tags


constrain(
    SSKWSearchCV,
    param_distributions=[Mapping, list, tuple],
    start=[str, Mapping, list, tuple, None],
    method=[str],
    options=[Mapping, None],
    racing=["boolean"],
    checkpoint=[str, os.PathLike, None],
    maxtime=[Real, None],
    progress=["boolean"],
)
SSKWSearchCV.__module__ = "sskw_opt"  # pickles then do not depend on where the class is defined
__test__ = {"SSKWSearchCV": SSKWSearchCV.__doc__}  # doctest passes over a class of another module
