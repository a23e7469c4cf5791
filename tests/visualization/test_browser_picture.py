"""The network's labels as Chromium sets them, and the table of banks by keyboard."""

from itertools import combinations

from browsing import press
from playwright.sync_api import expect

BOXES = "labels => labels.map(label => label.getBoundingClientRect().toJSON())"


def overlap(a, b):
    """By more than the blank that a line of text has above and below it."""
    across, down = (min(a[far], b[far]) - max(a[near], b[near]) for near, far in (("left", "right"), ("top", "bottom")))
    return across > 0 and down > 2


def test_labels_keep_apart_and_a_bank_is_found_in_the_table_by_keyboard(new_tab):
    page = new_tab("cifuentes")
    page.get_by_label("Round", exact=True).press("End")
    expect(page.locator(".round")).to_have_count(11)  # one is the legend's
    for width, height in ((390, 844), (1280, 720)):
        page.set_viewport_size({"width": width, "height": height})
        expect(page.locator(".labels .name:visible")).to_have_count(10)
        boxes = page.locator(".labels text:visible").evaluate_all(BOXES)
        assert not any(overlap(*pair) for pair in combinations(boxes, 2))

    press(page, "Table")
    names = page.locator(".bank-table td:first-child")
    by_name = page.get_by_role("button", name="Bank", exact=True)
    by_name.press("Enter")
    page.keyboard.press("Enter")
    expect(names.first).to_have_text("B10")
    expect(by_name).to_be_focused()
    page.get_by_label("Find a bank").press_sequentially("b05", delay=30)
    expect(names).to_have_text(["B05"])
    expect(page.get_by_label("Find a bank")).to_have_value("b05")
    names.get_by_role("button").press("Enter")
    expect(page.locator(".bank-panel h2")).to_have_text("B05")
    press(page, "Holdings")
    expect(page.locator(".network")).to_have_attribute("aria-label", "The banks and their holdings")


def test_on_a_phone_a_tapped_bank_comes_into_view_and_a_figure_fits(new_tab):
    page = new_tab(size=(390, 700), fresh=True)
    page.locator(".bank[data-name=Fir]").click()
    expect(page.locator(".bank-panel table").first).to_be_in_viewport()
    press(page, "Analyse")
    press(page, "Run")
    expect(page.locator(".answer img")).to_be_visible()
    box = page.locator(".answer img").bounding_box()
    assert box["x"] + box["width"] <= 390
