"""What a user does in the app, for the browser tests."""

from pathlib import Path

from playwright.sync_api import expect

from abm.io.scenario_file import read_setup
from model_runs.examples import example


def choose_example(page, name):
    press(page, "Banks")
    page.get_by_label("Example", exact=True).select_option(name)
    expect(page.locator(".about")).to_contain_text(read_setup(example(name)).description)
    press(page, "Shock")
    expect(page.get_by_label("Trigger", exact=True)).to_be_visible()


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def figure(page, name):
    return page.locator(f"[data-figure={name}]")


def upload(page, table, name, text):
    page.get_by_label(f"{table} file", exact=True).set_input_files(
        {"name": name, "mimeType": "text/csv", "buffer": text.encode()}
    )
    expect(page.locator(f"[data-table={table.lower()}]")).to_have_text(name)


def download(page, label):
    with page.expect_download() as started_download:
        press(page, label)
    file = started_download.value
    file.save_as(Path.cwd() / file.suggested_filename)
    return file.suggested_filename
