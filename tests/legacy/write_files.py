"""Writes release_0_1.tar.xz: checkpoints, pickles, and in expected.json what they held.

It needs the code of commit 224e56f:

    git worktree add ../released 224e56f
    PYTHONPATH=../released python tests/legacy/write_files.py
"""

import dataclasses
import io
import json
import os
import pickle
import tarfile
import tempfile
import typing
import warnings
from contextlib import ExitStack, chdir
from importlib.util import find_spec
from pathlib import Path
from unittest.mock import patch

import joblib
import numpy as np
import old_program as program
from old_program import CASES, PUBLISHED, plain, summary

import sskw_opt
from sskw_opt import Optimizer

PROTOCOLS = (2, 3, 4, 5)
PROBLEMS = (
    *("airline_seats", "ambulance_bases", "call_centre_staffing", "cosine", "flat_and_steep"),
    *("flat_quadratic", "gaussian_bump", "integer_newsvendor", "merton_calibration"),
    *("multiechelon_inventory", "newsvendor", "quartic"),
)


def reach(name, case, optimizer):
    """Run up to the point of saving, and return the values told."""
    values = []
    while not (case.saved == "told" and len(values) >= case.nfev) and not optimizer.done:
        there = case.phase in (None, optimizer.result().phase) and len(values) >= case.nfev
        if there and case.saved != "finished":
            break
        if name == "root-restart":  # two rounds that fail lead there
            values += [np.full(2, np.nan)] * len(optimizer.ask())
            optimizer.tell(np.full(optimizer.ask().shape, np.nan))
        else:
            values += case.step(optimizer, len(values))
    return values


def write_run(name, case):
    path = Path(f"{name}.sskw")
    optimizer = Optimizer(**case.arguments)
    values = reach(name, case, optimizer)
    if case.saved == "broken":
        try:
            case.solve(path, break_at=len(values) + 3)
        except ConnectionError as error:
            optimizer, kept = error.sskw_optimizer, error
        assert optimizer.result().nfev == len(values) + 3, name
        optimizer._run._autosave = None  # its path would be of no use elsewhere
    else:
        if case.saved == "asked":
            optimizer.ask()
        optimizer.save(path)
        kept = optimizer
    protocol = PROTOCOLS[list(CASES).index(name) % len(PROTOCOLS)]
    Path(f"{name}.pickle").write_bytes(pickle.dumps(kept, protocol))

    result = optimizer._run.result()  # unlike Optimizer.result, it lays out no new batch
    assert case.phase in (None, result.phase), (name, result.phase)
    entry = {"result": summary(result), "values": values if name not in PUBLISHED else []}
    if case.saved in ("asked", "broken"):
        entry["batch"] = {"x": optimizer.ask(), "seeds": optimizer.seeds, "kind": optimizer.kind}
    if name in PUBLISHED or case.saved == "finished":
        entry["end"] = summary(case.finish(optimizer))
    return entry


def attended_optimizers():
    case, watcher = CASES["ss-kw-asked"], program.Watcher()
    watched = program.Study(**case.arguments, callback=watcher, maxtime=3600, progress=True)
    watcher.optimizer, watched.title = watched, "a study"
    saving = Optimizer(**case.arguments, checkpoint="attended.sskw")
    saving._run._autosave.path = Path("attended.sskw")  # relative, so that it serves anywhere
    halted = Optimizer(**case.arguments, callback=program.stop)
    late = Optimizer(**case.arguments, maxtime=3600)
    own = Optimizer(**program.OWN_OBJECTS.arguments)
    for optimizer in (watched, saving, halted, late, own):
        reach("", case, optimizer)
    late._run.loop.clock._start -= 3600
    own.save("own-objects.sskw")
    os.remove("attended.sskw")
    return {"watched": watched, "saving": saving, "halted": halted, "late": late, "own": own}


def other_objects():
    from sskw_opt import benchmark, gradients, problems, theory

    n = np.arange(1, 20)
    return {
        "result": CASES["finished"].solve(None, maxfev=60),
        "ranges": [
            sskw_opt.Real(1e-3, 10, log=True),
            sskw_opt.Integer(1, 9),
            sskw_opt.Categorical(["a", None]),
        ],
        "estimators": [getattr(gradients, name)() for name in gradients.__all__ if name[0] != "G"],
        "problems": [getattr(problems, name)() for name in PROBLEMS]
        + [problems.rotated_quadratic(1)],
        "comparison": benchmark.compare(
            problems.cosine(), ["kw", "ss-kw"], n_replications=3, maxiter=10, rng=0
        ),
        "bound": theory.kw_bound(1 / n, n**-0.25, curvature=1, noise=1, initial_mse=1),
        "rate": theory.best_rate("quadratic"),
    }


def searches():
    from sklearn.datasets import load_iris
    from sklearn.linear_model import RidgeClassifier

    space = {
        "alpha": sskw_opt.Real(1e-3, 1e3, log=True),
        "max_iter": sskw_opt.Integer(100, 200),
        "fit_intercept": sskw_opt.Categorical([True, False]),
    }
    spaces = {"searched": space, "grid": {"alpha": [0.1, 1.0]}}
    return {
        name: sskw_opt.SSKWSearchCV(RidgeClassifier(), each, n_iter=6, cv=2, random_state=0).fit(
            *load_iris(return_X_y=True)
        )
        for name, each in spaces.items()
    }


def write_pickles():
    groups = {
        "optimizers": attended_optimizers(),
        "objects": other_objects(),
        "searches": searches(),
    }
    for name, group in groups.items():
        joblib.dump(group, f"{name}.joblib")
        for protocol in PROTOCOLS:
            Path(f"{name}.pickle{protocol}").write_bytes(pickle.dumps(group, protocol))
    optimizers, objects = groups["optimizers"], groups["objects"]
    return {
        "calls": optimizers["watched"]._run.callback._callback.calls,
        "own": summary(program.OWN_OBJECTS.finish(optimizers["own"])),
        "result": summary(objects["result"]),
        "samples": [program.sample_of(problem) for problem in objects["problems"]],
        "x": [runs.x for runs in objects["comparison"]],
        "bound": objects["bound"].mse,
        "rate": objects["rate"].mse_exponent,
        "searches": {name: program.findings(each) for name, each in groups["searches"].items()},
    }


def classes_to_pickle():
    """The classes that the pickles name, and those that their fields' annotations allow."""
    from sskw_opt._methods.recursion import RunState
    from sskw_opt._phases.auto.state import AutoState

    found = set()

    def visit(hint):
        if isinstance(hint, type) and hint.__module__.startswith("sskw_opt") and hint not in found:
            found.add(hint)
            if dataclasses.is_dataclass(hint):
                for inner in typing.get_type_hints(hint).values():
                    visit(inner)
        for inner in typing.get_args(hint):
            visit(inner)

    class Reader(pickle.Unpickler):
        def find_class(self, module, name):
            visit(kind := super().find_class(module, name))
            return kind

    visit(AutoState | RunState)
    for path in Path().glob("*.pickle*"):
        Reader(io.BytesIO(path.read_bytes())).load()
    return sorted([kind.__module__, kind.__name__] for kind in found)


def pack(expected, target):
    """Make an archive of the working folder, with expected.json."""
    expected["platform"] = program.platform()
    Path("expected.json").write_text(json.dumps(plain(expected)))
    with tarfile.open(target, "w:xz") as archive:
        for path in sorted(Path().iterdir()):
            entry = tarfile.TarInfo(path.name)
            entry.size = path.stat().st_size
            archive.addfile(entry, io.BytesIO(path.read_bytes()))


def main():
    if not find_spec("sskw_opt._objective"):
        raise SystemExit(__doc__)
    warnings.filterwarnings("ignore", "Method 'auto' does not use jac")
    target = Path(__file__).with_name("release_0_1.tar.xz").absolute()
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        runs = {}
        for name, case in CASES.items():
            with ExitStack() as stack:
                if name == "refine-means":  # else only rounds of over 1,200 points keep means
                    stack.enter_context(patch("sskw_opt._phases.auto.refine._MOST_POINTS", 14))
                runs[name] = write_run(name, case)
        expected = {"runs": runs, "pickles": write_pickles(), "classes": classes_to_pickle()}
        pack(expected, target)


if __name__ == "__main__":
    main()
