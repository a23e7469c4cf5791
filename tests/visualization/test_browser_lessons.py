"""Finishing a lesson on a phone, and by keyboard alone."""

from browsing import figure, press
from playwright.sync_api import expect

from visualization.lessons import find_lesson

SMALLEST_TEXT = """page => Math.min(...[...page.querySelectorAll("p, button, label, .network text:not(.sign)")]
    .filter(node => node.getClientRects().length && node.textContent.trim())
    .map(node => parseFloat(getComputedStyle(node).fontSize) * (node.getScreenCTM ? node.getScreenCTM().a : 1)))"""


def test_on_a_phone_each_run_and_then_the_explanation_come_into_view(new_tab):
    page, words = new_tab(size=(390, 844)), find_lesson("clearing").words
    network, whole = page.locator("svg.network"), page.locator(".knockon")
    expect(page.get_by_role("button", name="Start the lessons")).to_be_in_viewport(ratio=1)
    press(page, "Learn")
    press(page, words.title)
    expect(page.locator(".question")).to_have_text(words.question)
    expect(page.get_by_role("button", name="Play")).to_be_disabled()
    expect(page.locator(".tray")).to_have_count(0)
    press(page, words.choices[0])
    page.get_by_label("Speed").select_option(label="Fast")
    page.locator(".run").first.scroll_into_view_if_needed()
    whole.evaluate("page => page.scrollTo(0, 0)")
    expect(network).not_to_be_in_viewport(ratio=1)

    page.locator(".run").first.click()
    expect(network).to_be_in_viewport(ratio=1)
    expect(page.get_by_role("status")).to_be_in_viewport()
    expect(page.locator(".run").first).to_contain_text("5 of 6 fail")
    assert whole.evaluate(SMALLEST_TEXT) >= 10
    expect(page.locator(".onward")).to_be_in_viewport(ratio=1)
    expect(page.locator(".explanation")).to_have_count(0)
    press(page, "Run: Clearing")
    expect(page.locator(".explanation")).to_be_in_viewport(ratio=1)
    expect(page.locator(".verdict")).to_have_text(f"You predicted “{words.choices[0]}”. The answer: {words.answer}.")

    press(page, "Try the slider")
    expect(network).to_be_in_viewport(ratio=1)
    expect(page.locator(".feel input")).to_be_in_viewport(ratio=1)
    for hole, failed in (("0.28", "1 of 6"), ("0.29", "2 of 6")):
        page.locator(".feel input").fill(hole)
        expect(figure(page, "Failed")).to_have_text(failed)
    assert whole.evaluate("page => page.scrollWidth") == 390
    press(page, "Next lesson")
    expect(page.get_by_role("heading", name="The fire-sale spiral")).to_be_in_viewport(ratio=1)


def test_the_keyboard_alone_places_the_capital_and_finishes_the_lesson(new_tab):
    page = new_tab()
    keys = page.keyboard

    def tab_to(name, role="button"):
        target = page.get_by_role(role, name=name, exact=True)
        expect(target).to_be_enabled()
        for _ in range(25):
            if target.evaluate("node => node === document.activeElement"):
                return
            keys.press("Tab")
        raise AssertionError(f"Tab does not lead to {name}")

    def enter(then_focused):
        keys.press("Enter")
        expect(then_focused).to_be_focused()

    def watch(then_focused):
        enter(page.locator(".play"))
        tab_to("To the end")
        enter(then_focused)

    tab_to("Learn")
    keys.press("Enter")
    tab_to("Targeted capital")
    enter(page.get_by_role("button", name="Targeted capital"))
    expect(figure(page, "Price")).to_have_count(0)  # no price can move in this lesson
    tab_to("All in Elm, the largest")
    enter(page.locator(".run").first)
    watch(page.get_by_label("New capital for Birch"))

    tab_to("New capital for Elm", "slider")
    keys.press("End")
    expect(page.locator(".placing")).to_contain_text("0 left")
    expect(page.get_by_label("New capital for Elm")).to_be_focused()
    tab_to("Run: Your plan")
    watch(page.get_by_role("button", name="Run: The computed rescue"))
    watch(page.locator(".explanation"))
    expect(page.locator(".plans tr").last).to_have_text("Banks that fail41")

    tab_to("Try the slider")
    enter(page.get_by_label("New capital for Birch"))
    keys.press("End")
    expect(page.locator(".plans tr").last).to_have_text("Banks that fail11")
    expect(page.get_by_label("New capital for Elm")).to_have_value("0")
    tab_to("Next lesson")
    enter(page.get_by_role("heading", name="A bank run"))
