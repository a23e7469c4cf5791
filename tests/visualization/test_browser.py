"""The app in Chromium. Every test also fails on a console error, a failed request or a request to anywhere else."""

import http.client
import json
import zipfile
from pathlib import Path

from browsing import download, figure, press, upload
from playwright.sync_api import expect

from visualization.text.words import amount

NASTY, VUE = "<img src=x onerror=alert(1)>", "{{1+1}}"
BANKS = f"bank,capital,total_assets\n{NASTY},5,100\n{VUE},4,50\nSafe,30,80\n"
EXPOSURES = f"lender,borrower,amount\n{VUE},{NASTY},10\nSafe,{VUE},6\n"


def test_a_cascade_played_to_its_end_matches_knockon_run(new_tab, knockon):
    page = new_tab("cifuentes")
    page.get_by_label("Speed").select_option(label="Fast")
    press(page, "Play")
    expect(page.get_by_role("status")).to_contain_text("the cascade has settled")

    ran = json.loads(knockon("run cifuentes --json").stdout)
    expect(figure(page, "Failed")).to_have_text(f"{ran['defaults']} of {ran['banks']}")
    expect(figure(page, "Losses")).to_have_text(amount(ran["loss_shock"] + ran["loss_credit"] + ran["loss_market"]))
    expect(figure(page, "Price")).to_have_text(f"{ran['prices']['illiquid']:.3f}")
    expect(page.locator(".bank title")).to_contain_text(
        [f"{bank['bank']}: failed, equity {amount(bank['equity'])}" for bank in ran["tables"]["banks"]]
    )

    for row in ran["tables"]["rounds"]:
        page.get_by_label("Round", exact=True).fill(str(row["round"]))
        expect(page.get_by_role("status")).to_contain_text(f"Round {row['round']}.")
        expect(page.locator("[data-state=failed]")).to_have_count(row["defaults"])
        assert page.locator(".sentence").evaluate("box => box.scrollHeight <= box.clientHeight")
    for part in (".network", ".sentence", ".transport"):
        expect(page.locator(part)).to_be_in_viewport(ratio=0.99)


def test_a_bad_upload_is_explained_and_a_good_one_runs_with_its_names_as_text(new_tab, knockon):
    page = new_tab("cifuentes")
    press(page, "Files")
    assert download(page, "Scenario") == "scenario.toml"
    press(page, "Upload tables")
    upload(page, "Banks", f"{VUE}.csv", BANKS)
    upload(page, "Exposures", "loans.csv", f"{EXPOSURES}Safe,<b>{VUE}</b>,1\n")
    press(page, "Load the tables")
    expect(page.get_by_role("alert")).to_contain_text(f'loans.csv, line 4: borrower "<b>{VUE}</b>" is not in {VUE}.csv')
    expect(page.locator(".about")).to_contain_text("The ten identical")

    upload(page, "Exposures", "mended.csv", EXPOSURES)
    press(page, "Load the tables")
    expect(page.locator(".bank")).to_have_count(3)
    expect(page.get_by_role("alert")).to_have_count(0)
    press(page, "To the end")
    expect(figure(page, "Failed")).to_have_text("2 of 3")

    assert download(page, "Results") == "results.zip"
    with zipfile.ZipFile(download(page, "Scenario")) as archive:
        archive.extractall("again")
    knockon("run again/scenario.toml --out out")
    assert zipfile.Path("results.zip", "banks.csv").read_bytes() == Path("out/banks.csv").read_bytes()

    page.get_by_label("Round", exact=True).fill("1")
    expect(page.get_by_role("status")).to_contain_text(f"{VUE} writes off 10 on loans to {NASTY}.")
    expect(page.locator(".link.credit title")).to_have_text(f"Bank {VUE} writes off 10 on {NASTY}")
    page.locator(".bank").nth(1).click()
    expect(page.locator(".bank-panel h2")).to_have_text(f"Bank {VUE}")
    expect(page.locator(".bank-panel li").first).to_contain_text(f"{NASTY} is made to fail")
    press(page, "Shock")
    expect(page.get_by_label("Trigger").locator("option")).to_have_text(["none", NASTY, VUE, "Safe"])
    assert page.locator(".knockon img").count() == 0
    press(page, "Explore")
    expect(page.locator(".ranking td:first-child")).to_have_text([NASTY, VUE, "Safe"])
    assert page.locator(".knockon img").count() == 0


def test_controls_pin_and_explore_change_one_tab_and_leave_another_alone(new_tab):
    other, page = new_tab("cifuentes"), new_tab("cifuentes")
    press(page, "Pin this run")
    press(page, "Rules")
    floor = page.get_by_label("Price floor", exact=True)
    floor.fill("7")
    floor.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("above 0, at most 1")
    expect(floor).to_have_value("0.5")
    page.get_by_label("Price floor slider").fill("1")
    expect(page.locator(".head")).to_contain_text("Price floor 0.5 → 1")
    expect(figure(page, "Failed")).to_have_text("1 of 10")
    expect(page.locator(".head")).to_contain_text("pinned: 10 of 10")

    page.locator("[data-name=B05]").click()
    press(page, "Make it the trigger")
    expect(page.locator("[data-state=failed]")).to_have_attribute("data-name", "B05")

    press(page, "Explore")
    page.get_by_label("Across").select_option("price_floor")
    page.get_by_label("Up", exact=True).select_option("links")
    cell = page.get_by_title("Price floor 0.5, Borrowers per bank 2", exact=True)
    promised = cell.inner_text()
    cell.click()
    press(page, "To the end")
    expect(page.get_by_role("status")).to_contain_text(f"settled. {promised} of 10 banks failed")

    other.bring_to_front()
    press(other, "Step")
    expect(other.get_by_role("status")).to_contain_text("Round 0. The shock costs B01")
    expect(other.locator(".head")).not_to_contain_text("pinned")


def get(server, path, **headers):
    connection = http.client.HTTPConnection(server.address.removeprefix("http://"), timeout=60)
    try:
        connection.request("GET", path, headers=headers)
        return connection.getresponse().status
    finally:
        connection.close()


def test_the_server_is_on_loopback_and_asks_nobody_for_a_missing_asset(server):
    assert server.address.startswith("http://127.0.0.1:")
    assert get(server, "/_solara/cdn/requirejs@2.3.6/require.js") == 200
    assert get(server, "/_solara/cdn/no-such-package@1.0.0/missing.js") == 404
    assert server.calls.read_text() == ""


def test_pages_of_other_sites_are_turned_away(server):
    upgrade = {"Connection": "Upgrade", "Upgrade": "websocket", "Sec-WebSocket-Version": "13"}
    upgrade["Sec-WebSocket-Key"] = "a25vY2tvbiB0ZXN0IGtleQ=="
    channel = "/jupyter/api/kernels/1/channels?session_id=1"
    assert get(server, channel, Origin=server.address, **upgrade) == 101
    assert get(server, channel, Origin="http://other.invalid", **upgrade) == 403
    assert get(server, "/", Host="other.invalid") == 403


def test_a_port_in_use_and_a_bad_scenario_are_errors_on_the_command_line(server, knockon):
    assert (
        "--port: cannot listen on 127.0.0.1" in knockon(f"app --port {server.address.split(':')[2]}", status=2).stderr
    )
    assert '--fail: bank "Aldr" is not in' in knockon("app dominoes --fail Aldr", status=2).stderr
