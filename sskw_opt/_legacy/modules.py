"""The modules that pickles of release 0.1.0 name, and that no longer exist.

`pickle.load` imports a class's module, and with it this package, which installs the finder below.
The finder is asked last, so it costs nothing for a module that does exist.
"""

import sys
from enum import IntEnum
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from sskw_opt._legacy.record import Record

_GONE = {  # each package, or folder of one, with its modules that had classes to pickle
    "_core": "archive sequences",
    "_estimators": "differences lattice protocol",
    "_estimators.regression": "probes record ridge shocks stencil system terms window zoom",
    "_estimators.root": "level record slope",
    "_estimators.streaming": "failures hadamard levels line model pooling precision reading "
    "record stride sweep walker widths",
    "_estimators.surrogate": "bowl record shape",
    "_methods": "closing probing recursion",
    "_optimizer": "checkpoint clock fixed history journal loop optimizer run settings watch",
    "_phases": "",
    "_phases.auto": "confirm confirmation machine refine scout state stream survey",
    "_phases.published": "machine plain scaling shifting state walls widening",
    "_phases.root": "machine restart solve",
    "_search": "ranges",
}
_SERVED = {
    f"sskw_opt.{folder}.{module}".removesuffix(".")
    for folder, modules in _GONE.items()
    for module in ["", *modules.split()]
}
_PUBLIC = {  # the classes that users hold, by the module that offers each today
    "sskw_opt": ("Categorical", "Integer", "Optimizer", "Real"),
    "sskw_opt.gradients": (
        *("CentralDifference", "ForwardDifference", "GradientEstimator"),
        *("NoisyJacobian", "SimultaneousPerturbation"),
    ),
}


class Stage(IntEnum):
    """The phases of a published method. Pickle rebuilds these by value, or by name."""

    SCALING = 0
    SHIFTING = 1
    KESTEN = 2
    FIXED = 3


class History:
    """Becomes today's History as it is unpickled."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, names=None, categories={})
        self.__class__ = import_module("sskw_opt").History


class _Finder:
    """A finder and a loader in one, as `sys.meta_path` takes them."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        loader: Any = self
        return ModuleSpec(name, loader, is_package=True) if name in _SERVED else None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = partial(_class_named, module.__name__)


_FINDER = _Finder()


def serve_old_modules() -> None:
    if _FINDER not in sys.meta_path:
        sys.meta_path.append(_FINDER)


def _class_named(module: str, name: str) -> type:
    for home, names in _PUBLIC.items():
        if name in names:
            return getattr(import_module(home), name)
    if not name[:1].isupper():  # tools probe every module for names such as __file__
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    return {"History": History, "Stage": Stage}.get(name, Record)
