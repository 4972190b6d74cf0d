"""The last phase, given answers that are right and answers that are wrong."""

import numpy as np
import pytest

from sskw_opt._core.archive import Archive
from sskw_opt._core.domain import Domain
from sskw_opt._core.frame import Frame
from sskw_opt._core.protocol import Request
from sskw_opt._core.status import Status
from sskw_opt._default.confirm import Confirm
from sskw_opt._default.state import AutoState, Setting

START, BEST_SEEN = 0.5, 0.2


def confirm(answer, fun, paired):
    domain = Domain(np.zeros(1), np.ones(1), np.zeros(1, bool), np.zeros(1, bool))
    phase = Confirm(Setting(Frame.around(domain, None), np.array([START]), 1000, paired))
    seen = np.array([[START], [BEST_SEEN]])
    archive = Archive(seen, fun(seen[:, 0]), np.array([-1, -1]))
    state = AutoState("refine", np.array([answer]), np.array([0.01]), archive, nfev=970)
    phase.begin(state, Status.MAXFEV)
    rng, left = np.random.default_rng(0), 30
    while isinstance(request := phase.ask(state, left, rng), Request):
        left -= len(request.points)
        phase.tell(
            state, request, fun(request.points[:, 0]) + rng.normal(0, 0.01, len(request.points))
        )
    assert (request, left) == (Status.MAXFEV, 0)
    return state


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize(("best", "winner"), [(0.9, 0.9), (START, START), (0.1, BEST_SEEN)])
def test_the_answer_gives_way_only_to_a_clearly_better_point(best, winner, paired):
    state = confirm(0.9, lambda x: abs(x - best), paired)
    assert state.x == [winner]
    assert state.fun == pytest.approx(abs(winner - best), abs=3 * state.fun_se)


def test_an_answer_that_fails_gives_way():
    assert confirm(0.9, lambda x: np.where(x > 0.8, np.nan, x), paired=False).x == [BEST_SEEN]
