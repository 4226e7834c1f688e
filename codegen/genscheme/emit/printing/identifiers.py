"""Identifiers for generated code: people's names made safe, and names for constants."""

import keyword
import re
import unicodedata
from collections.abc import Callable, Iterable
from functools import cache
from itertools import count

import sympy

from genscheme.expr.graph import Node, in_order
from genscheme.toolchain import headers

LONGEST = 32  # characters of a name that is put together from others

_FIELDS = {
    "gradient": "grad_V",
    "hessian": "hessian_V",
    "gradient_laplacian": "grad_laplacian_V",
    "gradient_M": "grad_M",
    "gradient_diagonal_M": "grad_diagonal_M",
}
# Words of Cython, C++ and the templates, and what the C library may define as a macro.
_TAKEN = re.compile(
    r"c(p?def|typedef|import)|include|print|exec|nogil|gil|api|public|readonly|extern|inline|DEF|IF"
    r"|align(as|of)|(and|or|not|xor)_eq|bit(and|or)|xor|compl|asm|auto|b(int|ool)|case|catch|char\d*"
    r"|const(expr|eval|init)?|\w+_cast|decltype|default|delete|do|double|enum|explicit|export|false"
    r"|float|friend|goto|int|long|mutable|namespace|new|noexcept|nullptr|operator|private|protected"
    r"|register|restrict|short|(un)?signed|sizeof|static(_assert)?|struct|switch|template|this|throw"
    r"|thread_local|true|type(def|id|name|of)|union|using|virtual|void|volatile|complex|object"
    r"|errno|std(in|out|err)|linux|unix|math_errhandling|(st|sa|si|sigev|sched|[LP])_\w{4,}|Py\w+"
    r"|(s?size|u?int\d+|w?char\d*)_t|model_\w+|Real|Mask|Job|[A-Z][A-Z0-9_]{2,}(_rows)?"
    r"|M_[A-Z0-9]\w+|(PRI|SCN)\w+|I"
)


def field_name(field: str) -> str:
    return _FIELDS.get(field, field)


def identifier(text: str) -> str:
    """ASCII that is safe in Cython and in C++: σ becomes sigma, and k[0] becomes k_0."""

    def spelt(letter: str) -> str:
        greek = re.fullmatch(r"GREEK (\w+) LETTER (\w+)", unicodedata.name(letter, ""))
        if not greek:
            return letter * (not unicodedata.combining(letter))
        return greek[2].lower() if greek[1] == "SMALL" else greek[2].title()

    letters = "".join(map(spelt, unicodedata.normalize("NFKD", text)))
    name = re.sub(r"[^A-Za-z0-9]+", "_", letters)[: 2 * LONGEST].strip("_")
    name = name if name[:1].isalpha() else f"value_{name}"
    return f"{name}_" if keyword.iskeyword(name) or _TAKEN.fullmatch(name) else name


@cache
def library_names() -> frozenset[str]:
    """The functions and types of gs_core.pxd, which a local variable must not hide."""
    text = (headers.TEMPLATES / "gs_core.pxd").read_text(encoding="utf-8")
    return frozenset(re.findall(r"\w+(?=\()|\b[A-Z]\w+", re.sub("#.*", "", text)))


class Namespace:
    """Hands out each identifier once."""

    def __init__(self, reserved: Iterable[str] = ()) -> None:
        self._taken = set(reserved)

    def claim(self, wish: str) -> str:
        name = identifier(wish)
        return (
            self._take(name) if name not in self._taken else self.numbered(f"{name.strip('_')}_", 2)
        )

    def numbered(self, stem: str, start: int = 1) -> str:
        names = (identifier(f"{stem}{k}") for k in count(start))
        return self._take(next(name for name in names if name not in self._taken))

    def _take(self, name: str) -> str:
        self._taken.add(name)
        return name


def constant_name(node: Node, parameter: Callable[[Node], str]) -> str:
    """The value in words, as beta_h2_over_6; or, where that is long, what it depends on."""
    nodes = in_order([node])
    if len(nodes) < LONGEST and len(name := _words(node, parameter)) <= LONGEST:
        return name
    used = [parameter(leaf) for leaf in nodes if leaf.op == "parameter"]
    return "_".join(["from", *used[:3]])


def _words(node: Node, parameter: Callable[[Node], str]) -> str:
    number, powers = _factors(node)
    if not (number.is_Rational and max(abs(number.p), number.q) < 1000):
        number, scale = sympy.sign(number), ["scaled"]
    else:
        scale = [str(abs(number.p))] * (abs(number.p) != 1)
    above, below = scale, [str(number.q)] * (number.q != 1)
    for factor, power in powers.items():
        if factor.op == "parameter":
            word = parameter(factor)
        else:
            parts = [_words(arg, parameter) for arg in factor.args]
            name = str(factor.value) if factor.op == "special" else factor.op
            joint = {"add": "_plus_", "sub": "_minus_"}.get(factor.op)
            word = joint.join(parts) if joint else "_".join([name, *parts])
        (above if power > 0 else below).append(word + str(abs(power)) * (abs(power) != 1))
    words = ["minus"] * bool(number < 0) + (above or ["1"]) + ["over"] * bool(below) + below
    return "_".join([{"1": "one", "2": "two"}.get(words[0], words[0]), *words[1:]])


def _factors(node: Node) -> tuple[sympy.Expr, dict[Node, int]]:
    if node.op == "constant":
        number = sympy.S(node.value)
        return (number, {}) if number.is_finite and number.is_real else (sympy.pi, {})
    if node.op == "neg":
        number, powers = _factors(node.args[0])
        return -number, powers
    if node.op not in ("mul", "div"):
        return sympy.S.One, {node: 1}
    (number, powers), (other, others) = map(_factors, node.args)
    sign = 1 if node.op == "mul" else -1
    for factor, power in others.items():
        powers[factor] = powers.get(factor, 0) + sign * power
    return number * (other or 1) ** sign, powers
