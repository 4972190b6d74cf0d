"""The experiments of the five papers, each beside the figures that the paper prints."""

from _papers import broadie2009, broadie2011, broadie2014, chau, figures2011, lim

STUDIES = [
    *broadie2009.STUDIES,
    *broadie2011.STUDIES,
    *figures2011.STUDIES,
    *broadie2014.STUDIES,
    *chau.STUDIES,
    *lim.STUDIES,
]
