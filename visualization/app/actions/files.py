"""The user's own tables, and the app's own downloads."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any

from abm.errors import InputError, counted, listed, quoted
from abm.io.files import Upload
from abm.io.inputs import Inputs
from abm.io.reading_log import ReadingLog
from abm.io.side_tables import read_side_tables
from abm.io.writing import csv_bytes
from abm.options.networks import Generation
from abm.scenario import Scenario
from abm.system import BankingSystem
from visualization.app.actions.revising import Revising
from visualization.app.actions.telling import Telling
from visualization.app.case import Case, build
from visualization.app.settings.keeping import Figures, followed, under, with_figures
from visualization.app.settings.spelling import blaming_controls, label
from visualization.app.state import Offer
from visualization.app.tables.downloads import classes_of
from visualization.app.tables.opening import MOST_BYTES, opened
from visualization.app.tables.previews import LAYOUTS, Tables
from visualization.app.tables.rewriting import Written

READING = (
    "negative_exposures",
    "stretch",
    "date",
    "orientation",
    "decimal",
    "date_order",
    "total_rows",
    "encoding",
    "no_deposits",
)
ESTIMATING = ("estimate", "balance")
_SIDE_TABLES = ("losses", "assets")
_SHEETS_LEFT = ": sheets not used: "


class Files(Revising, Telling):
    """Uploads, and how to read them."""

    def __init__(self, offer: Offer) -> None:
        super().__init__(offer)
        self.tables = Tables()
        self._figures: Figures = {}
        self._stand_in: tuple[str, ...] = ()
        self._read: Inputs | None = None

    def _on_upload(self, table: str, name: str, size: int, data: bytes) -> None:
        if size > MOST_BYTES:
            raise InputError(f"{name}: the app takes files of up to {MOST_BYTES // 10**6} MB. Use knockon run for it.")
        if table == "download":
            return self._open_download(Upload(name, data))
        self.tables.files.pop(table, None)
        if name:
            self.tables.files[table] = Upload(name, data)
        if table == "banks":  # what an opened scenario set, and no control shows, goes with its banks
            self.tables.options = {k: v for k, v in self.tables.options.items() if k in (*READING, *ESTIMATING)}
        return self.tables.refresh()

    def _on_choose_sheet(self, table: str, sheet: str) -> None:
        self.tables.sheets[table] = sheet
        self.tables.refresh()

    def _on_choose_column(self, field: str, position: str) -> None:
        table, _, name = field.partition(".")
        if (preview := self.tables.previews.get(table)) and position in ("", *map(str, range(len(preview.header)))):
            self.tables.choose_column(table, name, preview.header[int(position)] if position else "")
            self.tables.refresh()

    def _on_read_as(self, name: str, value: Any) -> None:
        if name in (*READING, *ESTIMATING):
            with blaming_controls():
                Inputs(**{name: value} if value else {})
            self.tables.options.pop(name, None)
            if value and value != Inputs.model_fields[name].default:
                self.tables.options[name] = value
            self.tables.refresh()

    def _on_load(self, _: int) -> None:
        tables, old = self.tables, self.case
        sides = {name: preview.file for name in _SIDE_TABLES if (preview := tables.used(name))}
        if not sides and "banks" not in tables.files:
            raise InputError("Choose a table of banks first: it needs a name and capital for each.")
        with blaming_controls():
            self._check_choices()
            read = self._inputs() if "banks" in tables.files else None
            inputs = old.inputs if read is None or self._is_edited_from(read) else read
            system = old.system if inputs is old.inputs else self._noted(build(inputs))
            figures, notes = self._side_figures(system)
        afresh = inputs is not old.inputs and any(old.values == each.values for each in self.offer.examples.values())
        given = {name: value for name, value in old.scenario.given().items() if name == "seed" or not afresh}
        if "losses" in figures and given.get("fail") == self._stand_in:
            del given["fail"]
        carried, lost = followed(Scenario(**with_figures(given, self._figures, figures)), system, {})
        system = replace(system, notes=tuple(dict.fromkeys([*system.notes, *notes])))
        case = replace(old, inputs=inputs, system=system, scenario=Scenario(), description="")
        case, refused = under(replace(case, side_tables=tuple(sides.values()) or old.side_tables), carried.given())

        said = [f"Loaded {counted(len(system), 'bank')} and {counted(system.exposures.nnz, 'claim')}."]
        said += [f"The table of {label(name).lower()} is applied." for name in sides]
        if edited := isinstance(old.inputs.banks, Written):
            replaced = "These tables replace the edited banks: Undo brings those back."
            said.append("The edits to the banks are kept." if inputs is old.inputs else replaced)
        kept = f"The shock and the rules are {'otherwise ' * bool(sides or lost or refused)}as they were."
        said.append("The example's shock and rules are put away." if afresh else kept)
        stand_in = self._stand_in
        if not case.scenario._strikes():
            lends = system.debts.any()
            bank = system.names[int(((system.debts if lends else system.total_assets) * system.can_fail).argmax())]
            why = "owes other banks most" if lends else "is the largest"
            said.append(f"As there is no shock yet, {quoted(bank)}, which {why}, is made to fail.")
            case, stand_in = replace(case, scenario=case.scenario.replace(fail=(bank,))), (bank,)
        if edited:
            self._open_undoably(case, "Tables loaded")
        else:
            self._open(case)
        self._figures, self._stand_in, self._read = figures, stand_in, read
        self._tell(" ".join(said), *lost, *refused)

    def _is_edited_from(self, read: Inputs) -> bool:
        """Whether the banks on show are an edit of these very tables. A file that is chosen again counts as new."""
        banks, before = self.case.inputs.banks, self._read
        if not (before and isinstance(banks, Written) and banks.origin is read.banks):
            return False
        return before.given() | {"seed": 0} == read.given() | {"seed": 0}

    def _check_choices(self) -> None:
        """No file is passed over, and no sheet is guessed."""
        if self.tables.options.get("estimate") and (given := self.tables.files.get("exposures")):
            raise InputError(
                f"{given}: these exposures would not be used. Remove them, or do not estimate from totals."
            )
        for table, preview in self.tables.previews.items():
            if preview.fault:
                raise preview.fault
            if not preview.is_read and (preview.found or table in self.tables.files):
                raise InputError(f"{preview.file}: under {label(table)}, choose one of {listed(preview.sheets, 12)}.")
            if table in ("exposures", "holdings") and "banks" not in self.tables.files:
                raise InputError(f"{preview.file}: choose the table of banks that goes with it.")

    def _inputs(self) -> Inputs:
        tables = self.tables
        estimating = bool(tables.options.get("estimate"))
        names = ("banks", "exposures", "holdings", *["known"] * estimating)
        files = {name: preview.file for name in names if (preview := tables.used(name))}
        options = {name: value for name, value in tables.options.items() if estimating or name != "balance"}
        seed = {name: value for name, value in self.case.scenario.given().items() if name == "seed"}
        return Inputs.pick(options | files | tables.reading(names).given() | seed)

    def _side_figures(self, system: BankingSystem) -> tuple[Figures, list[str]]:
        files = {name: preview.file for name in _SIDE_TABLES if (preview := self.tables.used(name))}
        log = ReadingLog()
        read = read_side_tables(system, Scenario.pick(files), self.tables.reading(files), log)
        return read.given(), log.notes

    def _noted(self, system: BankingSystem) -> BankingSystem:
        """With the right note on unused sheets: the reader does not know which hold side tables."""
        notes = [note for note in system.notes if _SHEETS_LEFT not in note]
        if banks := self.tables.used("banks"):
            used = {preview.sheet for preview in self.tables.previews.values() if preview.file == banks.file}
            if left := [sheet for sheet in banks.sheets if sheet not in used]:
                notes.append(f"{banks.file}{_SHEETS_LEFT}{listed(left)}.")
        return replace(system, notes=tuple(notes))

    def _open_download(self, file: Upload) -> None:
        with blaming_controls():
            found = opened(file)
            with found.setup.blamed():
                read = Case.of(found.setup.values, found.setup.description)
                system = replace(read.system, notes=(*read.system.notes, *found.carried))
                case = replace(read, system=system, side_tables=(file,)).with_code_of(self.case)
                self._open(case)
        self.tables, values = Tables(), found.setup.values
        self.tables.files = {name: values[name] for name in LAYOUTS if isinstance(values.get(name), Upload)}
        self.tables.sheets, self.tables.columns = dict(case.inputs.sheet), dict(case.inputs.column)
        self.tables.sheets |= {
            name: "" for name in ("losses", "assets", "known") if name not in values | case.inputs.sheet
        }
        shown = (*LAYOUTS, "sheet", "column", *Generation.model_fields)
        self.tables.options = {name: value for name, value in case.inputs.given().items() if name not in shown}
        self.tables.refresh()
        self._figures, self._stand_in = self._side_figures(system)[0], ()
        self._read = None
        with suppress(InputError):  # loading will say what is wrong
            self._read = self._inputs() if "banks" in self.tables.files else None
        said = f"Opened {file}."
        if found.results is not None:
            same = found.results == csv_bytes(self.case.final.banks)
            said += " Run again, it gives the results " + (
                "in the zip." if same else "shown here, which differ from the zip's."
            )
        if found.classes != (classes := classes_of(self.case)):
            said += f" It was saved under {found.classes or 'the standard banks'}, but a file brings no code or"
            said += f" parameters, so this run is under {classes or 'the standard banks'}."
        self._tell(said, *found.notes)
