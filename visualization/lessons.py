"""Short lessons: a question, a prediction to make, runs that settle it, and why. All the banks are made up."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from abm.io.files import Upload


@dataclass(frozen=True)
class Lesson:
    """``runs`` holds the options of each run by its label, and ``answer`` is the one of ``choices`` that they show."""

    title: str
    setting: str
    question: str
    choices: tuple[str, ...]
    answer: str
    runs: Mapping[str, Mapping[str, Any]]
    explanation: tuple[str, ...]


def _table(name: str, rows: str) -> Upload:
    return Upload(f"{name}.csv", "".join(f"{row}\n" for row in rows.split()).encode())


def _chain(**new_capital: float) -> dict[str, Any]:
    """Six banks, in which Alder owes Birch, Birch owes Cedar, and so on. New capital replaces deposits."""
    banks = {
        "Alder": (8, 120),
        "Birch": (6, 80),
        "Cedar": (5, 60),
        "Dogwood": (4, 50),
        "Fir": (3, 30),
        "Elm": (12, 150),
    }
    rows = (f"{bank},{capital + new_capital.get(bank, 0):g},{size}" for bank, (capital, size) in banks.items())
    claims = (
        "Birch,Alder,20 Elm,Alder,6 Cedar,Birch,10 Elm,Birch,3 Dogwood,Cedar,5 Fir,Cedar,1 Fir,Dogwood,2.5 Alder,Elm,4"
    )
    return {
        "banks": _table("banks", f"bank,capital,total_assets {' '.join(rows)}"),
        "exposures": _table("exposures", f"lender,borrower,amount {claims}"),
    }


_SAME_PORTFOLIOS = {
    "banks": _table(
        "banks",
        "bank,capital,total_assets,liquid "
        "Harbour,5.5,100,5 Meadow,6,100,10 Quarry,7,100,10 Ridge,9,100,15 Summit,14,100,25",
    ),
    "holdings": _table(
        "holdings",
        "bank,asset,amount Harbour,bonds,60 Harbour,mortgages,10 Meadow,bonds,35 Meadow,mortgages,30 "
        "Quarry,bonds,10 Quarry,mortgages,50 Ridge,mortgages,45 Summit,bonds,20 Summit,mortgages,20",
    ),
    "price_shock": {"bonds": 0.05},
    "min_ratio": 0.05,
}
_TEN_BANKS = {
    "network": "homogeneous",
    "wipe_out": {"B01": 0.3},
    "rule": "clearing",
    "min_ratio": 0.07,
    "price_floor": 0.5,
}
_ALDER_FAILS = {"fail": ["Alder"], "lgd": 0.25}
_RECESSION = {"uniform_loss": 0.06}

LESSONS = (
    Lesson(
        title="Dominoes and loss rates",
        setting="Alder fails. If its lenders get nothing back, five of these six banks go down.",
        question="Lenders now lose only a quarter of a claim on a failed bank. How many banks follow Alder?",
        choices=("None", "One: a quarter as many", "Still four, only more slowly"),
        answer="None",
        runs={f"Lose {rate:.0%}": {**_chain(), "fail": ["Alder"], "lgd": rate} for rate in (1.0, 0.6, 0.25)},
        explanation=(
            "A bank falls only if its loss is larger than its capital. Birch has lent Alder 20 and has capital of 6, "
            "so it stands at any loss rate up to 30%. While Birch stands, the banks behind it lose nothing on it.",
            "Contagion is not proportional to the loss rate. It moves in jumps, one for each bank whose threshold is "
            "crossed. That is why studies report a range of loss rates, not one.",
        ),
    ),
    Lesson(
        title="Clearing against zero recovery",
        setting="Alder's assets collapse, leaving a hole of 30% of its size. With zero recovery, five banks fail.",
        question="A failed bank now shares what it has left among its creditors. How far does the cascade go?",
        choices=("Just as far", "It takes Birch, and stops", "Nobody follows Alder"),
        answer="It takes Birch, and stops",
        runs={
            label: {**_chain(), "wipe_out": {"Alder": 0.3}, "rule": rule}
            for label, rule in (("Zero recovery", "fixed"), ("Clearing", "clearing"))
        },
        explanation=(
            "Under clearing a bank passes on only its shortfall. Alder still pays 68% of its debts, which is just too "
            "little for Birch. Birch is barely insolvent, so it pays over 99%, and Cedar hardly notices.",
            "Zero recovery creates a new loss at every failure; clearing only shares out the first one, and depositors "
            "take most of it. The first is closer to the days after a failure, the second to the end of a bankruptcy.",
        ),
    ),
    Lesson(
        title="The fire-sale spiral",
        setting="Five banks owe each other nothing, and must keep equity of 5% of assets. Bond prices drop by 5%.",
        question="Ridge holds no bonds and has lent to nobody. Can it fail?",
        choices=("No: nothing links it to the shock", "Yes, if selling moves prices", "Yes, even if prices hold"),
        answer="Yes, if selling moves prices",
        runs={
            "Prices hold": {**_SAME_PORTFOLIOS, "price_floor": 1.0},
            "Selling moves prices": {**_SAME_PORTFOLIOS, "price_floor": 0.8},
        },
        explanation=(
            "To restore their ratios, the bondholders sell a slice of everything, mortgages included. The price of "
            "mortgages falls, Ridge marks its own down, and it has to sell too. Each sale forces the next.",
            "Not one loan between banks goes unpaid. Holding the same asset is a link, and a rule that keeps each bank "
            "safe on its own can make all of them sell at once.",
        ),
    ),
    Lesson(
        title="Are more links safer?",
        setting="One of ten identical banks dies. Each has lent 30, split equally among its borrowers, if it has any.",
        question="Which system loses the most banks?",
        choices=("No links", "Three borrowers each", "Nine: everyone lends to everyone"),
        answer="Three borrowers each",
        runs={
            label: {**_TEN_BANKS, "liquidity_ratio": 0.6, "links": links}
            for label, links in (("No links", 0), ("Three borrowers each", 3), ("Nine borrowers each", 9))
        },
        explanation=(
            "With no links, the dead bank's hole stays with its depositors. With three, each lender takes a loss large "
            "enough to force it to sell marketable assets, and the falling price brings down the rest.",
            "With nine, the same loss is cut so fine that liquid assets cover the whole adjustment. Links "
            "carry losses and also dilute them, so the danger is greatest in between.",
        ),
    ),
    Lesson(
        title="Liquidity against capital",
        setting="Ten banks each lend to a single other. One dies, its lender follows, and fire sales take the rest.",
        question="You can require more liquid assets or more capital. Which saves the dead bank's own lender?",
        choices=("Liquidity", "Capital", "Either"),
        answer="Capital",
        runs={
            label: {**_TEN_BANKS, "network": "ring", "liquidity_ratio": liquid, "equity": equity}
            for label, liquid, equity in (
                ("Half liquid, capital 7", 0.5, 7),
                ("90% liquid, capital 7", 0.9, 7),
                ("Half liquid, capital 18", 0.5, 18),
            )
        },
        explanation=(
            "Either stops the spiral. A liquid bank can shrink without moving prices, and has little to mark down when "
            "others sell. Against fire sales, liquidity is a substitute for capital.",
            "But the lender loses more than 7 on its one loan, and no amount of cash makes an insolvent bank solvent. "
            "Only capital absorbs a credit loss.",
        ),
    ),
    Lesson(
        title="Common shocks",
        setting="At a loss rate of 25%, nobody follows Alder. A recession that costs every bank 6% of its assets "
        "fails nobody either.",
        question="Alder fails during the recession. How many banks follow it?",
        choices=("None: neither shock is enough", "Only Birch, its largest lender", "Three"),
        answer="Three",
        runs={
            "Alder alone": {**_chain(), **_ALDER_FAILS},
            "The recession alone": {**_chain(), **_RECESSION},
            "Both": {**_chain(), **_ALDER_FAILS, **_RECESSION},
        },
        explanation=(
            "The recession fails no bank, but it uses up most of every bank's capital. Claims that were safe in good "
            "times are now larger than what is left, all along the chain.",
            "Banks tend to fail when the others are weak too. A stress test that fails one bank in an otherwise "
            "healthy system understates contagion.",
        ),
    ),
    Lesson(
        title="Targeted capital",
        setting="Alder fails in the recession, and three banks follow. You have 4 of new capital to place beforehand.",
        question="Where does it save the most banks?",
        choices=("Shared equally among the other five", "All in Elm, the largest", "All in Birch, the most exposed"),
        answer="All in Birch, the most exposed",
        runs={
            label: {**_chain(**capital), **_ALDER_FAILS, **_RECESSION}
            for label, capital in (
                ("Shared equally", dict.fromkeys(("Birch", "Cedar", "Dogwood", "Elm", "Fir"), 0.8)),
                ("All in Elm", {"Elm": 4.0}),
                ("All in Birch", {"Birch": 4.0}),
            )
        },
        explanation=(
            "The whole cascade passes through one claim, Birch's on Alder. Capital in Birch closes that route, and so "
            "protects Cedar and Dogwood as well. Spread thinly, it saves only Dogwood; in Elm, it saves nobody.",
            "Capital does most for the system where an exposure is large against the lender's buffer. That need not be "
            "the largest bank.",
        ),
    ),
)
