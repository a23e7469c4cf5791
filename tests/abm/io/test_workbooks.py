"""Formats, merges, formulas and hidden parts change what a workbook's values mean."""

import datetime
import zipfile
from pathlib import Path

import openpyxl
import pytest

import abm

BANKS = [["bank", "capital"], ["A", 8], ["B", 6], ["C", 5]]
CLAIMS = [["lender", "borrower", "amount"], ["B", "A", 20], ["C", "B", 15]]
pytestmark = pytest.mark.usefixtures("write")


def book(merge=(), edit=None, replace=(), **sheets):
    """A cell is a value, or a value and its format. ``merge`` is for the first sheet, ``replace`` for the XML."""
    made = openpyxl.Workbook()
    made.remove(made.active)
    for title, rows in sheets.items():
        sheet = made.create_sheet(title)
        for r, row in enumerate(rows, 1):
            for c, cell in enumerate(row, 1):
                value, code = cell if isinstance(cell, tuple) else (cell, None)
                sheet.cell(r, c, value)
                if code:
                    sheet.cell(r, c).number_format = code
    for cells in merge:
        made.worksheets[0].merge_cells(cells)
    if edit:
        edit(made)
    made.save("made.xlsx")
    with zipfile.ZipFile("made.xlsx") as source, zipfile.ZipFile("book.xlsx", "w") as target:
        for name in source.namelist():
            xml = source.read(name).decode().replace("<v />", "<v></v>").replace("<v/>", "<v></v>")
            for old, new in replace:
                xml = xml.replace(old, new)
            target.writestr(name, xml)
    return "book.xlsx"


def beside(rows, *column):
    return [[*row, cell] for row, cell in zip(rows, column, strict=True)]


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("LGD (%)", (0.45, "0%")),
        ("lgd", (0.45, "0.00%")),
        ("LGD (%)", 45),
        ("LGD (%)", (45, '0"%"')),
        ("lgd", (45, "0.0\\%")),
        ("LGD in percent", (0.45, "0.0%;[Red]-0.0%")),
        ("lgd", (0.45, "0.00_%")),
    ],
)
def test_a_share_is_what_its_cell_shows(header, cell):
    system = abm.load(book(banks=beside(BANKS, header, cell, (0.2, "0%"), "30%")))
    assert list(system.details["lgd"]) == [0.45, 0.2, 0.3]


@pytest.mark.parametrize(
    ("header", "first", "second", "message"),
    [
        ("capital", 8, (0.08, "0%"), "row 3: capital is formatted as a percentage"),
        ("capital", (8, "[$€-407] 0"), (6, '"$"0'), "mixes currencies"),
        ("capital", (8, "0 [$CHF]"), (6, "£0"), "mixes currencies"),
        ("capital (USD)", (8, '0 "€"'), 6, "is in EUR, but .* is in USD"),
        ("capital", (8, '0 "m"'), (6, '0 "bn"'), "is in billions, but .* is in millions"),
        ("capital (EUR m)", (8e6, "#,##0,,"), 6, "is in millions, but .* is in single units"),
        ("capital", 8, "#DIV/0!", 'row 3: capital "#DIV/0!"'),
    ],
)
def test_cells_that_are_not_amounts_in_one_unit_are_refused(header, first, second, message):
    with pytest.raises(abm.InputError, match=message):
        abm.load(book(banks=[["bank", header], ["A", first], ["B", second]]))


def test_a_format_that_scales_leaves_the_stored_number():
    banks = [BANKS[0], ["A", (8e6, '0.0,,"m"')], ["B", (6000, '[$-409]#,##0,"k"')]]
    with pytest.warns(abm.DataWarning, match="as they are stored"):
        assert list(abm.load(book(banks=banks)).capital) == [8e6, 6000]


@pytest.mark.parametrize("saved", ["", "0"])
def test_an_uncalculated_formula_is_refused_by_its_cell(saved):
    claims = [CLAIMS[0], ["B", "A", "=12+8"]]
    with pytest.raises(abm.InputError, match="cell C2: a formula with no saved value"):
        abm.load(book(banks=BANKS, exposures=claims, replace=[("<v></v>", f"<v>{saved}</v>")]))


def test_a_calculated_formula_is_its_value_even_if_zero():
    saved = [("<v></v>", "<v>0</v>"), ('fullCalcOnLoad="1"', "")]
    assert list(abm.load(book(banks=[*BANKS, ["D", "=1-1"]], replace=saved)).capital) == [8, 6, 5, 0]


def test_a_saved_value_that_awaits_recalculation_is_pointed_out():
    with pytest.warns(abm.DataWarning, match="B5 may be out of date"):
        assert abm.load(book(banks=[*BANKS, ["D", "=1+1"]], replace=[("<v></v>", "<v>2</v>")])).capital[3] == 2


def test_faults_outside_the_figures_do_no_harm():
    banks = [*beside(BANKS, "remark", "#REF!", "=1+1", None), ["Total", "=SUM(B2:B4)"]]
    assert list(abm.load(book(banks=banks)).capital) == [8, 6, 5]


@pytest.mark.parametrize("header", ["group", "lgd", "can_fail"])
def test_an_error_is_not_an_empty_cell(header):
    with pytest.raises(abm.InputError, match='row 3: .*"#N/A"'):
        abm.load(book(banks=beside(BANKS, header, None, "#N/A", None)))


def test_a_merged_value_holds_for_every_row():
    banks = beside(beside(BANKS, "lgd (%)", (0.2, "0%"), None, None), "can_fail", False, None, None)
    details = abm.load(book(["C2:C4", "D2:D3"], banks=banks)).details
    assert (list(details["lgd"]), list(details["can_fail"])) == ([0.2] * 3, [False, False, True])


def test_a_merged_lender_and_a_merged_amount():
    claims = [CLAIMS[0], ["C", "A", 20], [None, "B", 15]]
    assert list(abm.load(book(["A2:A3"], exposures=claims, banks=BANKS)).claims) == [0, 0, 35]
    with pytest.raises(abm.InputError, match="row 3: amount is in a merged cell"):
        abm.load(book(["A2:A3", "C2:C3"], exposures=claims, banks=BANKS))


def test_merged_titles_headers_and_double_rows():
    banks = [
        ["Returns"],
        ["bank", "Balance sheet", None, "Risk"],
        [None, "capital", "total assets", "pd", "lgd"],
        ["A", 8, 100, 0.1],
        [],
        ["B", 6, 80, 0.2, 0.3],
        ["Source: returns"],
    ]
    system = abm.load(book(["A1:E1", "A2:A3", "B2:C2", "D2:E2", "D4:E4", "A4:A5", "B4:B5", "A7:E7"], banks=banks))
    assert (list(system.total_assets), list(system.details["lgd"])) == ([100, 80], [0.1, 0.3])


@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
def test_a_hidden_sheet_gives_way_to_a_visible_one(state):
    def hide(made):
        made["exposures"].sheet_state = state

    old = [CLAIMS[0], ["B", "A", 1]]
    assert list(abm.load(book(edit=hide, banks=BANKS, exposures=old, Q4=CLAIMS)).claims) == [0, 20, 15]
    with pytest.warns(abm.DataWarning, match="is hidden, but it is read"):
        assert list(abm.load("book.xlsx", sheet={"exposures": "exposures"}).claims) == [0, 1, 0]
    assert list(abm.load(book(edit=hide, banks=BANKS, exposures=old)).claims) == [0, 1, 0]
    with pytest.raises(abm.InputError, match='sheet={"exposures"'):
        abm.load(book(edit=hide, banks=BANKS, exposures=old, Q4=[[None, "A", "B"], ["A", 0, 1], ["B", 2, 0]]))


def test_hidden_rows_and_columns_are_read_and_named():
    def hide(made):
        made["banks"].row_dimensions[3].hidden = made["banks"].column_dimensions["B"].hidden = True

    system = abm.load(book(edit=hide, banks=BANKS))
    assert list(system.capital) == [8, 6, 5]
    assert all(part in " ".join(system.notes) for part in ("1 row (3)", "1 column (B)"))


def test_dates_as_dates_and_as_numbers():
    banks = beside(BANKS, "date", datetime.date(2024, 3, 31), 45382, 20240331)
    assert {date: len(system) for date, system in abm.load_series(book(banks=banks)).items()} == {"2024-03-31": 3}


@pytest.mark.parametrize("cell", ["D300000", "XFD9"])
def test_a_stray_far_cell_is_passed_over(cell):
    def stray(made):
        made["banks"][cell] = "x"

    assert list(abm.load(book(edit=stray, banks=BANKS)).capital) == [8, 6, 5]


def test_a_table_away_from_the_corner_keeps_its_formats():
    banks = [[], [], *([None, None, *row] for row in beside(BANKS, "lgd (%)", (0.45, "0%"), 20, 30))]
    assert list(abm.load(book(banks=banks)).details["lgd"]) == [0.45, 0.2, 0.3]


def test_other_kinds_of_workbook_say_what_is_not_checked():
    cell = '<table:table-cell office:value-type="string" office:string-value="{}"/>'
    rows = "".join(f"<table:table-row>{''.join(map(cell.format, row))}</table:table-row>" for row in BANKS)
    with zipfile.ZipFile(Path("book.ods"), "w") as file:
        file.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        file.writestr("META-INF/manifest.xml", "<manifest/>")
        file.writestr("content.xml", f'<content><table:table table:name="banks">{rows}</table:table></content>')
    with pytest.warns(abm.DataWarning, match="number formats.*are not checked"):
        assert list(abm.load("book.ods").capital) == [8, 6, 5]
