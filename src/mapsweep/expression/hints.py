"""What to write in place of other languages' notation. A hint that could lead to another model is left out."""

import re
from collections.abc import Collection

from mapsweep.errors import suggestion
from mapsweep.expression.tokens import Token

_WHERE = "write where(a < b, x, y)"
_NO_NOISE = "give it a name in [noise], for a new value at every step, or in [parameters], for one value a set"
_FOREIGN_FUNCTIONS = {
    name: hint
    for names, hint in {
        "if ifelse if_else iif iff ifthenelse piecewise select switch cond case_when": _WHERE,
        "heaviside heav step indicator": "write where(a > 0, 1, 0)",
        "ln": "write log",
        "pow power": "write a^b",
        "sqr square": "write a^2 for a square, or sqrt(a) for its root",
        "cbrt": "write a^(1/3)",
        "exp2": "write 2^a",
        "exp10": "write 10^a",
        "mod rem fmod remainder": "write a % b",
        "pmin fmin minimum": "write min",
        "pmax fmax maximum": "write max",
        "relu": "write max(a, 0)",
        "fabs absolute": "write abs",
        "plogis expit sigmoid logistic invlogit inv_logit ilogit": "write 1 / (1 + exp(-a))",
        "qlogis logit": "write log(a / (1 - a))",
        "rand random randn rnorm runif rlnorm normal uniform": _NO_NOISE,
        "rpois poissrnd": "write poisson(mean)",
        "rbinom binornd": "write binomial(n, p)",
        "rnbinom nbinrnd": "write negative_binomial(mean, size)",
        **{f"arc{name}": f"write a{name}" for name in ("sin", "cos", "tan", "tan2")},
        "sgn": "write sign",
        "clamp": "write clip",
        "ceiling": "write ceil",
        "mean": "for an average over an index, write sum(x[i], i) / n; one over time belongs in [derived]",
        "asinh acosh atanh cot coth sec sech csc erf erfc lgamma factorial trunc int prod sinc": "",
    }.items()
    for name in names.split()
}
_FOREIGN_SIGNS = {
    r"(?:np|numpy|math|jnp|Math)\.(?=\w)": "leave out the module's name",
    r"\.[*/^]": "leave out the dot",
    r"%%|mod\b": "write a % b",
    r"//|%/%": "write floor(a / b)",
    r"(?:if|then|else)\b|\?": _WHERE,
    r"&": "write and",
    r"\|": "write or, or abs(...)",
    r"[!~]": "write not, or != to compare",
    r"√": "write sqrt(...)",
    r"=": "give only an equation's right-hand side, or write == to compare",
    r"[{}]": "use round brackets",
    r"±": "for a spread, draw it, as in { normal = [mean, sd] }",
}


def is_foreign(name: str) -> bool:
    return name in _FOREIGN_FUNCTIONS


def for_function(name: str, functions: Collection[str], arguments: int) -> str:
    """For a name before a bracket that is not one of the functions."""
    if name.casefold() in functions:
        return f"write {name.casefold()}"
    known = f"the functions are {', '.join(functions)}"
    if name.casefold() in _FOREIGN_FUNCTIONS:
        return _FOREIGN_FUNCTIONS[name.casefold()] or known
    near = suggestion(name, functions).removeprefix("; ") if len(name) > 2 else ""
    if arguments > 1:
        return near or f"{known}; name a part of an equation in [model.terms]"
    product = f"o multiply, write {name}*(...)"
    return f"{near} T{product}" if near else f"t{product}"


def for_token(text: str, before: Token, token: Token) -> str:
    """Why a token cannot follow the one before it."""
    for pattern, hint in _FOREIGN_SIGNS.items():
        # The sign may have begun with the token before, as the first % of %% does.
        for start in (before.column, token.column):
            if (found := re.compile(pattern).match(text, start - 1)) and found.end() >= token.column:
                return f"unexpected {found[0]!r}; {hint}"
    if before.kind == "number" and (token.kind == "number" or token.text == ","):
        return f"unexpected {token.text!r}; write decimals with a point, and no spaces or commas within a number"
    if before.kind == "number" and re.match(r"\s*[eEdD]\s*[-+]?\s*[0-9]", text[before.end - 1 :]):
        return "write a power of ten as in 1e-3, or a product with *"
    if token.kind in ("name", "number") or token.text == "(":
        product = f"{before.text}*{token.text}"
        if text[: before.column - 1].rstrip().endswith(("/", "^", "**")):
            return f"an operator is missing; if '{product}' belong together, put brackets round them"
        return f"an operator is missing; did you mean '{product}'?"
    return f"unexpected {token.text!r}" + "; use round brackets" * (token.text == "[" and before.kind != "name")


def for_name(name: str, known: Collection[str]) -> str:
    """A clause for an unknown name that is two known ones run together.

    >>> for_name("rx", ["r", "x"])
    '; if it is two names, put an operator between them, as in r*x or r^x'
    """
    for cut in range(1, min(len(name), 40)):
        if (first := name[:cut]) in known and (second := name[cut:]) in known:
            return f"; if it is two names, put an operator between them, as in {first}*{second} or {first}^{second}"
    return ""
