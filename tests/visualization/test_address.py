"""Links, the history, and the sessions that outlive a reload."""

import base64
import json
import zlib
from dataclasses import replace
from functools import cache

import pytest
from supervising import load

import abm
from abm.actors import Actors
from abm.io.files import Upload
from abm.io.scenario_file import read_setup
from model_runs.examples import example
from visualization.app.addresses.tabs import Tabs
from visualization.app.case import Case
from visualization.app.session import Session
from visualization.app.state import Offer

BANKS = "bank,capital,total_assets\nSecretia,4321,98765\nHushbank,8765,87654\n"
HOLDINGS = "bank,asset,amount\nSecretia,hiddenbond,5432\n"
SECRETS = ("Secretia", "Hushbank", "hiddenbond", "4321", "8765", "5432", ".csv")


@cache
def offer():
    names = ("dominoes", "cifuentes", "bank-run", "fire-sale", "scale-free")
    examples = {name: Case.of(read_setup(example(name)).values, name) for name in names}
    return Offer(examples["dominoes"], examples)


def after(*actions, start=None):
    session = Session(replace(offer(), start=start) if start else offer())
    for action in actions:
        session.do(*action)
        assert session.problems == []
    return session


def held(address):
    return zlib.decompress(base64.urlsafe_b64decode(address[2:] + "==")).decode()


def address_of(content):
    text = content if isinstance(content, str) else json.dumps(content)
    return "1." + base64.urlsafe_b64encode(zlib.compress(text.encode())).decode()


def holds_no_secret(session):
    link = json.loads(held(session.address))
    link["case"] |= {label: "" for label in ("kept", "start") if label in link["case"]}
    return not any(secret in json.dumps(link) for secret in SECRETS)


@pytest.mark.parametrize(
    "actions",
    [
        [("set", "lgd", "0,31"), ("set", "trigger", "Birch"), ("move", 2, 50, 60), ("seek", 1)],
        [("set", "example", "cifuentes"), ("set", "links", "5"), ("set", "seed", str(2**62 + 1))],
        [("set", "example", "fire-sale"), ("set", "price_shock.mortgages", "0.02"), ("set", "seed", "3")],
        [("set", "example", "bank-run"), ("rename", 0, "<b>Ünï, 007"), ("add_bank", 0), ("lend", 0, "1.1")],
        [("set", "example", "cifuentes"), ("set_line", "capital", "2"), ("set", "seed", "4"), ("go", "Data")],
        [("open_lesson", 2), ("open_run", 0), ("set", "lgd", "0.5")],
    ],
)
def test_a_link_opens_the_same_screen_in_another_session(actions):
    made = after(*actions)
    opened = after(("follow", made.address))
    assert (made.left_out, opened.address) == ("", made.address)
    assert opened.case.final.banks.equals(made.case.final.banks)
    assert (opened.page, opened.watch.shown) == (made.page, made.watch.shown)
    assert (opened.watch.placement.centres == made.watch.placement.centres).all()


def test_a_link_holds_a_lesson_and_its_slider_but_no_prediction():
    made = after(("open_lesson", 0), ("predict", 0), ("slide_lesson", 0, "0.4"))
    opened = after(("open_lesson", 3), ("follow", made.address))
    assert (opened.page, opened.course.number, opened.course.slid, opened.course.prediction) == ("Learn", 0, 0.4, None)


def test_a_slider_is_one_step_of_the_history_and_playing_is_none():
    session = after(*[("set", "lgd", str(k / 20)) for k in range(10)], ("seek", 0), ("open_drawer", "Rules"))
    assert session.entries == 1
    session.do("set", "uniform_loss", "0.01")
    session.do("go", "Data")
    session.do("follow", "")
    assert (session.entries, session.page, session.case) == (3, "Watch", offer().start)


def test_uploaded_data_is_in_no_address_edited_or_not_and_back_still_finds_it():
    session = after()
    load(session, banks=BANKS, holdings=HOLDINGS)
    visited = {session.address: session.case}
    for action in (("set", "price_shock.hiddenbond", "0.1"), ("set_line", "capital", "4321.5"), ("add_bank", 0)):
        session.do(*action)
        assert holds_no_secret(session)
        assert "your data never goes into an address" in session.left_out
        visited[session.address] = session.case
    assert len(visited) == 4
    for address, case in visited.items():
        session.do("follow", address)
        assert (session.case.system, session.case.scenario) == (case.system, case.scenario)
    other = after()
    other.do("follow", session.address)
    assert "stayed in the tab where it was made" in other.problems[1]
    assert other.case is offer().start


@pytest.mark.parametrize(
    ("table", "text"), [("losses", "bank,loss\nHarbour,0.4321\n"), ("assets", "asset,price_floor\nbonds,0.8765\n")]
)
def test_a_side_table_keeps_even_an_example_out_of_the_address(table, text):
    session = after(("set", "example", "fire-sale"))
    load(session, **{table: text})
    assert holds_no_secret(session)
    session.do("add_bank", 0)
    assert holds_no_secret(session)
    start = Case.of(read_setup(example("fire-sale")).values | {table: Upload("own.csv", text.encode())})
    assert holds_no_secret(after(("set", "lgd", "0.5"), start=start))


def test_a_link_to_the_files_of_the_command_line_holds_only_what_was_changed(write):
    files = {"banks": write("banks.csv", BANKS), "holdings": write("holdings.csv", HOLDINGS)}
    start = Case.of(files | {"fail": ["Secretia"], "lgd": {"Secretia": 0.4321}, "losses": {"Hushbank": 5432}})
    made = after(("set", "trigger", "Hushbank"), ("set", "price_shock.hiddenbond", "0.1"), start=start)
    assert json.loads(held(made.address))["case"]["settings"] == {"fail.0": None, "fail.1": True, "price_shock.0": 0.1}
    assert after(("follow", made.address), start=start).case.scenario == made.case.scenario
    made.do("rename", 0, "Other")
    assert holds_no_secret(made)


def test_a_large_edited_system_is_said_to_be_left_out():
    assert "too large" in after(("set", "example", "scale-free"), ("add_bank", 0)).left_out


def test_a_link_holds_parameters_but_no_class():
    class Wary(abm.Bank):
        margin = 0.1

    start = replace(offer().start, actors=Actors.of(bank_class=Wary), class_flags=("--bank-class", "own.py:Wary"))
    made = after(("set", "param.margin", "0.2"), start=start)
    assert "Wary" not in held(made.address)
    assert after(("follow", made.address), start=start).case.actors.params == {"margin": 0.2}
    plain = after()
    plain.do("follow", made.address)
    assert "own agent classes" in plain.problems[1]


def dominoes(**settings):
    return {"case": {"example": "dominoes", "settings": settings}}


@pytest.mark.parametrize(
    ("address", "cause"),
    [
        ("section-2", "not from Knockon"),
        ("2.abc", "format 2"),
        ("1.é", "cut short or damaged"),
        (address_of(dominoes(lgd=0.5))[:-9], "cut short or damaged"),
        (address_of("[" * 5000), "cut short or damaged"),
        ("1." + "A" * 9000, "longer than 8,000"),
        (address_of(" " * 5_000_000), "unpacks to more than 100,000"),
        (address_of(dominoes(lgd=7)), "between 0 and 1"),
        (address_of(dominoes(lgd=[1])), "not what a link holds"),
        (address_of(dominoes(losses="losses.csv")), "cannot name a file"),
        (address_of(dominoes(**{"losses.0": 1})), "cannot name a file"),
        (address_of(dominoes(bank_class="own.py:Bank")), "no code"),
        (address_of(dominoes(**{"fail.6": True})), "no bank or asset number"),
        (address_of(dominoes(**{"rule.0": 1})), "takes one value"),
        (address_of(dominoes(fail="Nobody")), '"Nobody" is not in'),
        (address_of(dominoes() | {"page": "Admin"}), 'no page "Admin"'),
        (address_of(dominoes() | {"moves": {"Loans": [[6, 1, 1]]}}), "not there"),
        (address_of(dominoes() | {"page": "Learn", "lesson": {"lesson": "../own"}}), "has no lesson"),
        (address_of({"case": {}}), "one set of banks"),
        (address_of({"case": {"example": "../grid"}}), "no example"),
        (address_of({"case": {"start": "other"}}), "another run"),
        (address_of({"case": {"generated": {"banks": "banks.csv"}}}), "cannot name a file"),
        (address_of({"case": {"generated": {"network": "ring", "size": 10**6}}}), "The app takes up to"),
        (address_of({"case": {"tables": {"banks": {"bank": ["A"], "capital": []}}}}), "one length"),
        (address_of({"case": {"tables": {"banks": {"<graphml>": ["A"]}}}}), "cannot have a column"),
        (address_of({"case": {"tables": {"banks": {"bank": ["A"], "capital": [9], "total_assets": [1]}}}}), "add up"),
    ],
    ids=lambda text: text[:24],
)
def test_a_bad_link_is_explained_on_the_first_screen(address, cause):
    session = after(("set", "lgd", "0.5"), ("go", "Data"))
    session.do("follow", address)
    assert session.problems[0] == "This link cannot be opened, so here is the first screen."
    assert cause in session.problems[1]
    assert (session.page, session.case) == ("Watch", offer().start)


def test_a_session_is_found_by_its_token_alone_and_the_oldest_are_forgotten():
    tabs = Tabs(most_tabs=2, most_bytes=5_000_000)
    token, session = tabs.arrive("made-up", "page", offer())
    assert len(token) > 40
    assert tabs.arrive("", "other page", offer())[1] is not session
    assert tabs.arrive(token, "reloaded", offer()) == (token, session)
    tabs.leave(token, "page")  # word that the first page has gone comes late

    def left(content=None):
        token, session = tabs.arrive("", "page", offer())
        if content:
            session.tables.files["banks"] = Upload("banks.csv", content)
        tabs.leave(token, "page")
        return token

    def is_kept(token):
        return tabs.arrive(token, "page", offer())[0] == token

    assert [is_kept(each) for each in (left(), left(), left(), token)] == [False, True, True, True]
    large = bytes(3_000_000)
    assert [is_kept(each) for each in (left(large), left(large))] == [False, True]
