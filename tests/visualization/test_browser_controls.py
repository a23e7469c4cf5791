"""Sliders and the keyboard, in Chromium."""

from browsing import figure, press
from playwright.sync_api import expect


def test_a_slider_moves_the_outcome_while_it_is_held_and_builds_no_queue(new_tab):
    page = new_tab()
    press(page, "Rules")
    slider, box = page.get_by_label("Loss given default slider"), page.get_by_label("Loss given default", exact=True)
    track = slider.bounding_box()
    page.mouse.move(track["x"] + track["width"] - 5, middle := track["y"] + track["height"] / 2)
    page.mouse.down()
    page.mouse.move(track["x"], middle, steps=10)
    expect(figure(page, "Failed")).to_have_text("1 of 6")
    expect(page.locator(".head")).to_contain_text("No channel can carry a loss")
    page.mouse.up()

    # Of a hundred moves in one instant, the first and the last are run.
    page.evaluate("""() => {
        const slider = document.querySelector('[aria-label="Loss given default slider"]');
        window.seen = new Set();
        const failed = () => document.querySelector("[data-figure=Failed]").textContent;
        const changes = { subtree: true, childList: true, characterData: true };
        new MutationObserver(() => seen.add(failed())).observe(document.querySelector(".head"), changes);
        for (let k = 1; k <= 100; k++) Object.assign(slider, { value: k / 100 }).dispatchEvent(new Event("input"));
    }""")
    expect(figure(page, "Failed")).to_have_text("5 of 6")
    assert set(page.evaluate("[...seen]")) <= {"1 of 6", "5 of 6"}

    box.fill("31%")
    box.press("Enter")
    expect(figure(page, "Failed")).to_have_text("2 of 6")
    expect(box).to_have_value("0.31")
    expect(box).to_be_focused()
    slider.press("ArrowLeft")
    expect(figure(page, "Failed")).to_have_text("1 of 6")


def test_the_frame_works_by_keyboard_and_focus_is_kept(new_tab):
    page = new_tab()

    def button(name):
        return page.get_by_role("button", name=name, exact=True)

    button("To the end").press("Enter")
    expect(figure(page, "Failed")).to_have_text("5 of 6")
    expect(button("To the end")).to_be_focused()
    button("Pin this run").press(" ")
    expect(button("Unpin")).to_be_focused()

    birch = page.locator(".bank[data-name=Birch]")
    birch.press(" ")
    expect(page.locator(".bank-panel h2")).to_have_text("Birch")
    expect(birch).to_be_focused()

    button("Rules").press("Enter")
    page.get_by_label("Loss given default", exact=True).fill("lots")
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text('Loss given default: "lots" is not a number.')
    button("Dismiss").press("Enter")
    expect(page.get_by_role("alert")).to_have_count(0)
    expect(page.get_by_label("Loss given default", exact=True)).to_be_focused()

    button("Explore").press("Enter")
    page.locator(".heat-map [data-action]").first.press("Enter")
    expect(button("Watch")).to_be_focused()
