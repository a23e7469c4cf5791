"""Editing, links and reloading, in a browser."""

import re

from browsing import figure, press, upload
from playwright.sync_api import expect


def enter(page, label, text):
    field = page.get_by_label(label, exact=True)
    field.fill(text)
    field.press("Enter")


def bank(page, name):
    return page.locator(f"svg.network .bank[data-name={name}]")


def middle(page, name):
    return bank(page, name).evaluate(
        "g => { const p = new DOMPoint(+g.dataset.x, +g.dataset.y).matrixTransform(g.ownerSVGElement.getScreenCTM());"
        "return [p.x, p.y]; }"
    )


def copied_link(page):
    press(page, "Copy link")
    expect(page.locator(".address")).to_contain_text("Link copied.")
    return page.get_by_label("Link to this screen").input_value()


def test_a_system_is_edited_dragged_undone_and_passed_on_as_a_link(new_tab):
    page = new_tab()
    press(page, "Edit banks")
    page.get_by_label("Bank to edit").select_option("Birch")
    expect(page.get_by_label("Capital", exact=True)).to_have_value("6")
    enter(page, "Capital", "lots")
    expect(page.get_by_role("alert")).to_contain_text('Capital: "lots" is not a number.')
    expect(page.get_by_label("Capital", exact=True)).to_have_value("6")
    enter(page, "Capital", "20,5")  # above its loan of 20 to Alder
    expect(figure(page, "Failed")).to_have_text("1 of 6")
    expect(page.get_by_label("Deposits", exact=True)).to_have_value("46.5")
    expect(page.get_by_label("Capital", exact=True)).to_be_focused()
    press(page, "Undo")
    expect(figure(page, "Failed")).to_have_text("5 of 6")
    press(page, "Redo")
    expect(figure(page, "Failed")).to_have_text("1 of 6")
    enter(page, "Name", "Oak")
    expect(bank(page, "Oak")).to_be_visible()

    x, y = middle(page, "Cedar")
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x, -500, steps=4)
    page.mouse.up()
    expect(bank(page, "Cedar")).to_have_attribute("data-y", re.compile(r"^16\b"))  # the edge of the frame
    bank(page, "Cedar").focus()
    for _ in range(3):
        page.keyboard.press("ArrowDown")
    expect(bank(page, "Cedar")).to_have_attribute("data-y", re.compile(r"^46\b"))
    expect(page.get_by_label("Name", exact=True)).to_have_value("Oak")

    link = copied_link(page)
    expect(page).to_have_url(link)
    other = new_tab(address=link, fresh=True)
    expect(figure(other, "Failed")).to_have_text("1 of 6")
    expect(bank(other, "Oak")).to_be_visible()
    expect(bank(other, "Cedar")).to_have_attribute("data-y", re.compile(r"^46\b"))
    other.goto(link[:-9])
    expect(other.get_by_role("alert")).to_contain_text("cut short")
    expect(bank(other, "Birch")).to_be_visible()

    for _ in ("arrow keys", "drag", "name"):
        page.go_back()
    expect(bank(page, "Birch")).to_be_visible()
    page.go_forward()
    expect(bank(page, "Oak")).to_be_visible()


def test_an_upload_survives_a_reload_and_reaches_no_other_tab(new_tab):
    page = new_tab()
    press(page, "Data")
    upload(page, "Banks", "own.csv", "bank,capital,total_assets\nSecretia,4,90\nHushbank,8,80\n")
    press(page, "Load the tables")
    expect(bank(page, "Secretia")).to_be_visible()
    press(page, "Edit banks")
    enter(page, "Name", "Renamed")
    expect(bank(page, "Renamed")).to_be_visible()
    page.reload()
    press(page, "Undo")
    expect(bank(page, "Secretia")).to_be_visible()
    link = copied_link(page)
    expect(page.locator(".address")).to_contain_text("your data never goes into an address")

    with page.expect_popup() as popup:  # like a duplicated tab, it starts with a copy of the storage
        page.evaluate("link => window.open(link)", link)
    expect(popup.value.get_by_role("alert")).to_contain_text("stayed in the tab where it was made")
    expect(bank(popup.value, "Alder")).to_be_visible()
    press(page, "Data")
    expect(page.locator("[data-table=banks]")).to_have_text("own.csv")
