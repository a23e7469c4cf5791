"""A supervisor's workbook, with headers and sheet titles that the reader does not know.

Worked by hand: North's failure costs South 10 against capital of 4, and South's then costs West 6 against 5. With 6
more in South, nobody follows North.
"""

import io

import pandas as pd

SHEETS = {
    "Q4": {"Institution": ["North", "South", "West"], "Total assets": [100, 50, 80], "CET1": [5, 4, 5]},
    "Loans": {"From": ["South", "West"], "To": ["North", "South"], "EUR": [10, 6]},
    "Adverse": {"Institution": ["North"], "Impairment": [7]},
}
CHOICES = {
    "banks": ("Q4", {"bank": "Institution", "capital": "CET1"}),
    "exposures": ("Loans", {"lender": "From", "borrower": "To", "amount": "EUR"}),
    "losses": ("Adverse", {"bank": "Institution", "loss": "Impairment"}),
}


def workbook(sheets=SHEETS):
    buffer = io.BytesIO()
    with pd.ExcelWriter(buffer) as writer:
        for title, columns in sheets.items():
            pd.DataFrame(columns).to_excel(writer, sheet_name=title, index=False)
    return buffer.getvalue()


def send(session, table, content, name=None):
    data = content.encode() if isinstance(content, str) else content
    session.do("upload", table, name or f"{table}.csv", len(data), data)


def choose(session, table, sheet=None, columns=None):
    if sheet is not None:
        session.do("choose_sheet", table, sheet)
    for field, header in (columns or {}).items():
        session.do("choose_column", f"{table}.{field}", str(session.tables.previews[table].header.index(header)))


def load(session, **tables):
    for table, content in tables.items():
        send(session, table, content)
    session.do("load", 0)
    assert session.problems == []
    return session.case
