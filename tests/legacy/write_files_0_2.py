"""Writes release_0_2.tar.xz: checkpoints, pickles, and in expected.json what they held.

It needs the code of commit 48f191b:

    git worktree add ../released 48f191b
    PYTHONPATH=../released python tests/legacy/write_files_0_2.py
"""

import pickle
import tempfile
import warnings
from contextlib import chdir, suppress
from pathlib import Path
from unittest.mock import patch

import joblib
import program_0_2 as program
import sklearn
from old_program import Study, Watcher
from program_0_2 import CASES, ROWS, SEARCHES, Hill, findings, search_of, summary, waiting
from sklearn.exceptions import FitFailedWarning
from write_files import PROTOCOLS, other_objects, pack, reach

from sskw_opt import Observation, Optimizer, minimize_sskw
from sskw_opt._run.storage.records import default_tag

TAG = "d0696aadfe05c7f0"


def leave_open(case, optimizer, nfev):
    """Of four points, tell only the second."""
    points = optimizer.ask(4)
    seeds = None if optimizer.seeds is None else optimizer.seeds[1:2]
    value = case.value(points[1], nfev if seeds is None else seeds[0], optimizer.kind)
    optimizer.tell([value], x=points[1:2], seeds=seeds)


def write_run(name, case):
    path = Path(f"{name}.sskw")
    optimizer = Optimizer(**case.arguments)
    kept = optimizer
    nfev = len(reach(name, case, optimizer))
    if case.saved == "broken":
        try:
            case.solve(path, break_at=nfev + 3)
        except ConnectionError as error:
            kept = error
        optimizer = kept.sskw_optimizer
        optimizer._run.autosave = None  # its path would be of no use elsewhere
    else:
        if case.saved == "asked":
            optimizer.ask()
        if case.saved == "open":
            leave_open(case, optimizer, nfev)
        optimizer.save(path)
    protocol = PROTOCOLS[list(CASES).index(name) % len(PROTOCOLS)]
    Path(f"{name}.pickle").write_bytes(pickle.dumps(kept, protocol))

    # Unlike Optimizer.result, this lays out no new batch.
    result = optimizer._run.result(loop=optimizer._run.loop.preview(advance=False))
    assert case.phase in (None, result.phase), (name, result.phase)
    Path(f"{name}.result").write_bytes(pickle.dumps(result, protocol))
    entry = {"result": summary(result), "waiting": waiting(optimizer)}
    if len(optimizer.pending):
        entry["kind"] = optimizer.kind
    return entry


def write_search(name):
    search = search_of(name, checkpoint=f"search-{name}.sskw")
    Hill.fits.clear()
    Hill.break_at = SEARCHES[name][1]
    # A real traceback would hold this machine's paths.
    traceback = patch("sklearn.model_selection._validation.format_exc", lambda: "ValueError")
    with traceback, suppress(KeyboardInterrupt):
        search.fit(ROWS)
    Hill.break_at = None
    joblib.dump(search, f"search-{name}.joblib")
    Path(f"search-{name}.pickle").write_bytes(pickle.dumps(search))
    return findings(search) | {"fits": len(Hill.fits) - hasattr(search, "best_estimator_")}


def write_objects():
    case = CASES["noisy"]
    watcher = Watcher()
    study = Study(**case.arguments, callback=watcher, maxtime=3600, checkpoint="study.sskw")
    study.title = "a study"
    watcher.optimizer = study
    reach("", case, study)
    study.close()
    study._run.autosave.path = Path("study.sskw")  # relative, so that it serves anywhere
    objects = other_objects() | {
        "observation": Observation(1.0, se=0.5, constraints=[-1.0]),
        "study": study,
    }
    joblib.dump(objects, "objects.joblib")
    Path("objects.pickle").write_bytes(pickle.dumps(objects))
    Path("study.sskw").unlink()
    return {"calls": watcher.calls, "nfev": study.result().nfev}


def main():
    if default_tag() != TAG:
        raise SystemExit(__doc__)
    warnings.filterwarnings("ignore", category=FitFailedWarning)
    warnings.filterwarnings("ignore", "One or more of the t.* scores are non-finite")
    target = Path(__file__).with_name("release_0_2.tar.xz").absolute()
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        minimize_sskw(
            program.cost_with_args, args=program.ARGS, checkpoint="args.sskw", **program.WITH_ARGS
        )
        pipeline = program.fit_pipeline("search-pipeline.sskw")
        joblib.dump(pipeline, "search-pipeline.joblib")
        expected = {
            "runs": {name: write_run(name, case) for name, case in CASES.items()},
            "searches": {name: write_search(name) for name in SEARCHES},
            "pipeline": findings(pipeline),
            "study": write_objects(),
            "scikit-learn": sklearn.__version__,
        }
        pack(expected, target)


if __name__ == "__main__":
    main()
