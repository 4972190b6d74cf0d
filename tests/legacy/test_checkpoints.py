"""Runs that release 0.1.0 saved, as checkpoints and as pickles. write_files.py made them."""

import json
import shutil
import zipfile
from collections import Counter

import numpy as np
import pytest
from old_program import CASES, DEFAULT, OPTIMUM, OWN_OBJECTS, PUBLISHED, summary

from sskw_opt import Optimizer, Status

FINISHED = [name for name, case in CASES.items() if case.saved == "finished"]
UNFINISHED = [name for name in DEFAULT if name not in FINISHED]
WITHOUT_ROWS = ("root", "stream", "refine-means")


def assert_good(case, result):
    assert result.success
    np.testing.assert_allclose(result.x, OPTIMUM, atol=0.3)
    assert result.nfev <= case.keywords["maxfev"]


@pytest.mark.parametrize("name", CASES)
def test_the_answer_history_and_open_batch_are_unchanged(name, reopen, expected, assert_equal):
    optimizer, entry = reopen(name), expected["runs"][name]
    assert type(optimizer) is Optimizer
    assert_equal(summary(optimizer.result()), entry["result"])
    if "batch" in entry:
        batch = {"x": optimizer.ask(), "seeds": optimizer.seeds, "kind": optimizer.kind}
        assert_equal(batch, entry["batch"])


@pytest.mark.parametrize("name", sorted({*PUBLISHED, *FINISHED}))
def test_published_methods_and_finished_runs_end_as_they_did(name, reopen, expected, assert_equal):
    assert_equal(summary(CASES[name].finish(reopen(name))), expected["runs"][name]["end"])


@pytest.mark.parametrize("name", [*FINISHED, "ss-kw-broken", "ss-rm-root", "rm-told", "kw-listed"])
def test_so_they_do_through_a_front_door(name, stored, expected, assert_equal, tmp_path):
    entry, path = expected["runs"][name], shutil.copy(stored / f"{name}.sskw", tmp_path)
    result = CASES[name].solve(path, entry["result"]["nfev"])
    assert_equal(summary(result), entry["end"])


@pytest.mark.parametrize("name", DEFAULT)
def test_the_log_holds_the_kept_evaluations_once_each(name, stored, expected):
    case, entry = CASES[name], expected["runs"][name]
    result = Optimizer.load(stored / f"{name}.sskw").result()
    rows = result.evaluations
    assert len(rows) + rows.dropped == result.nfev
    if name.startswith(WITHOUT_ROWS):
        return
    told = [value if np.isfinite(value) else np.nan for value in entry["values"]]
    numbers = range(len(rows))
    if name == "refine-mixed":  # once the integers were settled, their other values were forgotten
        numbers = [told.index(value) for value in rows.fun]
        assert numbers == sorted(set(numbers))
        assert len(rows) > 0.8 * result.nfev
    else:
        assert rows.dropped == 0
        np.testing.assert_array_equal(rows.fun[: len(told)], told)
    seeds = rows.seed if case.keywords.get("paired") else numbers
    again = np.array([case.value(x, seed) for x, seed in zip(rows.x, seeds, strict=True)])
    np.testing.assert_allclose(rows.fun, np.where(np.isfinite(again), again, np.nan), rtol=1e-9)


def test_a_mean_is_one_row_with_a_standard_error_and_no_seed(stored, expected):
    rows = Optimizer.load(stored / "refine-means.sskw").result().evaluations
    means = ~np.isnan(rows.se)
    assert 0 < means.sum() <= rows.dropped
    assert (rows.seed[means] == -1).all()
    assert not Counter(rows.fun[~means]) - Counter(expected["runs"]["refine-means"]["values"])
    for x, fun, seed in zip(rows.x[~means], rows.fun[~means], rows.seed[~means], strict=True):
        assert CASES["refine-means"].value(x, seed) == pytest.approx(fun)


@pytest.mark.parametrize("name", [name for name in UNFINISHED if CASES[name].saved == "asked"])
def test_the_open_batch_can_be_told_at_once_and_the_run_goes_on(name, stored, expected):
    case, entry = CASES[name], expected["runs"][name]
    optimizer, batch = Optimizer.load(stored / f"{name}.sskw"), entry["batch"]
    points = np.array(batch["x"])
    seeds = batch["seeds"] or range(len(points))
    optimizer.tell([case.value(x, s, batch["kind"]) for x, s in zip(points, seeds, strict=True)])
    assert optimizer.result().nfev == entry["result"]["nfev"] + len(points)
    assert_good(case, case.finish(optimizer))


@pytest.mark.parametrize("name", [name for name in UNFINISHED if CASES[name].saved != "asked"])
def test_the_same_call_resumes_the_default_method(name, stored, expected, tmp_path):
    case, before = CASES[name], expected["runs"][name]["result"]
    path = shutil.copy(stored / f"{name}.sskw", tmp_path)
    result = case.solve(path, before["nfev"])
    assert_good(case, result)
    rows = len(before["history"]["nfev"]) - 1
    assert result.history.nfev[:rows].tolist() == before["history"]["nfev"][:rows]
    np.testing.assert_array_equal(Optimizer.load(path).result().x, result.x)


def test_new_batches_get_new_seeds(stored):
    optimizer = Optimizer.load(stored / "stream.sskw")
    used = {*optimizer.seeds, *optimizer.result().evaluations.seed}
    CASES["stream"].step(optimizer, 0)
    assert not used & {*optimizer.seeds}


@pytest.mark.parametrize("name", ["scout-finished", "finished", "root-finished"])
def test_a_finished_run_can_be_extended(name, stored):
    budget = 2 * CASES[name].keywords["maxfev"]
    assert Optimizer.load(stored / f"{name}.sskw").result().status is Status.MAXFEV
    result = CASES[name].finish(Optimizer.load(stored / f"{name}.sskw", maxfev=budget))
    assert result.nfev > budget / 2
    np.testing.assert_allclose(result.x, OPTIMUM, atol=0.2)


def test_objects_of_the_users_are_asked_for_and_taken_back(stored, expected, assert_equal):
    path, own = stored / "own-objects.sskw", OWN_OBJECTS.keywords
    with pytest.raises(ValueError, match="object of your own as gradient"):
        Optimizer.load(path)
    optimizer = Optimizer.load(path, gradient=own["gradient"], options=own["options"])
    assert_equal(summary(OWN_OBJECTS.finish(optimizer)), expected["pickles"]["own"])


@pytest.mark.parametrize(
    ("name", "change"),
    [("refine", {"maximize": True}), ("kw-asked", {"rng": 1}), ("rm-asked", {"method": "ss-rm"})],
)
def test_another_problem_is_refused(name, change, stored, tmp_path):
    path = shutil.copy(stored / f"{name}.sskw", tmp_path)
    with pytest.raises(ValueError, match="was saved for other"):
        CASES[name].solve(path, **change)


def without(*keys):
    def edit(members):
        place = header = json.loads(members["header.json"])
        for key in keys[:-1]:
            place = place[key]["fields"]
        del place[keys[-1]]
        members["header.json"] = json.dumps(header)

    return edit


def replacing(old, new):
    return lambda members: members.update({"header.json": members["header.json"].replace(old, new)})


def with_shape(members):
    shape = b"'shape': (2,), }" + b" " * 11
    members["array0.npy"] = members["array0.npy"].replace(shape, b"'shape': (999999999999,), }")


@pytest.mark.parametrize(
    ("name", "edit", "reason"),
    [
        ("refine", without("ledger"), "ledger"),
        ("refine", without("state", "local", "window"), "window"),
        ("kw-asked", without("state", "path", "counters", "hit"), "hit"),
        ("kw-asked", replacing(b"PCG64", b"MT19937"), "PCG64"),
        ("finished", replacing(b"MAXFEV", b"__class__"), "__class__"),
        ("refine", replacing(b'{"array": "array0"}', b'{"scalar": "O", "value": 1}'), "unknown"),
        ("refine", lambda members: members.pop("array5.npy"), "array5"),
        ("refine", with_shape, "too short for its shape"),
        ("refine", lambda members: members.update({"more.npy": bytes(2**25 + 2**20)}), "inflate"),
    ],
)
def test_a_damaged_or_oversized_file_is_refused(name, edit, reason, stored, tmp_path):
    with zipfile.ZipFile(stored / f"{name}.sskw") as archive:
        members = {member: archive.read(member) for member in archive.namelist()}
    edit(members)
    with zipfile.ZipFile(path := tmp_path / "run.sskw", "w", zipfile.ZIP_DEFLATED) as archive:
        for member, content in members.items():
            archive.writestr(member, content)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=f"truncated or damaged.*{reason}.*left untouched"):
        CASES[name].solve(path)
    assert path.read_bytes() == before


@pytest.mark.parametrize("damage", [lambda b: b[:-100], lambda b: b[:200] + b"?" + b[201:]])
def test_a_cut_or_a_changed_byte_is_noticed(damage, stored, tmp_path):
    (path := tmp_path / "run.sskw").write_bytes(damage((stored / "refine.sskw").read_bytes()))
    with pytest.raises(ValueError, match="truncated or damaged"):
        Optimizer.load(path)
