"""The equations of the catalogue's fixed-size models. A function's arguments are its model's options.

Factors that hold only parameters come first or stand in brackets, so that they are computed outside the step loop.
"""

from mapsweep.model.recipe import Recipe, chosen, fraction, function_of, non_negative, positive

BEVERTON_HOLT = "mu * K * x / (K + (mu - 1) * x)"
RICKER = "x * exp(r * (1 - x / K))"

_BIRTHS = {"ricker": "phi * z * exp(-w)", "beverton-holt": "phi * z / (1 + w)"}
_GROWTH = {
    "logistic": "{x} * (1 + {r} * (1 - {z} / {k}))",
    "ricker": "{x} * exp({r} * (1 - {z} / {k}))",
    "beverton-holt": "{r} * {x} / ({r} - 1 + {z} / {k})",
    "hassell": "{x} * ((1 + {k}) / (1 + {z}))^{r}",
}


def three_stage(density: str = "ricker") -> Recipe:
    terms = {"w": "c1 * x + c2 * y + z"}
    if isinstance(density, str) and density in _BIRTHS:
        births = _BIRTHS[density]
    else:
        function_of("w", "density", density, _BIRTHS)
        births = f"phi * z * ({density})"
    return Recipe(
        equations={"x": births, "y": "gamma * x", "z": "gamma * y + sigma * z"},
        terms=terms,
        initial={"x": 10.0, "y": 20.0, "z": 30.0},
        domains=non_negative("phi", "c1", "c2") + fraction("gamma", "sigma"),
    )


def beverton_holt() -> Recipe:
    return Recipe({"x": BEVERTON_HOLT}, {"x": 1.0}, non_negative("mu") + positive("K"))


def riccati() -> Recipe:
    # A negative b is a harvest.
    return Recipe({"x": "(a * x + b) / (c * x + d)"}, {"x": 1.0}, non_negative("a", "c", "d"))


def two_stage() -> Recipe:
    return Recipe(
        equations={"x": "b * y", "y": "gamma1 * x / (a + k1 * x) + gamma2 * y / (c + k2 * y)"},
        initial={"x": 100.0, "y": 10.0},
        domains=positive("a", "c") + non_negative("b", "k1", "k2", "gamma1", "gamma2"),
        defaults={"gamma1": 1.0, "gamma2": 1.0},
    )


def competition(growth: str = "ricker") -> Recipe:
    form = chosen("growth", growth, _GROWTH)
    return Recipe(
        equations={"x": form.format(x="x", r="B", k="S", z="z_x"), "y": form.format(x="y", r="C", k="T", z="z_y")},
        terms={"z_x": "x + (S - L) / M * y", "z_y": "y + (T - M) / L * x"},
        # Off the diagonal, which an orbit of two like species would never leave.
        initial={"x": "0.9 * L", "y": "0.8 * M"},
        domains=non_negative("B", "C") + positive("L", "M", "S", "T"),
        guess={"x": "L", "y": "M"},
    )


def ricker() -> Recipe:
    return Recipe({"x": RICKER}, {"x": "0.5 * K"}, positive("K"), defaults={"K": 1.0})


def logistic(form: str = "classic") -> Recipe:
    forms = {"classic": "r * x * (1 - x / K)", "capacity": _GROWTH["logistic"].format(x="x", r="r", k="K", z="x")}
    # Not K / 2, which the classic map at r = 4 sends to the origin in two steps.
    start = {"x": "0.3 * K"}
    return Recipe({"x": chosen("form", form, forms)}, start, non_negative("r") + positive("K"), defaults={"K": 1.0})


def hassell(form: str = "classic") -> Recipe:
    forms = {"classic": "r * x / (1 + a * x)^b", "capacity": _GROWTH["hassell"].format(x="x", r="r", k="K", z="x")}
    equations = {"x": chosen("form", form, forms)}
    if form == "classic":
        return Recipe(equations, {"x": 0.3}, non_negative("r", "a", "b"), defaults={"a": 1.0})
    return Recipe(equations, {"x": "0.3 * K"}, non_negative("r") + positive("K"), defaults={"K": 1.0})
