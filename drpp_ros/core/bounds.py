"""Bounds on the robust value function: the best total log score that can be guaranteed."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass

from numpy.typing import ArrayLike

from drpp_ros.core.ambiguity import AmbiguitySet, gamma0_per_step, per_step
from drpp_ros.core.solution import solve


@dataclass(frozen=True)
class ValueBounds:
    """Sums over a horizon of one-step log scores, in nats.

    Attributes:
        upper: No predictor can guarantee more. It is the value of Noise-DRPP without drift.
        lower: What `exact` guarantees, and so the corrected lower bound.
        eig_lower: What `eig` truly guarantees.
        paper_lower: What the paper states for `eig`. It can be too high, so it is not a guarantee.
    """

    upper: float
    lower: float
    eig_lower: float
    paper_lower: float

    @property
    def gap(self) -> float:
        """The most by which any predictor's guarantee can beat that of `exact`."""
        return self.upper - self.lower

    @property
    def paper_gap(self) -> float:
        """The optimality gap as the paper states it."""
        return self.upper - self.paper_lower


def value_bounds(
    ambiguity: AmbiguitySet | Sequence[AmbiguitySet], gamma0: ArrayLike, steps: int | None = None
) -> ValueBounds:
    """Bound the robust value function over a horizon.

    Args:
        ambiguity: One set for all steps, or one for each.
        gamma0: The largest value that `gamma0(z)` takes, for all steps or for each.
        steps: The length of the horizon. By default, the number of sets given.
    """
    if steps is None:
        steps = 1 if isinstance(ambiguity, AmbiguitySet) else len(ambiguity)
    problems = list(zip(per_step(ambiguity, steps), gamma0_per_step(gamma0, steps), strict=True))
    solved = {problem: astuple(_one_step(*problem)) for problem in set(problems)}
    by_step = [solved[problem] for problem in problems]
    totals = [sum(terms) for terms in zip(*by_step, strict=True)]
    return ValueBounds(*totals)


def _one_step(ambiguity: AmbiguitySet, gamma0: float) -> ValueBounds:
    eig = solve(ambiguity, gamma0, "eig")
    exact = solve(ambiguity, gamma0, "exact")
    return ValueBounds(
        upper=float(exact.upper_bound),
        lower=float(exact.worst_case_score),
        eig_lower=float(eig.worst_case_score),
        paper_lower=float(eig.paper_score),
    )
