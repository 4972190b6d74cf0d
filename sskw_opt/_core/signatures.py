"""The signature of a function of the user's."""

import inspect
import sys
from collections.abc import Callable
from typing import Any

_UNEVALUATED: dict[str, Any] = {}
if sys.version_info >= (3, 14):  # an annotation may name what only a type checker imports
    from annotationlib import Format

    _UNEVALUATED = {"annotation_format": Format.FORWARDREF}


def signature_of(
    function: Callable[..., Any], follow_wrapped: bool = True
) -> inspect.Signature | None:
    """None for a compiled function that has no signature."""
    try:
        return inspect.signature(function, follow_wrapped=follow_wrapped, **_UNEVALUATED)
    except (TypeError, ValueError):
        return None


def has_parameter(function: Callable[..., Any], name: str) -> bool:
    signature = signature_of(function)
    return signature is not None and name in signature.parameters
