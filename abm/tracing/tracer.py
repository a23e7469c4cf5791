"""Records what a function computes, by calling it on stand-ins for numbers, once for each way its tests can go."""

from __future__ import annotations

import linecache
import math
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from types import FrameType
from typing import Any, NoReturn

import numpy as np

_MOST_STEPS = 5000
_PACKAGE = str(Path(__file__).parent)

Line = tuple[str, int]


class NotCompilable(BaseException):
    """Why a class must run as agents. It is no ``Exception``, so that a user's ``except`` cannot swallow it."""

    def __init__(self, reason: str, line: Line | None = None) -> None:
        super().__init__(reason)
        self.reason, self.line = reason, line or current_line()

    def __str__(self) -> str:
        return f"{place(self.line)}{self.reason}"


def current_line() -> Line | None:
    """The line of the user's code that is being traced."""
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
    return (frame.f_code.co_filename, frame.f_lineno) if frame else None


def place(line: Line | None) -> str:
    """A line's file, number and text, as the start of a message."""
    if not (line and line[0]):
        return ""
    text = linecache.getline(*line).strip()
    return f"{Path(line[0]).name}, line {line[1]}{f' (`{text}`)' if text else ''}: "


@dataclass
class Step:
    """A step of a program, as in ``kernels.decisions``, and where it came from."""

    operation: str
    first: int = 0
    second: int = 0
    otherwise: int = 0
    value: float = 0.0
    least: float = 0.0
    most: float = 1.0
    as_numpy: bool = False
    decision: str = ""
    line: Line | None = None
    error: str = ""


@dataclass
class Tracer:
    """Builds one program, with an entry for each function traced."""

    steps: list[Step] = field(default_factory=lambda: [Step("constant")])
    _decision: str = ""
    _path: list[tuple[int, bool]] = field(default_factory=list)
    _replay: Iterator[tuple[int, bool]] = field(default_factory=lambda: iter(()))
    _untried: list[list[tuple[int, bool]]] = field(default_factory=list)
    _inputs: dict[int, Number] = field(default_factory=dict)
    _known: dict[tuple[str, int, int], bool] = field(default_factory=dict)

    def trace(self, decision: str, function: Callable[[], Any], least: float = 0.0, most: float = 1.0) -> int:
        """Add the function, whose answer must lie between those limits, and return its entry."""
        entry, self._decision, self._untried = len(self.steps), decision, [[]]
        while self._untried:
            # Go the way of an earlier call as far as one of its tests, and from there the other way.
            shared = self._untried.pop()
            if shared:
                self.steps[shared[-1][0]].otherwise = len(self.steps)
            self._path, self._replay, self._known, self._inputs = [], iter(shared), {}, {}
            try:
                answer = function()
            except Exception as error:
                self._fail(error)
            else:
                limits = (-math.inf, math.inf) if isinstance(answer, Exempt) else (least, most)
                self._add(Step("return", self.operand(answer), least=limits[0], most=limits[1]))
            if len(self.steps) - entry > _MOST_STEPS:
                raise NotCompilable("it has too many branches, or a loop whose length depends on the books.")
        return entry

    def _fail(self, error: Exception) -> None:
        """An error that Python would raise on this path too is kept, in case the path is ever taken."""
        trace, line = error.__traceback__, None
        while trace:
            name = trace.tb_frame.f_code.co_filename
            line, trace = line if name.startswith(_PACKAGE) else (name, trace.tb_lineno), trace.tb_next
        if isinstance(error, TypeError | AttributeError | RecursionError) and "NoneType" not in str(error):
            raise NotCompilable("this is more than arithmetic on its own numbers.", line) from None
        self._add(Step("raise", line=line, error=f"{type(error).__name__}: {error}"))

    def operand(self, value: Any) -> int:
        """The position that holds a number."""
        if isinstance(value, Number):
            return value.position
        if not isinstance(value, Real | np.bool_):
            raise TypeError(f"expected a number, not {type(value).__name__}")
        narrow = isinstance(value, np.number) and value.itemsize < 8
        if (
            narrow
            or not isinstance(value, int | float | np.generic)
            or math.isnan(value)
            or (isinstance(value, int) and abs(value) > 2**53)
        ):
            raise NotCompilable(f"it calculates with {value!r}, which is no ordinary number.")
        return self._add(Step("constant", value=float(value)))[0]

    def input(self, which: int) -> Number:
        """A figure that the kernel supplies, fetched once on each path."""
        if which not in self._inputs:
            self._inputs[which] = Number(self, self._add(Step("input", otherwise=which))[0])
        return self._inputs[which]

    def calculate(self, operation: str, *values: Any, as_numpy: bool = False) -> Number:
        """The result of one or two numbers. NumPy's gives infinity or NaN where Python's would be an error."""
        operands = [self.operand(value) for value in values]
        return Number(self, self._add(Step(operation, operands[0], operands[-1], as_numpy=as_numpy))[0], as_numpy)

    def compare(self, operation: str, first: Any, second: Any) -> Any:
        """True on this call, and False on a later one. NumPy's truth values have an arithmetic of their own."""
        key = operation, self.operand(first), self.operand(second)
        if key not in self._known:
            self._known[key] = self._add(Step(*key), forks=True)[1]
        return np.bool_(self._known[key]) if is_numpy(first, second) else self._known[key]

    def _add(self, step: Step, forks: bool = False) -> tuple[int, bool]:
        if (taken := next(self._replay, None)) is None:
            if len(self._path) > _MOST_STEPS:
                raise NotCompilable("it has a loop that is long, or whose length depends on the books.")
            taken = len(self.steps), True
            step.decision, step.line = self._decision, step.line or current_line()
            self.steps.append(step)
            if forks:
                self._untried.append([*self._path, (taken[0], False)])
        self._path.append(taken)
        return taken


class Exempt(float):
    """A code that a decision returns in place of a value, such as that for None."""


def is_numpy(*values: Any) -> bool:
    """Whether any is, or stands for, one of NumPy's scalars."""
    return any(isinstance(value, np.generic) or (isinstance(value, Number) and value.as_numpy) for value in values)


def _arithmetic(operation: str, reflected: bool = False) -> Callable[..., Number]:
    def calculate(number: Number, *other: Any) -> Number:
        values = (*other, number) if reflected else (number, *other)
        return number.tracer.calculate(operation, *values, as_numpy=is_numpy(*values))

    return calculate


class Number:
    """Stands in for a number that is known only when the program runs."""

    __array_ufunc__ = None

    def __init__(self, tracer: Tracer, position: int, as_numpy: bool = False) -> None:
        self.tracer, self.position, self.as_numpy = tracer, position, as_numpy

    __add__, __radd__, __mul__, __rmul__ = (_arithmetic(name, side) for name in "+*" for side in (False, True))
    __sub__, __rsub__, __mod__, __rmod__ = (_arithmetic(name, side) for name in "-%" for side in (False, True))
    __truediv__, __rtruediv__ = _arithmetic("/"), _arithmetic("/", True)
    __floordiv__, __rfloordiv__ = _arithmetic("//"), _arithmetic("//", True)
    __pow__, __rpow__, __abs__ = _arithmetic("**"), _arithmetic("**", True), _arithmetic("abs")

    def __round__(self) -> Number:
        return self.tracer.calculate("round", self)

    def __neg__(self) -> Number:
        return self * -1.0

    def __pos__(self) -> Number:
        return self

    def __lt__(self, other: Any) -> Any:
        return self.tracer.compare("<", self, other)

    def __le__(self, other: Any) -> Any:
        return self.tracer.compare("<=", self, other)

    def __gt__(self, other: Any) -> Any:
        return self.tracer.compare("<", other, self)

    def __ge__(self, other: Any) -> Any:
        return self.tracer.compare("<=", other, self)

    def __eq__(self, other: object) -> Any:
        return other is not None and self.tracer.compare("==", self, other)

    def __ne__(self, other: object) -> Any:
        return (self == other) ^ True

    def __bool__(self) -> bool:
        return not self.tracer.compare("==", self, 0.0)

    def _refuse(self, *_: Any) -> NoReturn:
        raise NotCompilable("this is more than arithmetic on its own numbers.")

    __float__ = __index__ = __hash__ = __format__ = __repr__ = _refuse
