"""A search's data, models, scorers and functions as plain data, of which digests can be taken.

An object's *settings*, such as parameters or what a frozen model has learnt, change the scores. Its
*surroundings*, such as its code or a module's variable, may or may not. And what is held in a
variable or an attribute may be a mere count of calls, so each of those gets a digest of its own,
which the checkpoint can stop heeding once it has seen the search itself change it.
"""

import datetime
import dis
import functools
import inspect
import re
import site
import sys
import sysconfig
from collections import Counter
from collections.abc import Iterator, Mapping, Set
from contextlib import suppress
from dataclasses import dataclass, replace
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator

from sskw_opt._core.categories import text
from sskw_opt._core.signatures import signature_of
from sskw_opt._run.storage.digest import digest, fingerprint
from sskw_opt._search.internals import OF_THE_PROCESS, output_of, scorer_settings, take_requests

_DEEPEST = 60  # objects within objects; a nested pipeline takes five levels for each of its own
_MOST_VARIABLES = 1000  # with a digest of their own
_NO_EFFECT = {"n_jobs", "nthread", "num_threads", "thread_count", "verbose", "verbosity"}
_INSTALLED = (
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
    *site.getsitepackages(),
    site.getusersitepackages(),
)


@dataclass(frozen=True)
class _Place:
    """Where in the whole a value stands."""

    path: str = ""
    """The variables that lead to it."""
    depth: int = 0
    is_setting: bool = True
    is_data: bool = False
    """Within data, or what a model has learnt, every attribute counts."""
    is_cloned: bool = False
    """Whether a model here is cloned for each fit, and so forgets what it has learnt."""


class Fingerprint:
    """Digests by the path of a variable. All the rest is the setting with the empty path."""

    def __init__(self, value: Any, is_data: bool = False, is_cloned: bool = False) -> None:
        self.settings: dict[str, str] = {}
        self.surroundings: dict[str, str] = {}
        self._paths = Counter[str]()
        self._seen: dict[Any, tuple[Any, str]] = {}
        """With each object, so that no other can get its id."""
        self.settings[""] = digest(self._plain(value, _Place(is_data=is_data, is_cloned=is_cloned)))
        self._seen.clear()

    def _plain(self, value: Any, place: _Place) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        if value is None or isinstance(value, str | int):
            return value
        if isinstance(value, float | complex | range | np.generic):
            return [repr(value)]  # max_features=1.0 is not max_features=1
        if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
            return [str(value)]
        key = id(value), place.is_setting, place.is_data, place.is_cloned
        if key not in self._seen:
            self._seen[key] = value, "itself"
            if place.depth < _DEEPEST:
                is_cloned = place.is_cloned and _passes_clone_on(value)
                inner = replace(place, depth=place.depth + 1, is_cloned=is_cloned)
                self._seen[key] = value, self._digest(value, inner)
        return self._seen[key][1]

    def _digest(self, value: Any, place: _Place) -> str:
        try:
            return digest([self._plain(part, place) for part in self._parts(value, place)])
        except Exception:
            if not place.path:
                raise
            return type(value).__name__  # a variable may hold what cannot bear being looked at

    def _parts(self, value: Any, place: _Place) -> Any:
        """What makes an object what it is, apart from the variables that are noted on the way."""
        if isinstance(value, list | tuple):
            return value
        if isinstance(value, Mapping):
            return [part for key in sorted(value, key=text) for part in (key, value[key])]
        if isinstance(value, Set):
            return sorted(digest(self._plain(item, place)) for item in sorted(value, key=text))
        if isinstance(value, ModuleType):
            return (value.__name__,)
        if isinstance(value, np.random.RandomState | np.random.Generator) and place.path:
            return (type(value),)  # unseeded, its state is another in each process
        if isinstance(value, type):
            return self._class(value, place)
        if isinstance(value, FunctionType):
            return self._function(value, place)
        if isinstance(value, MethodType):
            return value.__func__, value.__self__
        if isinstance(value, functools.partial):
            arguments = dict(enumerate(value.args)) | value.keywords
            return value.func, set(arguments), self._variables(text(value.func), arguments, place)
        if isinstance(value, re.Pattern):
            return value.pattern, value.flags
        if isinstance(value, CodeType):
            return value.co_code, value.co_names, value.co_consts
        if _is_estimator(value):
            return self._estimator(value, place)
        return scorer_settings(value) or _table(value) or self._object(value, place)

    def _class(self, kind: type, place: _Place) -> Any:
        for base in kind.__mro__:
            if not _is_installed(base):
                self._surround(base.__name__, dict(_members(base)), place)
        return _name(kind)

    def _function(self, function: FunctionType, place: _Place) -> Any:
        name = function.__name__
        if _is_installed(function) and "<" not in function.__qualname__:
            return _name(function)
        code = function.__code__
        held = dict(enumerate(function.__defaults__ or ())) | (function.__kwdefaults__ or {})
        for variable, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # an empty cell
                held[variable] = cell.cell_contents
        if not _is_installed(function):
            read = {each: function.__globals__.get(each) for each in _names_in(code)}
            self._surround(name, read | {"<code>": code}, place)
        return code if name == "<lambda>" else name, set(held), self._variables(name, held, place)

    def _estimator(self, model: Any, place: _Place) -> Any:
        params = model.get_params(deep=False)
        state = _attributes(model)
        requests = take_requests(state)
        learnt = {name: state[name] for name in state.keys() - params.keys() - _NO_EFFECT}
        is_fitted = any(name.endswith("_") and not name.startswith("__") for name in learnt)
        if place.is_cloned or not (is_fitted or _clones_itself(model)):
            learnt = {}
        settings = {name: params[name] for name in params.keys() - _NO_EFFECT}
        if not isinstance(settings.get("memory", 0), int | float):  # a pipeline's cache
            del settings["memory"]
        fitted = self._variables(type(model).__name__, learnt, place, is_data=True)
        return type(model), settings, output_of(state), requests, bool(learnt), fitted

    def _object(self, value: Any, place: _Place) -> Any:
        """Its settings are the attributes that are named like its constructor's arguments."""
        kind = type(value)
        state = _attributes(value)
        if hasattr(value, "__name__"):  # a compiled function, or a wrapper of a function
            owner = fingerprint(getattr(value, "__self__", None))
            wrapped = {name: each for name, each in state.items() if inspect.isfunction(each)}
            return text(value), owner, wrapped
        if place.is_data or not state:
            return kind, _pickled(value)
        arguments = getattr(signature_of(kind), "parameters", ())
        settings = {name: state.pop(name) for name in list(state) if name.lstrip("_") in arguments}
        self._surround(kind.__name__, state, place)
        return kind, text(value), self._variables(kind.__name__, settings, place)

    def _surround(self, owner: str, values: Mapping[str, Any], place: _Place) -> None:
        """Note plain data, code and models. Other things here are mostly logs, files and locks."""
        if place.is_data:
            return
        noted = {}
        for name, value in values.items():
            if isinstance(value, FunctionType | CodeType | type) or _is_estimator(value):
                noted[name] = value
            elif value is not None and (mark := fingerprint(value)) is not None:
                noted[name] = mark
        self._variables(owner, noted, replace(place, is_setting=False))

    def _variables(
        self, owner: str, values: Mapping[Any, Any], place: _Place, is_data: bool = False
    ) -> list[Any]:
        """Give each value a digest of its own. Return those for which there is no room."""
        digests = self.settings if place.is_setting else self.surroundings
        rest = []
        for name in sorted(values, key=str):
            path = f"{place.path}/{owner}.{name}"
            self._paths[path] += 1
            if self._paths[path] > 1:
                path = f"{path}#{self._paths[path]}"
            inner = replace(place, path=path, is_data=is_data or place.is_data)
            mark = digest(self._plain(values[name], inner))
            if place.is_data or len(digests) >= _MOST_VARIABLES:
                rest.append((name, mark))
            else:
                digests[path] = mark
        return rest


def _table(value: Any) -> tuple[Any, ...]:
    """The parts of an array or a frame, whatever its layout in memory; none for anything else."""
    if isinstance(value, bytes | bytearray):
        return ("bytes", digest(np.frombuffer(value, np.uint8)))
    if isinstance(value, np.ma.MaskedArray):
        return np.asarray(value), np.ma.getmaskarray(value)
    if isinstance(value, np.ndarray):
        if value.dtype.names:  # by field, since the gaps between them hold anything
            return tuple((name, value[name]) for name in value.dtype.names)
        if value.dtype.hasobject:
            return value.shape, value.ravel().tolist()
        return str(value.dtype), digest(value)
    if sparse.issparse(value):
        matrix = value.tocsr().sorted_indices()
        return matrix.shape, matrix.data, matrix.indices.astype(int), matrix.indptr.astype(int)
    if hasattr(value, "iloc") and value.ndim == 2:  # by column, since their types may differ
        return value.index, [(name, column.array) for name, column in value.items()]
    if hasattr(value, "iloc"):
        return value.index, value.array
    if hasattr(value, "__array__") and getattr(value, "tz", None):  # else an object an entry
        return np.asarray(value, "datetime64[ns]"), str(value.tz)
    if hasattr(value, "__array__"):
        labels = [getattr(value, name, None) for name in ("columns", "categories", "ordered")]
        with suppress(TypeError, RuntimeError):  # a tensor that is not in main memory
            return np.asarray(value), labels
    return ()


def _pickled(value: Any) -> Any:
    """What a pickle would hold, or the label of an object that has none, such as a lock."""
    try:
        reduced = value.__reduce_ex__(4)
    except Exception:
        return _attributes(value) or type(value).__name__
    if isinstance(reduced, str):
        return reduced
    arguments, state, items, pairs = (*reduced, None, None, None)[1:5]
    if isinstance(state, dict):
        state = {name: state[name] for name in state.keys() - OF_THE_PROCESS}
    return arguments, state, list(items or ()), list(pairs or ())


def _attributes(value: Any) -> dict[str, Any]:
    state = getattr(value, "__dict__", {})
    return {name: each for name, each in state.items() if name not in OF_THE_PROCESS}


def _passes_clone_on(value: Any) -> bool:
    """Whether `clone` builds this anew from clones of its parts, rather than copy or keep it."""
    if _is_estimator(value):
        return not _clones_itself(value)
    return type(value) in (list, tuple, dict, set, frozenset)


def _clones_itself(model: Any) -> bool:
    """As a frozen model does."""
    usual = BaseEstimator.__sklearn_clone__
    return getattr(type(model), "__sklearn_clone__", usual) is not usual


def _is_estimator(value: Any) -> bool:
    return hasattr(type(value), "get_params")


def _is_installed(named: Any) -> bool:
    """Whether a function or a class is a library's."""
    module = named.__module__
    if module == "__main__":  # which, in a notebook, may lie among the libraries
        return False
    if module == "builtins":  # as is a class that `exec` has made
        return getattr(sys.modules[module], named.__name__, None) is named
    file = getattr(sys.modules.get(module), "__file__", None)
    return module in sys.builtin_module_names or str(file).startswith(_INSTALLED)


def _name(named: Any) -> tuple[str, str]:
    """With its library, but not its module, which may change from one version to the next."""
    return named.__module__.partition(".")[0] if _is_installed(named) else "", named.__name__


def _members(kind: type) -> Iterator[tuple[str, Any]]:
    """The methods that the body of a class defines, and its constants."""
    for name, member in vars(kind).items():
        function = member.fget if isinstance(member, property) else member
        function = getattr(function, "__func__", function)
        if not isinstance(function, FunctionType):
            if not name.startswith("__"):
                yield name, member
        elif function.__qualname__.startswith(kind.__qualname__):
            yield name, function


def _names_in(code: CodeType) -> Iterator[str]:
    """Of the module's variables that the code reads."""
    yield from (each.argval for each in dis.get_instructions(code) if each.opname == "LOAD_GLOBAL")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)
