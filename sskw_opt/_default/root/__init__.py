"""The search for a root: a posterior over its place in one variable, Newton's method in more.

Terms used throughout the folder:

- level: the mean of an output at a point, which a root makes zero.
- off: a level that differs from zero by more than noise explains (`level.clear`).
- miss: an answer that is off, reported because no root was found.
- round: the evaluations between two moves of the answer.
- freedom: the degrees of freedom in an estimate of the noise.
"""
