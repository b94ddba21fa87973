"""The priors: Markov processes whose state is a value and a slope.

A prior says how its state moves over a step, and how well the state is known before any data.
The likelihood, the smoother and the draws are compiled from that alone. A prior with no slope
leaves the second state idle, and the compiler drops the zeros.
"""

from typing import NamedTuple, Protocol, TypeAlias

from xinterp.basics.arrays import Floats
from xinterp.kernels.compiling import dispatched, inline
from xinterp.kernels.lanes import Lanes, exp_tail, lanes, load, minimum

# Beyond this many lengths apart, two states are independent to the last bit.
_UNCORRELATED = 50.0

#: A plain number stays a constant, so that the compiler can drop zeros and ones.
Entry: TypeAlias = Lanes | float


class Matrix(NamedTuple):
    """A 2 x 2 matrix that maps (value, slope) to (value, slope)."""

    value_from_value: Entry
    value_from_slope: Entry
    slope_from_value: Entry
    slope_from_slope: Entry


class StateCovariance(NamedTuple):
    """The covariance of (value, slope)."""

    value: Lanes
    cross: Lanes
    slope: Lanes


class Traits(NamedTuple):
    """What the search and the evidence need to know about a prior."""

    #: Over a short step h, the process adds a variance proportional to h**power.
    power: int
    #: How many states have a flat prior. With none, the process has a length and a flat level.
    flat_states: int
    #: The fitted scale maximises the likelihood times scale**tilt.
    tilt: float = 0.0
    #: The highest derivative that the posterior mean has.
    derivatives: int = 0


class MarkovPrior(Protocol):
    @property
    def traits(self) -> Traits: ...

    def transition(
        self, step: Lanes, scale: Lanes, length: Lanes
    ) -> tuple[Matrix, StateCovariance]:
        """How the state moves over `step`, and the covariance that it gains.

        The covariance is proportional to `scale`, and the matrix does not depend on it.
        """

    def precision(self, scale: Lanes, length: Lanes) -> tuple[Entry, Entry]:
        """The inverse variances of value and slope before any data."""


class Curvature(NamedTuple):
    """Integrated Brownian motion: Skilling's eq. 2, with the flexibility as `scale`."""

    traits: Traits = Traits(power=3, flat_states=2, tilt=0.25, derivatives=2)

    def transition(
        self, step: Lanes, scale: Lanes, length: Lanes
    ) -> tuple[Matrix, StateCovariance]:
        slope = scale * step
        cross = slope * (step * 0.5)
        return Matrix(1.0, step, 0.0, 1.0), StateCovariance(cross * (step * (2 / 3)), cross, slope)

    def precision(self, scale: Lanes, length: Lanes) -> tuple[Entry, Entry]:
        return 0.0, 0.0


class Brownian(NamedTuple):
    """Brownian motion, with tau squared as `scale`."""

    traits: Traits = Traits(power=1, flat_states=1)

    def transition(
        self, step: Lanes, scale: Lanes, length: Lanes
    ) -> tuple[Matrix, StateCovariance]:
        return Matrix(1.0, 0.0, 0.0, 1.0), StateCovariance(scale * step, lanes(0.0), lanes(0.0))

    def precision(self, scale: Lanes, length: Lanes) -> tuple[Entry, Entry]:
        return 0.0, 1.0


class Tension(NamedTuple):
    """Brownian motion about a curvature prior: rough below `length` and smooth above it."""

    traits: Traits = Traits(power=1, flat_states=2)

    def transition(
        self, step: Lanes, scale: Lanes, length: Lanes
    ) -> tuple[Matrix, StateCovariance]:
        slope = scale * step * (1.0 / (length * length))
        cross = slope * (step * 0.5)
        value = step * (scale + cross * (2 / 3))
        return Matrix(1.0, step, 0.0, 1.0), StateCovariance(value, cross, slope)

    def precision(self, scale: Lanes, length: Lanes) -> tuple[Entry, Entry]:
        return 0.0, 0.0


class Matern12(NamedTuple):
    """The covariance scale * exp(-x), where x = distance / length."""

    traits: Traits = Traits(power=1, flat_states=0)

    def transition(
        self, step: Lanes, scale: Lanes, length: Lanes
    ) -> tuple[Matrix, StateCovariance]:
        x = minimum(step * (1.0 / length), _UNCORRELATED)
        expm1 = x * (1.0 + 0.5 * x) + exp_tail(x)
        decay = 1.0 / (1.0 + expm1)
        gained = scale * expm1 * (2.0 + expm1) * decay * decay
        return Matrix(decay, 0.0, 0.0, 1.0), StateCovariance(gained, lanes(0.0), lanes(0.0))

    def precision(self, scale: Lanes, length: Lanes) -> tuple[Entry, Entry]:
        return 1.0 / scale, 1.0


class Matern32(NamedTuple):
    """The covariance scale * (1 + x) * exp(-x), where x = sqrt(3) * distance / length."""

    traits: Traits = Traits(power=3, flat_states=0, derivatives=1)

    def transition(
        self, step: Lanes, scale: Lanes, length: Lanes
    ) -> tuple[Matrix, StateCovariance]:
        rate = 3**0.5 / length
        x = minimum(step * rate, _UNCORRELATED)
        head, tail = 1.0 + x * (1.0 + 0.5 * x), exp_tail(x)
        decay = 1.0 / (head + tail)
        moved = decay * x
        matrix = Matrix(decay + moved, moved * (1.0 / rate), 0.0 - moved * rate, decay - moved)
        # 1 - exp(-2x) (1 + 2x + 2x**2), with every term positive
        value = decay * decay * (x * x * x * (1.0 + 0.25 * x) + tail * (2.0 * head + tail))
        cross = (2.0 * scale * rate) * (moved * moved)
        slope = (scale * rate * rate) * (value + 4.0 * moved * decay)
        return matrix, StateCovariance(scale * value, cross, slope)

    def precision(self, scale: Lanes, length: Lanes) -> tuple[Entry, Entry]:
        return 1.0 / scale, length * length / (3.0 * scale)


@dispatched
def transition(
    self: MarkovPrior, step: Lanes, scale: Lanes, length: Lanes
) -> tuple[Matrix, StateCovariance]:
    """`MarkovPrior.transition` inside a kernel."""
    return self.transition(step, scale, length)


@dispatched
def precision(self: MarkovPrior, scale: Lanes, length: Lanes) -> tuple[Entry, Entry]:
    """`MarkovPrior.precision` inside a kernel."""
    return self.precision(scale, length)


@inline
def move(
    prior: MarkovPrior,
    step: Lanes,
    roughness: Floats | None,
    at: tuple[int, int],
    scale: Lanes,
    length: Lanes,
) -> tuple[Matrix, StateCovariance]:
    """The transition into (row, cell). `roughness` has factors on scale and length for each."""
    if roughness is not None:
        scale, length = scale * load(roughness, (0, *at)), length * load(roughness, (1, *at))
    return transition(prior, step, scale, length)


@inline
def apply(matrix: Matrix, value: Lanes, slope: Lanes) -> tuple[Lanes, Lanes]:
    """The matrix times the vector (value, slope)."""
    a, b, c, d = matrix
    return a * value + b * slope, c * value + d * slope


@inline
def sandwich(matrix: Matrix, covariance: StateCovariance) -> StateCovariance:
    """The covariance of a state after the matrix has acted on it."""
    top, bottom = apply(matrix, covariance.value, covariance.cross)
    top_right, bottom_right = apply(matrix, covariance.cross, covariance.slope)
    value, cross = apply(matrix, top, top_right)
    return StateCovariance(value, cross, apply(matrix, bottom, bottom_right)[1])


@inline
def determinant(matrix: Matrix) -> Entry:
    a, b, c, d = matrix
    return a * d - b * c


@inline
def volume(covariance: StateCovariance) -> Lanes:
    """The determinant of a covariance."""
    return covariance.value * covariance.slope - covariance.cross * covariance.cross


@inline
def mixed_volume(left: StateCovariance, right: StateCovariance) -> Lanes:
    """What the determinant of a sum has beyond the determinants of its two terms."""
    return left.value * right.slope + left.slope * right.value - 2.0 * left.cross * right.cross


@inline
def add(left: StateCovariance, weight: Entry, right: StateCovariance) -> StateCovariance:
    """left + weight * right."""
    return StateCovariance(
        left.value + weight * right.value,
        left.cross + weight * right.cross,
        left.slope + weight * right.slope,
    )
