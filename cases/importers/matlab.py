"""Evaluates the arithmetic of a MATPOWER case file, and refuses everything else. No code in a file is run.

The file's statements assign numbers, matrices and slices of matrices, such as
`mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (Vbase^2 / Sbase)`.
A recursive-descent parser evaluates them as it reads. It has a method for each rule of this grammar:

    assignment = name ["(" indices] "=" (sum | text | "{" texts "}")
    sum        = product {("+" | "-") product}
    product    = signed {("*" | "/" | ".*" | "./") signed}
    signed     = ("+" | "-") signed | power
    power      = atom {("^" | ".^") atom}
    atom       = number | ("+" | "-") atom | "[" matrix | "(" sum ")" | function "(" sum ")" | name ["(" indices]
    matrix     = {sum | "," | ";" | newline} "]"
    indices    = index "," index ")"
    index      = ":" | sum [":" (sum | "end")]

As in MATLAB, every value is a matrix, and a number is one of 1 x 1.
"""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from planning.errors import InputError

_MOST_ENTRIES = 10_000_000  # A row times a column broadcasts, and could otherwise fill the memory.

# What each of MATPOWER's index functions returns, in order. Most of the values are column numbers.
_INDEX_VALUES = {
    "idx_bus": [1, 2, 3, 4, *range(1, 18)],
    "idx_brch": [*range(1, 12), *range(14, 20), 12, 13, 20, 21],
    "idx_gen": [*range(1, 11), *range(22, 26), *range(11, 22)],
}
# The names that `define_constants` gives to the first of those values.
_INDEX_NAMES = {
    "idx_bus": "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
    "idx_brch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS",
    "idx_gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN",
}
_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan}
_FUNCTIONS: dict[str, np.ufunc] = {
    "sqrt": np.sqrt,
    "abs": np.abs,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
}
_OPERATORS: dict[str, np.ufunc] = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_SIGNS = {"+": 1.0, "-": -1.0}

_TOKEN = re.compile(
    r"""
    (?P<blank> (?: [ \t] | [%#].* | \.\.\..*\n )* )  # spaces, comments and continued lines
    (?:
        # A point belongs to its number, unless it starts an operator or a continuation.
        (?P<number> (?: \d+ (?: \.(?![*/^]|\.\.) \d* )? | \.\d+ ) (?: [eE][+-]?\d+ )? )
      | (?P<name> [A-Za-z]\w* (?: \.[A-Za-z]\w* )* )
      | (?P<text> '[^'\n]*' | "[^"\n]*" )
      | (?P<symbol> \.[*/^] | [\s\S] )
      | (?P<end> \Z )
    )
    """,
    re.VERBOSE | re.ASCII,
)
_BLOCK_COMMENT = re.compile(r"^[ \t]*%\{[ \t]*$(?:(?!^[ \t]*%\{)[\s\S])*?^[ \t]*%\}[ \t]*$", re.MULTILINE)


def variables_of(text: str, label: str) -> dict[str, Any]:
    """Returns the variables that a file assigns. Each is a matrix, a text or a list of texts.

    A field of a struct keeps its dotted name, such as "mpc.bus".
    """
    text = re.sub(r"\r\n?", "\n", text)
    text = _BLOCK_COMMENT.sub(lambda block: "\n" * block[0].count("\n"), text)  # which keeps the line numbers
    scanner = _Scanner(text)
    try:
        with np.errstate(all="ignore"):
            return _Parser(scanner).read_file()
    except (ValueError, IndexError, TypeError, RecursionError, OverflowError, MemoryError) as error:
        remedy = "Only plain arithmetic is read: let MATPOWER save the case as a .mat file."
        raise InputError(f"{label}, line {scanner.line}: {str(error).rstrip('. ')}. {remedy}") from None


class _Scanner:
    """Steps through the lexical tokens of a text. `word` is the current one, and `kind` its group in `_TOKEN`."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._scan_from(0)

    def _scan_from(self, position: int) -> None:
        match = _TOKEN.match(self._text, position)
        assert match and match.lastgroup
        self.kind = match.lastgroup
        self.word = match[self.kind]
        self.has_space_before = bool(match["blank"])
        self._start = match.start(self.kind)
        self._end = match.end()

    @property
    def has_space_after(self) -> bool:
        return self._text[self._end : self._end + 1].isspace()

    @property
    def at_end(self) -> bool:
        return self.kind == "end"

    @property
    def line(self) -> int:
        return self._text.count("\n", 0, self._start) + 1

    def take(self) -> str:
        """Returns the current word, and moves on to the next."""
        word = self.word
        self._scan_from(self._end)
        return word

    def accept(self, *words: str) -> bool:
        """Moves on if the current word is one of these, and says whether it was."""
        if self.word not in words:
            return False
        self.take()
        return True

    def expect(self, *words: str) -> None:
        if not self.accept(*words):
            raise self._unexpected(words[0])

    def take_name(self) -> str:
        if self.kind != "name":
            raise self._unexpected("a name")
        return self.take()

    def take_text(self) -> str:
        """Returns the current word without its quotes, and moves on."""
        return self.take()[1:-1]

    def _unexpected(self, wanted: str) -> ValueError:
        found = repr(self.word[:30]) if self.word else "the end"
        return ValueError(f"{wanted!r} was expected, and not {found}")


class _Parser:
    """Evaluates the statements of a file. The methods follow the grammar at the top of this module."""

    def __init__(self, scanner: _Scanner) -> None:
        self._scanner = scanner
        self._variables: dict[str, Any] = {name: _scalar(value) for name, value in _CONSTANTS.items()}
        self._in_matrix = False  # directly inside square brackets, where a space separates entries

    def read_file(self) -> dict[str, Any]:
        scanner = self._scanner
        while not scanner.at_end and not scanner.accept("end", "endfunction", "return"):
            self._statement()
            if not scanner.at_end:
                scanner.expect(";", ",", "\n")
        return self._variables

    def _statement(self) -> None:
        scanner = self._scanner
        if scanner.accept("function"):
            while scanner.word != "\n" and not scanner.at_end:
                scanner.take()
        elif scanner.accept("define_constants"):
            for function, names in _INDEX_NAMES.items():
                self._define_indices(names.split(), function)
        elif scanner.accept("["):
            self._index_function_call()
        elif scanner.kind == "name":
            self._assignment()

    def _index_function_call(self) -> None:
        """Reads the rest of a statement such as `[F_BUS, T_BUS, BR_R] = idx_brch`."""
        scanner = self._scanner
        names = []
        while not scanner.accept("]"):
            names.append(scanner.take_name())
            scanner.accept(",")
        scanner.expect("=")
        function = scanner.take_name()
        if function not in _INDEX_VALUES:
            raise ValueError(f"{function} is not known")
        self._define_indices(names, function)

    def _define_indices(self, names: list[str], function: str) -> None:
        for name, value in zip(names, _INDEX_VALUES[function], strict=False):
            self._variables[name] = _scalar(value)

    def _assignment(self) -> None:
        scanner = self._scanner
        name = scanner.take_name()
        if scanner.accept("("):
            matrix = self._matrix_named(name).copy()  # another variable may hold the same array
            indices = self._indices(matrix)
            scanner.expect("=")
            matrix[indices] = self._sum()
            self._variables[name] = matrix
            return
        scanner.expect("=")
        if scanner.accept("{"):
            self._variables[name] = self._texts()
        elif scanner.kind == "text":
            self._variables[name] = scanner.take_text()
        else:
            self._variables[name] = self._sum()

    def _texts(self) -> list[str]:
        """Reads the rest of a cell array, and keeps only its texts."""
        scanner = self._scanner
        texts = []
        while not scanner.accept("}"):
            if scanner.at_end:
                raise ValueError("a } is missing")
            if scanner.kind == "text":
                texts.append(scanner.take_text())
            else:
                scanner.take()
        return texts

    def _sum(self) -> np.ndarray:
        return self._from_left_to_right(("+", "-"), self._product)

    def _product(self) -> np.ndarray:
        return self._from_left_to_right(("*", "/", ".*", "./"), self._signed)

    def _signed(self) -> np.ndarray:
        if self._scanner.word in _SIGNS:
            sign = _SIGNS[self._scanner.take()]
            return sign * self._signed()
        return self._power()

    def _power(self) -> np.ndarray:
        return self._from_left_to_right(("^", ".^"), self._atom)

    def _from_left_to_right(self, operators: tuple[str, ...], read_operand: Callable[[], np.ndarray]) -> np.ndarray:
        value = read_operand()
        while self._scanner.word in operators and not self._sign_starts_an_entry():
            operator = self._scanner.take()
            value = _apply(operator, value, read_operand())
        return value

    def _sign_starts_an_entry(self) -> bool:
        """In a matrix, `1 -2` is two entries, and `1 - 2` is one."""
        scanner = self._scanner
        return self._in_matrix and scanner.word in _SIGNS and scanner.has_space_before and not scanner.has_space_after

    def _atom(self) -> np.ndarray:
        scanner = self._scanner
        if scanner.kind == "number":
            return _scalar(float(scanner.take()))
        if scanner.word in _SIGNS:  # as in 10^-3
            sign = _SIGNS[scanner.take()]
            return sign * self._atom()
        if scanner.accept("["):
            with self._inside_brackets(square=True):
                return self._matrix()
        if scanner.accept("("):
            return self._parenthesised()

        name = scanner.take_name()
        entry_has_ended = self._in_matrix and scanner.has_space_before  # [a (1)] is two entries
        if entry_has_ended or not scanner.accept("("):
            return self._matrix_named(name)
        if name in _FUNCTIONS and name not in self._variables:
            return np.asarray(_FUNCTIONS[name](self._parenthesised()))
        matrix = self._matrix_named(name)
        with self._inside_brackets(square=False):
            return matrix[self._indices(matrix)]

    def _parenthesised(self) -> np.ndarray:
        with self._inside_brackets(square=False):
            value = self._sum()
        self._scanner.expect(")")
        return value

    @contextmanager
    def _inside_brackets(self, square: bool) -> Iterator[None]:
        outside = self._in_matrix
        self._in_matrix = square
        yield
        self._in_matrix = outside

    def _matrix(self) -> np.ndarray:
        scanner = self._scanner
        rows: list[list[float]] = []
        row: list[float] = []
        while not scanner.accept("]"):
            if scanner.accept(";", "\n"):
                if row and rows and len(row) != len(rows[0]):
                    raise ValueError(f"a row has {len(row)} entries, and the first has {len(rows[0])}")
                if row:
                    rows.append(row)
                row = []
            elif not scanner.accept(","):
                entry = self._sum()
                if entry.size != 1:
                    raise ValueError("this joins matrices")
                row.append(entry.item())
        if row:
            rows.append(row)
        return np.array(rows, dtype=float, ndmin=2)

    def _indices(self, matrix: np.ndarray) -> tuple[np.ndarray, ...]:
        """Reads a choice of rows and of columns, and returns it as an index for NumPy."""
        row_count, column_count = matrix.shape
        rows = self._index(row_count)
        self._scanner.expect(",")
        columns = self._index(column_count)
        self._scanner.expect(")")
        return np.ix_(rows, columns)

    def _index(self, size: int) -> np.ndarray:
        """Reads the positions along one axis. MATLAB counts them from 1, and the result from 0."""
        scanner = self._scanner
        valid = np.arange(1.0, size + 1)
        positions = valid if scanner.accept(":") else self._sum().ravel()
        if scanner.accept(":"):
            first = positions.item()
            last = size if scanner.accept("end") else self._sum().item()
            positions = np.arange(first, min(last, size + 1) + 1)  # one position too many is enough to be refused
        if not np.isin(positions, valid).all() or len(positions) > size:
            raise ValueError("an index lies outside its matrix")
        return positions.astype(int) - 1

    def _matrix_named(self, name: str) -> np.ndarray:
        value = self._variables.get(name)
        if not isinstance(value, np.ndarray):
            raise ValueError(f"{name} is not a known number, matrix or function")
        return value


def _scalar(value: float) -> np.ndarray:
    return np.array([[float(value)]])


def _apply(operator: str, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Applies an operator entry by entry. Where MATLAB would do matrix algebra instead, it is refused."""
    if operator == "*":
        is_entrywise = left.size == 1 or right.size == 1
    elif operator == "/":
        is_entrywise = right.size == 1
    elif operator == "^":
        is_entrywise = left.size == 1 and right.size == 1
    else:
        is_entrywise = True
    if not is_entrywise or np.prod(np.broadcast_shapes(left.shape, right.shape)) > _MOST_ENTRIES:
        raise ValueError("this is matrix algebra")
    return np.asarray(_OPERATORS[operator.removeprefix(".")](left, right))
