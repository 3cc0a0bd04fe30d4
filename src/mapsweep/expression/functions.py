"""The one list of functions, for text and for Python. `kernel.lanes` computes each under the same name."""

from typing import NamedTuple

# Stands for the infinite slope of sqrt(x) at 0, so that the slope of x * sqrt(x) there is 0 and not 0 * inf.
VERTICAL = 1e150


class Function(NamedTuple):
    slope: str  # at a, where its value is f
    change: str  # without cancellation, when a grows by d and the value becomes g
    at_zero: float | None
    numpy: str = ""  # its name there, if that differs


_ARC = f"where(abs(a) == 1, {VERTICAL}, 1 / sqrt((1 - a) * (1 + a)))"
UNARY_FUNCTIONS = {
    "exp": Function("f", "f * expm1(d)", 1),
    "log": Function("1 / a", "log1p(d / a)", None),
    "log2": Function("1 / (a * log(2))", "log1p(d / a) / log(2)", None),
    "log10": Function("1 / (a * log(10))", "log1p(d / a) / log(10)", None),
    "log1p": Function("1 / (1 + a)", "log1p(d / (1 + a))", 0),
    "expm1": Function("exp(a)", "exp(a) * expm1(d)", 0),
    "sqrt": Function(f"where(a == 0, {VERTICAL}, 0.5 / f)", "d / (f + g)", 0),
    "sin": Function("cos(a)", "2 * cos(a + d / 2) * sin(d / 2)", 0),
    "cos": Function("-sin(a)", "-2 * sin(a + d / 2) * sin(d / 2)", 1),
    "tan": Function("1 + f * f", "sin(d) / (cos(a) * cos(a + d))", 0),
    "asin": Function(_ARC, "2 * atan2(d, cos(f) + cos(g))", 0, "arcsin"),
    "acos": Function(f"-{_ARC}", "-2 * atan2(d, sin(f) + sin(g))", None, "arccos"),
    "atan": Function("1 / (1 + a * a)", "atan2(d, 1 + a * (a + d))", 0, "arctan"),
    "sinh": Function("cosh(a)", "2 * cosh(a + d / 2) * sinh(d / 2)", 0),
    "cosh": Function("sinh(a)", "2 * sinh(a + d / 2) * sinh(d / 2)", 1),
    # 1 - f^2 rounds to zero long before the slope does.
    "tanh": Function(
        "4 * exp(-2 * abs(a)) / ((1 + exp(-2 * abs(a))) * (1 + exp(-2 * abs(a))))", "tanh(d) * (1 - f * g)", 0
    ),
    "abs": Function("where(a < 0, -1, 1)", "max(a - f + d, -a - f - d)", 0, "absolute"),
    "floor": Function("0", "g - f", 0),
    "ceil": Function("0", "g - f", 0),
    "round": Function("0", "g - f", 0, "rint"),
    "sign": Function("0", "g - f", 0),
}
ORBIT_FUNCTIONS = ("mean", "sd", "lowest", "highest", "first")  # of a whole orbit, for expressions of results
# Chance among individuals, with their arguments. Only a model's equations and terms may use them.
DRAWS = {"poisson": "mean", "binomial": "n, p", "negative_binomial": "mean, size"}
# Of scipy.special, for the mean of a truncated noise. Users cannot write them, and kernels do not compute them.
SPECIAL_FUNCTIONS = ("ndtr", "gammainc", "betainc")
LOGARITHMS = ("log", "log2", "log10")
IN_NUMPY = {name: each.numpy or name for name, each in UNARY_FUNCTIONS.items()}
IN_NUMPY |= {"atan2": "arctan2", "min": "minimum", "max": "maximum"}
# With an example of each that has several arguments.
OTHER_FUNCTIONS = {"atan2": "y, x", "min": "a, b", "max": "a, b", "clip": "x, low, high", "where": "a < b, x, y"}
