"""Reads the arithmetic of a MATPOWER case file, and refuses everything else. Nothing in a file is run.

The file's statements are assignments of numbers, matrices and columns, such as
`mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (Vbase^2 / Sbase)`.
"""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from planning.errors import InputError

# What MATPOWER's idx_ functions return, in order, and the names under which `define_constants` keeps it.
_COLUMNS = {
    "idx_bus": (
        "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
        [1, 2, 3, 4, *range(1, 18)],
    ),
    "idx_brch": (
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS",
        [*range(1, 12), *range(14, 20), 12, 13, 20, 21],
    ),
    "idx_gen": (
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN",
        [*range(1, 11), *range(22, 26), *range(11, 22)],
    ),
}
_FUNCTIONS: dict[str, Any] = {"sqrt": np.sqrt, "sin": np.sin, "cos": np.cos, "tan": np.tan, "abs": np.abs}
_FUNCTIONS |= {"acos": np.arccos, "asin": np.arcsin, "atan": np.arctan}
_OPERATORS: dict[str, Any] = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_TOKEN = re.compile(
    r"""(?P<blank>(?:[ \t]|[%#].*|\.\.\..*\n)*)
    (?: (?P<number>(?:\d+(?:\.(?![*/^]|\.\.)\d*)?|\.\d+)(?:[eE][+-]?\d+)?) | (?P<name>[A-Za-z]\w*(?:\.[A-Za-z]\w*)*)
      | (?P<text>'[^'\n]*'|"[^"\n]*") | (?P<sign>\.[*/^]|[\s\S]) | (?P<end>\Z) )""",
    re.VERBOSE | re.ASCII,
)
_BLOCK_COMMENT = re.compile(r"^[ \t]*%\{[ \t]*$(?:(?!^[ \t]*%\{)[\s\S])*?^[ \t]*%\}[ \t]*$", re.MULTILINE)
_MOST_ENTRIES = 10_000_000


def variables_of(text: str, label: str) -> dict[str, Any]:
    """Each is a matrix, a text, or a list of texts. A field keeps its dotted name."""
    text = _BLOCK_COMMENT.sub(lambda block: "\n" * block[0].count("\n"), re.sub(r"\r\n?", "\n", text))
    parser = _Parser(text)
    try:
        with np.errstate(all="ignore"):
            while parser.kind != "end":
                parser.statement()
    except (ValueError, IndexError, TypeError, RecursionError, OverflowError, MemoryError) as error:
        line = text.count("\n", 0, parser.position) + 1
        remedy = "Only plain arithmetic is read: let MATPOWER save the case as a .mat file."
        raise InputError(f"{label}, line {line}: {str(error).rstrip('. ')}. {remedy}") from None
    return parser.variables


class _Parser:
    def __init__(self, text: str) -> None:
        self.variables: dict[str, Any] = {
            name: np.array([[v]]) for name, v in (("pi", np.pi), ("Inf", np.inf), ("inf", np.inf), ("NaN", np.nan))
        }
        self._text = text
        self._after = 0
        self._in_matrix = False
        self.kind = self._word = ""
        self._next()

    def statement(self) -> None:
        if self._take("function"):
            while self._word != "\n" and self.kind != "end":
                self._next()
        elif self._take("define_constants"):
            for usual_names, values in _COLUMNS.values():
                self._define(usual_names.split(), values)
        elif self._take("["):
            names = []
            while not self._take("]"):
                names.append(self._name())
                self._take(",")
            self._expect("=")
            if (function := self._name()) not in _COLUMNS:
                raise ValueError(f"{function} is not known")
            self._define(names, _COLUMNS[function][1])
        elif self._take("end", "endfunction", "return"):
            self.kind = "end"
        elif self.kind == "name":
            self._assign(self._name())
        if self.kind != "end":
            self._expect(";", ",", "\n")

    def _assign(self, name: str) -> None:
        place = self._place(self._value_of(name)) if self._take("(") else None
        self._expect("=")
        if place:
            changed = self.variables[name].copy()
            changed[place] = self._sum()
            self.variables[name] = changed
        elif self._take("{"):
            self.variables[name] = []
            while not self._take("}"):
                if self.kind == "end":
                    raise ValueError("a } is missing")
                self.variables[name] += [self._word[1:-1]] * (self.kind == "text")
                self._next()
        else:
            self.variables[name] = self._next()[1:-1] if self.kind == "text" else self._sum()

    def _sum(self) -> np.ndarray:
        return self._chain(("+", "-"), lambda: self._chain(("*", "/", ".*", "./"), self._signed))

    def _signed(self) -> np.ndarray:
        if self._word in ("+", "-"):
            return (-1.0 if self._next() == "-" else 1.0) * self._signed()
        return self._chain(("^", ".^"), self._atom)

    def _chain(self, signs: tuple[str, ...], operand: Callable[[], np.ndarray]) -> np.ndarray:
        value = operand()
        while self._word in signs and not self._starts_an_entry():
            sign = self._next()
            other = operand()
            scalars = {
                "*": value.size == 1 or other.size == 1,
                "/": other.size == 1,
                "^": value.size == other.size == 1,
            }
            if not scalars.get(sign, True) or np.prod(np.broadcast_shapes(value.shape, other.shape)) > _MOST_ENTRIES:
                raise ValueError("this is matrix algebra")
            value = _OPERATORS[sign[-1]](value, other)
        return value

    def _starts_an_entry(self) -> bool:
        """In a matrix, `1 -2` is two entries, and `1 - 2` one."""
        signed = self._word in ("+", "-") and not self._text[self._after : self._after + 1].isspace()
        return self._in_matrix and self._spaced and signed

    def _atom(self) -> np.ndarray:
        if self.kind == "number":
            return np.array([[float(self._next())]])
        if self._word in ("+", "-"):
            return (-1.0 if self._next() == "-" else 1.0) * self._atom()
        if self._take("["):
            return self._nested(True, self._matrix)
        if self._take("("):
            return self._nested(False, self._bracketed)
        name = self._name()
        called = not (self._in_matrix and self._spaced) and self._take("(")
        if called and name in _FUNCTIONS and name not in self.variables:
            return np.asarray(_FUNCTIONS[name](self._nested(False, self._bracketed)))
        value = self._value_of(name)
        return value[self._nested(False, lambda: self._place(value))] if called else value

    def _nested(self, in_matrix: bool, read: Callable[[], Any]) -> Any:
        outer = self._in_matrix
        self._in_matrix = in_matrix
        value = read()
        self._in_matrix = outer
        return value

    def _bracketed(self) -> np.ndarray:
        value = self._sum()
        self._expect(")")
        return value

    def _matrix(self) -> np.ndarray:
        rows: list[list[float]] = [[]]
        while not self._take("]"):
            if self._take(";", "\n"):
                if rows[-1] and len(rows[-1]) != len(rows[0]):
                    raise ValueError(f"a row has {len(rows[-1])} entries, and the first has {len(rows[0])}")
                rows += [[]] if rows[-1] else []
            elif not self._take(","):
                if (entry := self._sum()).size != 1:
                    raise ValueError("this joins matrices")
                rows[-1].append(entry.item())
        return np.array([row for row in rows if row], dtype=float, ndmin=2)

    def _place(self, matrix: np.ndarray) -> Any:
        indices = []
        for size, closing in zip(matrix.shape, ",)", strict=True):
            index = np.arange(1.0, size + 1) if self._take(":") else self._sum().ravel()
            if self._take(":"):
                index = np.arange(index.item(), min(size if self._take("end") else self._sum().item(), size + 1) + 1)
            if not np.isin(index, np.arange(1, size + 1)).all() or len(index) > size:
                raise ValueError("an index lies outside its matrix")
            indices.append(index.astype(int) - 1)
            self._expect(closing)
        return np.ix_(*indices)

    def _value_of(self, name: str) -> np.ndarray:
        if not isinstance(value := self.variables.get(name), np.ndarray):
            raise ValueError(f"{name} is not a known number, matrix or function")
        return value

    def _define(self, names: list[str], values: list[int]) -> None:
        self.variables |= {name: np.array([[float(value)]]) for name, value in zip(names, values, strict=False)}

    def _name(self) -> str:
        if self.kind != "name":
            self._expect("a name")
        return self._next()

    def _take(self, *words: str) -> bool:
        return self._word in words and bool(self._next())

    def _expect(self, *words: str) -> None:
        if not self._take(*words):
            raise ValueError(f"{words[0]!r} was expected, and not {repr(self._word[:30]) if self._word else 'the end'}")

    def _next(self) -> str:
        """Moves on, and returns the word that it leaves."""
        left = self._word
        match = _TOKEN.match(self._text, self._after)
        assert match and match.lastgroup
        self.kind = match.lastgroup
        self._word = match[match.lastgroup]
        self._spaced = bool(match["blank"])
        self.position = match.end("blank")
        self._after = match.end()
        return left
