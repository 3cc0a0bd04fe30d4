"""The functions of one argument, as formulas. NumPy and `kernel.lanes` each compute them under the same name."""

from typing import NamedTuple

# Stands for the infinite slope of sqrt(x) at 0, so that the slope of x * sqrt(x) there is 0 and not 0 * inf.
VERTICAL = 1e150


class Function(NamedTuple):
    slope: str  # at a, where its value is f
    change: str  # without cancellation, when a grows by d and the value becomes g
    at_zero: float | None


UNARY_FUNCTIONS = {
    "exp": Function("f", "f * expm1(d)", 1),
    "log": Function("1 / a", "log1p(d / a)", None),
    "log1p": Function("1 / (1 + a)", "log1p(d / (1 + a))", 0),
    "expm1": Function("exp(a)", "exp(a) * expm1(d)", 0),
    "sqrt": Function(f"where(a == 0, {VERTICAL}, 0.5 / f)", "d / (f + g)", 0),
    "sin": Function("cos(a)", "2 * cos(a + d / 2) * sin(d / 2)", 0),
    "cos": Function("-sin(a)", "-2 * sin(a + d / 2) * sin(d / 2)", 1),
    # 1 - f^2 rounds to zero long before the slope does.
    "tanh": Function(
        "4 * exp(-2 * abs(a)) / ((1 + exp(-2 * abs(a))) * (1 + exp(-2 * abs(a))))", "tanh(d) * (1 - f * g)", 0
    ),
    "abs": Function("where(a < 0, -1, 1)", "max(a - f + d, -a - f - d)", 0),
}
