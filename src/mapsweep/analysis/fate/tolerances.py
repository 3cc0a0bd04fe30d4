"""Every threshold of the classifier, with its derivation or the model that calibrates it.

A size or a distance is relative to the state's own size, or to its *peak*, the greatest size that it has had. Growth
and depth are natural logarithms. The loops of `kernel` keep the thresholds that only rounding sets.

A *window* is a round of steps with a tangent vector, and a *close return* a point of an orbit near an earlier one.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tolerances:
    # Used by several tests.
    orbit_rounding: float = 1e-12  # what rounding may add up to along an orbit: 1e4 roundings
    standard_errors: float = 4  # for significance. With 16 batch means, Student's t exceeds it once in 1,700 times
    standard_errors_of_runs: float = 6  # between the means of two runs, whose errors are themselves less sure
    small_share: float = 0.01  # This and the next are margins that no model calibrates.
    negligible_share: float = 1e-3
    rare: float = 1e-10  # of its peak. A state below this may be tending to zero, and barely acts on the others
    neighbourhood: float = 0.03  # beyond this distance, a periodic orbit says nothing about the orbit beside it
    # The transient is taken to be over after both of these. Shorter ones pass most transient chaos of the seasonal SIR
    # model for chaos, and each doubling doubles the cost of every chaotic set.
    transient_steps: int = 16_000
    transient_periods: int = 4000

    # Periodic orbits.
    hyperbolic: float = 1e-7  # the least |log multiplier|: a double root is known only to the root of rounding, 1e-8
    close_return: float = 3e-3  # a return from which Newton's method is worth trying. It only saves time
    exact_return: float = 1e-9  # a return that only rounding keeps from being exact
    closed: float = 1e-6  # a return so close that chaos has ended. Chaos on a line does so in 1 of 1,500 stretches
    contraction: float = 0.5  # of the tangent over a window: more than the 0.35 of convergence at a bifurcation
    linear_zone: float = 1e-3  # a basin boundary this near a cycle is unseen if the map is linear on both sides of it
    nonlinearity: float = 0.05  # of 1 - multiplier. Any share below 1 implies contraction; the rest is for curvature
    rate_agreement: float = 0.25  # the ghost of a fold, or algebraic convergence, differs by a factor of 2 or more

    # Algebraic convergence: if the distance d falls by d^k in a step, the tangent shrinks as d^k does.
    least_order: float = 1.2  # of k. Geometric convergence has 1, and a fold 2
    greatest_order: float = 6  # k = 3 at a flip or a pitchfork; beyond 6 the orbit moves too little to measure
    approach: float = 0.9  # of the distance over a window, which doubles the time: 2^(-1 / (k - 1)) is 0.87 at k = 6
    slow: float = 0.01  # at age t a step covers 1 / t of the distance, and the cycle's own exponent is 0

    # Stationarity, from one window to the next. Changes are shares of a state's range.
    range_change: float = 0.2  # lets chaos miss rare excursions, as in the Ricker map at r = 4
    range_shrinkage: float = 0.005  # a longer window covers more of a circle, so its range shrinks only in a spiral
    range_growth: float = 0.03  # what a window adds to a circle near resonance in the three-stage model
    mean_change: float = 2e-3  # the error of a Birkhoff average of 1,040 steps near resonance, in the same model
    drift: float = 1e-8  # a change of the mean that is allowed even if it is a steady drift
    deepening: float = 0.1  # of the deepest dip, which the range cannot show. Circles of Beddington's model keep to it
    deepening_share: float = 0.02  # of the depth, in addition

    # The tangent's growth over a window.
    aperiodic_return: float = 1e-7  # 256 points on a circle return this closely once in 10^5 times
    zero_growth: float = 0.25  # convergence at a bifurcation gives -0.35 or less
    # Of 17,100 orbits of 11 maps that pass that test, 25 prove locked or weakly chaotic. The next two tolerances
    # leave 5 of those, for 1.2 times the steps.
    zero_exponent: float = 2e-5  # for each forcing period
    converged_trend: float = 1  # of the exponent, times the window's length
    # A circle that crosses a kink is nearly always locked, as in the baleen whale model, and its averages
    # converge slowly. A circle that crosses none soon meets this.
    trend_with_switches: float = 0.02
    # The change in the tangent's mean log length between windows. Of 600 such
    # circles 8% locked, and of those that met this, 1%.
    drift_with_switches: float = 0.1
    exponent_noise: float = 2e-8  # what the Birkhoff average leaves of an exponent of 0, on the circle map
    shear_growth: float = 1.5  # growth in proportion to time gives log 2 in each window, as in the standard map
    shear_power: float = 0.5  # how far p may be from 1, where the tangent grows as t^p. Weak chaos is far more erratic
    # Since the first window. A tangent pulses by up to e^5 on the circles of slow-fast maps, such as Rulkov's.
    bounded_log_length: float = 6
    chaotic_growth: float = 8  # five times `shear_growth`
    # The least growth, over the deepest dip, since a state that climbs out of a dip stretches the tangent as much.
    dip_growth: float = 1.5
    sensitive_growth: float = 25  # since the first window: it magnifies rounding to 1e-5
    # The exponent's error over all stretches, over that of the late ones. A first window with dips gives far more.
    pooled_error: float = 1.5
    late_shrinkage: float = 1  # in the last quarter of a window: more, and the chaos has ended

    # The boundary, where some states are zero.
    minute: float = 230  # the depth of a minute population in doubles: 1e-100, whose square does not underflow
    infinitesimal: float = 3000  # and with the extended exponent, where even x^0.01 is below 1e-13
    exact_rate: float = 1e-11  # the error at which a growth rate has converged: ten times the rounding of that depth
    dip: float = 14  # the depth, 1e-6, from which a state counts as being in a dip
    deep_dip: float = 25  # and from which it acts on the others by less than `exact_rate`
    # The least depth of a boundary cycle before the first window, which a first crash seldom has.
    early_dip: float = 100
    long_trough: float = 0.04  # a depth, over `max_steps`. Beyond it, a window's mean of the Ricker map is 5% off
    # The least steps of a mean, for each unit of depth.
    # A trough of depth D that is cut off biases the Ricker map's by D / (r steps).
    steps_per_depth: float = 10
    depth_growth: float = 1.05  # of the greatest depth over a window. The slowest boundary cycles give 2^(1/2)
    # The depth at which a boundary cycle is tried. Dips that would stop deepening beyond it are misjudged.
    test_depth: float = 1e5
    saddle_rate: float = 1e-8  # the relative error of a saddle's rates that moves a dip of that depth by 0.001

    # Perturbations.
    off_cycle: float = 1e-10  # from a repelling cycle: a hundred times `orbit_rounding`
    off_start: float = 1e-14  # of the start: fifty roundings, so that every state changes
    # The size of a sum, relative to its terms, below which an aperiodic orbit is run again with fewer bits.
    cancelled: float = 1e-9
    dropped_bits: int = 10  # of the arithmetic. They lift the floor that rounding puts under a trough by e^7
    mean_shift: float = 1e-3  # that the dropped bits may cause. The error of doubles is then about 1e-6

    # Linear maps and first integrals.
    clear_rate: float = 1e-5  # a triple eigenvalue is known only to the cube root of rounding
    radius_rounding: float = 2.0**-51  # for each state and step, so that 0.3 + 0.7 counts as 1
    mode_share: float = 1e-8  # of the start in a growing mode: the root of rounding, for ill-conditioned eigenvectors
    integral_rounding: float = 1e-15  # of a first integral, at each step
    integral_drift: float = 1e-9  # since the start: 1e6 steps of that

    # The range of doubles.
    underflow: float = 1e-290  # a state that has fewer than 18 decades left before it loses digits
    inside_margin: float = 1e-4  # how far below 1 a frequency is tried: its square still shows beside 1
    enormous: float = 1e150  # a state whose square overflows


TOLERANCES = Tolerances()
