"""The test problems of the papers, and `Problem` for your own. All are minimised."""

from sskw_opt.problems._airline import airline_seats
from sskw_opt.problems._ambulance import ambulance_bases
from sskw_opt.problems._analytic import (
    cosine,
    flat_and_steep,
    flat_quadratic,
    gaussian_bump,
    quartic,
    rotated_quadratic,
)
from sskw_opt.problems._call_centre import call_centre_staffing
from sskw_opt.problems._merton import merton_calibration
from sskw_opt.problems._multiechelon import multiechelon_inventory
from sskw_opt.problems._newsvendor import integer_newsvendor, newsvendor
from sskw_opt.problems._problem import Problem

__all__ = [
    "Problem",
    "airline_seats",
    "ambulance_bases",
    "call_centre_staffing",
    "cosine",
    "flat_and_steep",
    "flat_quadratic",
    "gaussian_bump",
    "integer_newsvendor",
    "merton_calibration",
    "multiechelon_inventory",
    "newsvendor",
    "quartic",
    "rotated_quadratic",
]

Problem.__module__ = __name__  # so that pickles hold the public name
