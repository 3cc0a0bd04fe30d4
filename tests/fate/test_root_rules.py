"""The rules that accept a root of Newton's method, with a stand-in for the kernels that reports what a test says."""

from math import exp, inf
from types import SimpleNamespace

import numpy as np
from fate.evidence import changes, column, fates_of, quietly, word

from mapsweep.analysis.fate.records import Orbits
from mapsweep.analysis.fate.rules import algebraic, periodic
from mapsweep.analysis.fate.rules.cycles import Cycles, record_cycles
from mapsweep.analysis.fate.schedule import Round
from mapsweep.kernel.batch import Returns, Root

pytestmark = quietly
THIS = Round(1000, 1, 13, 2000, True)

# `matrix` is the Jacobian product, column after column, and `growth` the tangent's over the window, if there was one.
SETTLING = {"initial": 0.5, "earlier": 1, "state": 1, "history": 1, "point": 1, "matrix": 0.5, "error": 0}
SETTLING |= {"best": 1e-4, "closest": 1e-4, "lag": 1, "near_lag": 1, "offset": 1e-4, "nonlinearity": 0.01}
SETTLING |= {"growth": None, "wide": False, "nudged": False, "only": {}, "least": None}
SLOW = SETTLING | {"matrix": exp(-1e-3), "growth": -1.2, "best": 0.02, "offset": 0.02, "nonlinearity": 1}
AT_REST = SETTLING | {"matrix": 1, "offset": 0, "nonlinearity": 0, "best": 1e-15, "closest": 1e-15}
STUCK = AT_REST | {"matrix": 2, "closest": 0}
DYING = SETTLING | {"wide": True, "state": 1e-80, "earlier": 2e-80, "point": 0}
ALONE = SETTLING | dict.fromkeys(("initial", "earlier", "state", "point"), (1, 0)) | {"history": (1, 1)}
ALONE |= {"matrix": (0.5, 0, -3, 2)}
HIDDEN = ALONE | {"matrix": (0.5, 0, 0, 0.5), "state": (1, 1e-80), "wide": True, "growth": 0}
CREEPING = SETTLING | {"earlier": 0.498, "state": 0.499, "point": 0.5, "matrix": 1, "growth": -1.4, "pace": 1e-6}
BESIDE_A_RARE_STATE = CREEPING | {"earlier": (0.498, 1e-70), "state": (0.499, 1e-70), "point": (0.5, 1e-70)}
BESIDE_A_RARE_STATE |= {"history": (1, 1), "matrix": (1, 0, 0, 1)}


class Kernels:
    period, totals = 1, None

    def __init__(self, given):
        self.given, self.program = given, SimpleNamespace(wide=given["wide"])

    def __getitem__(self, sets):
        return self

    def polish(self, start, span, history, fade=0, *, columns=None, iterations=10):
        """It fails unless it is called as `only` says, and a single step finds nothing."""
        called, given = {"span": span.item(), "fade": fade}, self.given
        error = given["error"] if given["only"].items() <= called.items() and iterations > 1 else inf
        report = column([error, 0, given["offset"], given["nonlinearity"]])
        return Root(column(given["point"]), column(given["matrix"]), *report)

    def survey(self, point, span, blur=None):
        return point, point, point, np.full_like(span, self.given["least"] or span)

    def advance_each(self, start, span):
        return start + self.given["pace"] * (span > 0)

    def moduli(self):
        return np.zeros((1, 1))


def parts(given):
    orbits = Orbits(np.arange(1), *(column(given[name]) for name in ("state", "earlier", "history")))
    returns = Returns(*column([given[name] for name in ("lag", "best", "near_lag", "closest", "closest")]))
    return Kernels(given), orbits, returns, fates_of(len(orbits.state), {})


def verdict(given):
    kernels, orbits, returns, fates = parts(given)
    if "pace" in given:
        algebraic.judge(kernels, orbits, returns, np.array([given["growth"]]), THIS, fates)
    else:
        window = None if given["growth"] is None else SimpleNamespace(smooth=column(given["growth"] / THIS.steps))
        periodic.judge(kernels, column(given["initial"]), orbits, returns, window, THIS, fates, nudged=given["nudged"])
    return word(fates)


@changes(
    (SETTLING, {}),
    (SETTLING, {"best": 2e-3, "offset": 9e-4, "nonlinearity": 0.024}),
    (SETTLING, {"growth": 0, "best": 5e-10}),
    (SETTLING, {"lag": 7, "only": {"span": 1}}),
    (SETTLING, {"state": 1e-20, "point": 1e-20, "only": {"fade": 0}}),
    (SLOW, {}),
    (SLOW, {"point": 0, "state": 0.6}),
    (AT_REST, {}),
    (DYING, {}),
    (DYING, {"earlier": 0.5e-80, "point": 1e-80}),
    (DYING, {"earlier": 1e-6, "state": 1e-5}),
    (HIDDEN, {}),
    (CREEPING, {}),
    (BESIDE_A_RARE_STATE, {}),
)
def test_what_is_an_equilibrium(usual, change):
    assert verdict(usual | change) == "equilibrium"


@changes((STUCK, {}), (STUCK, {"point": 0, "state": 1e-322}), (ALONE, {}))
def test_what_is_unstable(usual, change):
    assert verdict(usual | change) == "unstable"


@changes(
    (SETTLING, {"best": 4e-3}),
    (SETTLING, {"offset": 2e-3}),
    (SETTLING, {"nonlinearity": 0.026}),
    (SETTLING, {"error": inf}),
    (SETTLING, {"matrix": 1 - 1e-8, "nonlinearity": 0}),
    (SETTLING, {"growth": 0, "best": 2e-9}),
    (SLOW, {"growth": -1.3}),
    (SLOW, {"offset": 0.04}),
    (SLOW, {"best": 0.04}),
    (SLOW, {"growth": -0.4, "matrix": exp(-4e-4)}),
    (SLOW, {"matrix": 0}),
    (SLOW, {"point": 0, "state": 0.8}),
    (AT_REST, {"closest": 1e-14}),
    (AT_REST, {"initial": 1.0005}),
    (AT_REST, {"lag": 2, "near_lag": 2}),
    (AT_REST, {"offset": 1e-9}),
    (AT_REST, {"nonlinearity": 0.1}),
    (STUCK, {"closest": 1e-16}),
    (STUCK, {"nudged": True}),
    (STUCK, {"point": 0, "state": 1e-318}),
    (DYING, {"earlier": 0.5e-80}),
    (DYING, {"point": 1e-88}),
    (ALONE, {"matrix": (0.5, 0.1, 0, 2)}),
    (ALONE, {"point": (1, 0.2)}),
    (ALONE, {"state": (1, 1e-9)}),
    (HIDDEN, {"state": (1, 1e-9)}),
    (HIDDEN, {"best": 4e-3}),
    (CREEPING, {"error": inf}),
    (BESIDE_A_RARE_STATE, {"earlier": (0.498, 1e-94), "state": (0.499, 1e-94), "point": (0.5, 1e-94)}),
    (CREEPING, {"earlier": 0.42, "state": 0.46}),
    (CREEPING, {"earlier": 0.49895, "growth": -0.2}),
    (CREEPING, {"pace": 2e-5}),
    (CREEPING, {"growth": -0.7}),
    (CREEPING, {"growth": -4.5}),
    (CREEPING, {"matrix": exp(1e-4)}),
    (CREEPING, {"near_lag": 2, "least": 1, "earlier": 0.498}),
)
def test_what_stays_undecided(usual, change):
    assert verdict(usual | change) == "undecided"


def shortened(**change):
    """A 4-cycle of multiplier 0.5 that turns out to have period 2."""
    kernels, _, _, fates = parts(SETTLING | {"least": 2} | change)
    record_cycles(kernels, Cycles(np.arange(1), column(1), *column([0, 4, np.log(0.5)])), 0, fates)
    return fates


def test_a_shorter_period_must_be_confirmed():
    assert shortened().period == 2
    assert word(shortened(error=inf)) == word(shortened(matrix=1.5)) == "undecided"


def test_a_cycles_mean_is_known_to_a_few_roundings():
    assert 1e-16 < shortened().mean_error < 1e-14
