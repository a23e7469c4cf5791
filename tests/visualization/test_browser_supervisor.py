"""A supervisor's morning in Chromium."""

from pathlib import Path

from browsing import download, figure, press
from playwright.sync_api import expect
from supervising import workbook


def test_from_an_uploaded_workbook_to_a_rescue_and_a_report(new_tab, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = new_tab()
    press(page, "Data")
    page.get_by_label("Banks file").set_input_files({"name": "returns.xlsx", "mimeType": "", "buffer": workbook()})
    for control, choice in {
        "Banks: sheet": "Q4",
        "Banks: Bank": "Institution",
        "Banks: Capital": "CET1",
        "Exposures: sheet": "Loans",
        "Exposures: Lender": "From",
        "Exposures: Borrower": "To",
        "Exposures: Amount": "EUR",
        "Stress losses: sheet": "Adverse",
        "Stress losses: Bank": "Institution",
        "Stress losses: Loss": "Impairment",
    }.items():
        page.get_by_label(control, exact=True).select_option(label=choice)
        expect(page.locator(f'.set [aria-label="{control}"]')).to_be_visible()
    expect(page.locator(".table-banks .preview tr").first).to_have_text("BankTotal assetsCapital")
    press(page, "Load the tables")
    expect(page.locator(".told")).to_contain_text("3 banks and 2 claims. The table of stress losses is applied.")

    press(page, "Analyse")
    press(page, "Rescue")
    expect(page.get_by_label("Budget")).to_be_visible()
    press(page, "Run")
    # North's loss of 7 is 2 above its capital, and paying that in is cheaper than the 6 that South would need.
    expect(page.get_by_role("region", name="Who gets the capital").locator("tr").nth(1)).to_contain_text("North2")
    expect(page.get_by_role("button", name="Run", exact=True)).to_be_focused()
    assert download(page, "Download") == "rescue.zip"
    press(page, "Watch the rescue")
    expect(figure(page, "Failed")).to_have_text("0 of 3")

    press(page, "Analyse")
    expect(page.locator(".stale")).to_contain_text("The banks have changed")
    press(page, "Go back to what was asked")
    expect(page.locator(".stale")).to_have_count(0)
    press(page, "Report")
    page.get_by_label("Title").fill("<b>Fourth quarter</b>")
    press(page, "Run")
    report = Path(download(page, "Download the report")).read_text(encoding="utf-8")
    for said in ("&lt;b&gt;Fourth quarter", "returns.xlsx (SHA-256", "3 banks"):
        assert said in report

    press(page, "Data")
    page.get_by_label("Open a download file").set_input_files("rescue.zip")
    expect(page.locator(".told")).to_contain_text("Opened rescue.zip.")
