"""A case run at every pair of values of two controls, as a heat map of failures."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from abm.errors import InputError, NotSettledError
from abm.listening import listening
from visualization.app.case import Case
from visualization.app.markup import Markup, action, tag
from visualization.app.own_code import blaming
from visualization.app.settings.controls import Control, all_controls
from visualization.app.settings.editing import edited
from visualization.app.settings.spelling import label, with_controls
from visualization.palette import FAILURE_SCALE
from visualization.text.words import amount

_MOST_STEPS = 10
_FAVOURITES = ("liquidity_ratio", "links", "price_floor", "min_ratio", "lgd", "uniform_loss")


def axes_of(case: Case) -> dict[str, Control]:
    """The sliders that a grid can vary, those most likely to matter first."""
    sliders = [control for control in all_controls(case) if control["kind"] == "slider"]
    names = [control["name"] for control in sliders]
    favourites = [name for name in names if name.startswith("param.")]
    if case.scenario.withdrawal is not None:
        favourites += [*[name for name in names if name.startswith("withdrawal")][:1], "hoarding", "haircut"]
    favourites += _FAVOURITES if case.opening.alpha.any() else ("lgd", "equity", "uniform_loss")
    order = {name: k for k, name in enumerate(favourites)}
    sliders.sort(key=lambda control: ("idle" in control, order.get(control["name"], len(order))))
    return {control["name"]: control for control in sliders}


class Grid:
    """Cells are numbered along the rows. One that cannot be run holds the reason."""

    def __init__(self, case: Case, across: str, down: str) -> None:
        self.case, self.across, self.down = case, across, down
        axes = self._axes = axes_of(case)
        self.columns, self.rows = _steps(axes[across]), _steps(axes[down])[::-1]
        self.cells = [self._defaults(cell) for cell in range(len(self.rows) * len(self.columns))]

    def case_at(self, cell: int) -> Case:
        """The run behind a cell."""
        down, across = divmod(cell, len(self.columns))
        return edited(edited(self.case, self.down, self.rows[down]), self.across, self.columns[across])

    @property
    def notes(self) -> list[str]:
        """On each axis along which the failures never change, with the reason if it could not be otherwise."""
        cells, said = np.array(self.cells, dtype=object).reshape(len(self.rows), -1), []
        for name, lines in ((self.across, cells), (self.down, cells.T)):
            counts = [{cell for cell in line if isinstance(cell, int)} for line in lines]
            if lines.shape[1] > 1 and max(map(len, counts)) == 1:
                why = f" {self._axes[name]['help']}" * ("idle" in self._axes[name])
                said.append(f"“{label(name)}” does not change the number of failures in this map.{why}")
        return said

    @cached_property
    def heat_map(self) -> Markup:
        """The number of failures in each cell. A click on one opens that run."""
        most = max((cell for cell in self.cells if isinstance(cell, int)), default=0) or 1
        rows = [
            tag(
                "tr",
                tag("th", amount(value)),
                (self._cell(k * len(self.columns) + j, most) for j in range(len(self.columns))),
            )
            for k, value in enumerate(self.rows)
        ]
        foot = tag("tr", tag("th"), (tag("th", amount(value)) for value in self.columns))
        titles = tag("b", label(self.down), class_="down"), tag("b", label(self.across), class_="across")
        return tag("div", titles[0], tag("table", rows, foot), titles[1], class_="heat-map" + " large" * (most > 999))

    def _defaults(self, cell: int) -> int | str:
        try:
            with blaming(self.case.actors), listening():
                return int(self.case_at(cell).cascades().headline()["defaults"][0])
        except (InputError, NotSettledError) as error:
            return with_controls(str(error))

    def _cell(self, cell: int, most: int) -> Markup:
        found = self.cells[cell]
        if isinstance(found, str):
            return tag("td", "–", title=found)
        heat = found / most
        colour = ",".join(f"{np.interp(heat, np.linspace(0, 1, len(stops)), stops):.0f}" for stops in _HEAT)
        down, across = divmod(cell, len(self.columns))
        where = f"{label(self.across)} {amount(self.columns[across])}, {label(self.down)} {amount(self.rows[down])}"
        style = f"background:rgb({colour});color:{'#fff' if heat > 0.5 else '#1F2937'}"
        return tag(
            "td",
            found,
            style=style,
            title=where,
            aria_label=f"{where}: {found} fail",
            role="button",
            **action("open_cell", cell),
        )


_HEAT = np.transpose([list(bytes.fromhex(colour[1:])) for colour in FAILURE_SCALE])


def _steps(slider: Control) -> list[float]:
    """Round values along a slider."""
    low, high, step = slider["min"], slider["max"], slider["step"]
    least = max((high - low) / _MOST_STEPS, step)
    strides = (each * 10.0 ** math.floor(math.log10(least)) for each in (1, 2, 2.5, 5, 10))
    stride = next(each for each in strides if each >= least * (1 - 1e-9) and round(each / step, 6).is_integer())
    first, last = math.ceil(low / stride - 1e-9), math.floor(high / stride + 1e-9)
    return [float(f"{k * stride:.12g}") for k in range(first, last + 1)] or [low]
