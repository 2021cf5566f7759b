"""What a run prints: progress on standard error, and the result on standard output."""

import os
import sys
import time
from collections.abc import Iterable, Sequence
from math import isfinite
from typing import Any

from decomposition.state import SolverState
from hpc.mpi.launch import ON_TERMINAL
from hpc.runs.supervisor import Listener
from planning.results.plan_table import open_switches
from planning.results.result import RunResult
from planning.task import Method, Task
from planning.words import counted, sized

_BAR_AFTER_SECONDS = 1.0
_ROW = "{:>9}  {:<8} {:>16} {:>16} {:>9} {:>8}"
_MOST_PLAN_ROWS = 60


def say(text: str) -> None:
    """Progress that nobody reads any more must not end a run."""
    try:
        print(printable(text), file=sys.stderr, flush=True)
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stderr.fileno())


def printable(text: str) -> str:
    """A control character in a user's name stays text, and does not steer the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


class Console(Listener):
    def __init__(self) -> None:
        self._terminal = sys.stderr.isatty() or ON_TERMINAL in os.environ
        self._bar: Any = None
        self._pass_began: float | None = None

    def began(self, task: Task, state: SolverState, ranks: int) -> None:
        say(f"{task.study.name}: {task.study.size}")
        if task.method is not Method.EVALUATE:
            after = f", after {counted(len(state.history), 'iteration')}" if state.history else ""
            say(f"Method {task.method} on {counted(ranks, 'rank')}, to a gap of {task.gap.relative:g}{after}\n")
            say(_ROW.format("iteration", "phase", "lower bound", "best plan", "gap", "seconds"))

    def advanced(self, done: int, total: int) -> None:
        if not self._terminal:
            return None
        if done >= total:
            return self._close_bar()
        self._pass_began = self._pass_began or time.monotonic()
        if self._bar is None and time.monotonic() - self._pass_began > _BAR_AFTER_SECONDS:
            from tqdm import tqdm

            self._bar = tqdm(total=total, initial=done, unit=" subproblems", leave=False, ncols=79, nrows=24)
        if self._bar is not None:
            self._bar.update(done - self._bar.n)
        return None

    def iterated(self, state: SolverState, seconds: float) -> None:
        row = state.history[-1]
        gap = f"{row.gap:.2e}" if isfinite(row.gap) else "-"
        self.note(_ROW.format(len(state.history), row.phase, money(row.lower), money(row.upper), gap, f"{seconds:.1f}"))

    def note(self, text: str) -> None:
        self._close_bar()
        say(text)

    def still_busy(self, text: str) -> None:
        if self._bar is None:
            say(f"           ({text})")

    def warn(self, text: str) -> None:
        self.note(f"Warning: {text}")

    def _close_bar(self) -> None:
        if self._bar is not None:
            self._bar.close()
        self._bar = self._pass_began = None


def money(amount: float | None) -> str:
    if amount is None or not isfinite(amount):
        return "-"
    return f"{amount:,.0f}" if abs(amount) >= 1000 else f"{round(amount, 2) + 0:.2f}"


def aligned(rows: Iterable[Sequence[Any]], sides: str) -> list[str]:
    """`sides` has a < or a > for each column."""
    cells = [[str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [
        "  " + "  ".join(f"{c:{s}{w}}" for c, s, w in zip(row, sides, widths, strict=True)).rstrip() for row in cells
    ]


def describe(result: RunResult) -> str:
    lines = _plan_lines(result) + _switch_lines(result) if "plan" in result.tables else []
    figures = [*(result.costs or {}).items(), ("total", result.total_cost)]
    figures += [("objective", result.objective)] * (money(result.objective) != money(result.total_cost))
    figures += [("lower bound", result.lower_bound)]
    if known := [(name, money(amount)) for name, amount in figures if amount is not None]:
        gap = [("gap", f"{result.rel_gap:.2e}")] if result.rel_gap is not None else []
        lines += ["", f"Discounted costs, {result.currency}", *aligned(known + gap, "<>")]
    for name, spread in (result.spread or {}).items():
        if name == "futures" or result.method == Method.EVALUATE:
            words = ", ".join(f"{key} {money(value)}" for key, value in spread.items())
            lines += ["", f"Total cost over the {name}: {words}"]
    if check := result.ac_check:
        lines += [
            "",
            f"AC check: voltages within {check['max_voltage_error_pu']:.4f} pu, yearly losses within "
            f"{100 * check['relative_loss_error']:.1f} %, {counted(check['violations'], 'violation')}",
        ]
    lines += [f"Results: {result.folder}"] if result.folder else []
    return printable("\n".join(lines))


def _plan_lines(result: RunResult) -> list[str]:
    if not (plan := [row for row in result.plan if row["units"]]):
        return ["", "Plan: build nothing"]
    names = [name for name in ("future", "year", "asset", "bus", "units") if name in plan[0]]
    rows = [[*(row[name] for name in names), sized(row["size"], row["size_unit"])] for row in plan[:_MOST_PLAN_ROWS]]
    more = [f"  and {len(plan) - len(rows)} more rows in plan.csv"] if len(plan) > len(rows) else []
    return ["", "Plan", *aligned([[*names, "size"], *rows], "<><<>>"[-len(names) - 1 :]), *more]


def _switch_lines(result: RunResult) -> list[str]:
    rows = [[*[future] * bool(future), year, ", ".join(names)] for future, year, names in open_switches(result.plan)]
    head = ["future", "from year", "open"][-len(rows[0]) :] if rows else []
    return ["", "Switches", *aligned([head, *rows[:_MOST_PLAN_ROWS]], "<><"[-len(head) :])] if rows else []
