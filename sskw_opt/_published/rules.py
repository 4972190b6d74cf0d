"""Where the three papers of Broadie, Cicek and Zeevi differ on scaling and shifting."""

from typing import NamedTuple

from sskw_opt._core.options import Options

_UNCAPPED = 1e15  # no cap in effect, yet a vanishing step cannot make alpha infinite


class Rules(NamedTuple):
    """One paper's rules. The defaults are those of 2014, sections 2.2 to 2.4."""

    max_gain_factor: float = 10.0
    quiet_iterations: int = 0
    hold_index: bool = False
    """The sequences keep their index until an oscillation of the scaling phase ends."""
    shift_from_interior: bool = False
    """Any step beyond a wall shifts, and not only one from the opposite wall."""
    separate_variables: bool = False
    """A variable counts its own quiet iterations, and does not widen once it has hit a wall in
    the current oscillation. The oscillatory period is that of the first variable."""


_BY_YEAR = {
    "2009": Rules(  # appendix A
        max_gain_factor=_UNCAPPED,
        quiet_iterations=25,
        hold_index=True,
        shift_from_interior=True,
        separate_variables=True,
    ),
    "2011": Rules(hold_index=True),  # its companion advances the index, but its tables do not
    "2014": Rules(),
}


def read_rules(options: Options) -> Rules:
    """The rules of the year that the option names, as text or as a number."""
    year = str(options["rules"]) if "rules" in options else "2014"
    if year not in _BY_YEAR:
        options.refuse("rules", f"the year of a paper: {', '.join(map(repr, _BY_YEAR))}")
    return _BY_YEAR[year]
