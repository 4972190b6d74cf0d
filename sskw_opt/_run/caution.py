"""`warn`, for the modules that still import it from here."""

from sskw_opt._core.caution import warn

__all__ = ["warn"]
