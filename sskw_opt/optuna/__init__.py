"""A sampler for Optuna. It needs the extra: ``pip install "sskw_opt[optuna]"``."""

try:
    from sskw_opt.optuna._sampler import SSKWSampler
except ModuleNotFoundError as error:
    if error.name != "optuna":
        raise
    raise ModuleNotFoundError(
        'sskw_opt.optuna needs Optuna; run: pip install "sskw_opt[optuna]"', name="optuna"
    ) from error

__all__ = ["SSKWSampler"]

SSKWSampler.__module__ = __name__  # so that pickles name no private module
