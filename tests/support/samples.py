"""Small systems for the tests: written out, or drawn at random."""

import numpy as np
import pandas as pd
from hypothesis import strategies as st

import abm

seeds = st.integers(0, 2**32)


def system_of(exposures=(), holdings=None, **columns):
    """Banks A, B, C... from columns, with exposures as (lender, borrower, amount)."""
    banks = pd.DataFrame(columns)
    banks.insert(0, "bank", list("ABCDEFGHIJ"[: len(banks)]))
    held = None if holdings is None else pd.DataFrame(holdings, columns=["bank", "asset", "amount"])
    return abm.load(banks, pd.DataFrame(list(exposures), columns=["lender", "borrower", "amount"]), held)


def random_system(seed, n=None, assets=2):
    """Fragile banks, some of them insolvent from the start, unable to fail, or without deposits."""
    rng = np.random.default_rng(seed)
    n = n or int(rng.integers(1, 22))
    x = rng.exponential(10, (n, n)) * (rng.random((n, n)) < rng.uniform(0.05, 0.6)) * (1 - np.eye(n))
    held = rng.exponential(20, (n, assets)) * (rng.random((n, assets)) < 0.7)
    liquid, other = rng.exponential(8, n), rng.exponential(20, n) * (rng.random(n) < 0.8)
    other += np.maximum(x.sum(0) - x.sum(1) - other, 0) * 1.1
    total = liquid + other + held.sum(1) + x.sum(1)
    deposits = np.maximum(total * (1 - rng.uniform(-0.005, 0.2, n)) - x.sum(0), 0)
    names = [f"b{k}" for k in range(n)]
    banks = {"bank": names, "liquid": liquid, "other_assets": other, "external_liabilities": deposits}
    holdings = {"bank": np.repeat(names, assets), "asset": list("xy"[:assets]) * n, "amount": held.ravel()}
    return abm.load(
        pd.DataFrame(banks).assign(can_fail=rng.random(n) < 0.93), x, pd.DataFrame(holdings) if assets else None
    )


def random_options(seed, system):
    rng = np.random.default_rng([seed, 1])
    names = list(system.names)

    def sometimes(value, otherwise, chance=0.5):
        return value if rng.random() < chance else otherwise

    return {
        "rule": str(rng.choice(["fixed", "clearing", "debtrank"])),
        "fail": sometimes([str(rng.choice(names))], []),
        "wipe_out": sometimes({str(rng.choice(names)): sometimes(rng.uniform(0, 1.2), 0.0, 0.8)}, {}, 0.3),
        "losses": sometimes(
            dict(zip(names, rng.exponential(0.4, len(names)) * np.abs(system.capital), strict=True)), None
        ),
        "price_shock": sometimes({"x": rng.uniform(0, 0.2)}, {}, 0.4 * bool(system.assets)),
        "lgd": sometimes(rng.random(), 1.0),
        "external_recovery": sometimes(rng.uniform(0.4, 1), 1.0),
        "interbank_recovery": sometimes(rng.uniform(0.4, 1), 1.0),
        "min_ratio": sometimes(rng.uniform(0.01, 0.06), 0.0),
        "price_floor": sometimes(rng.uniform(0.6, 1), 1.0, 0.6),
        "default_at_zero": sometimes(True, False, 0.2),
        "net": sometimes(True, False, 0.2),
    }


def random_case(seed, n=None, assets=2):
    system = random_system(seed, n, assets)
    return system, random_options(seed, system)


def random_market(seed):
    """Options that apply under either dynamics."""
    rng = np.random.default_rng([seed, 2])
    weights = {"liquid": float(rng.choice([0, 0.2])), "x": float(rng.choice([0, 0.5])), "claims": rng.uniform(0.2, 1.2)}
    options = {"deposits_first": True, "write_off": "pro-rata", "risk_weight": weights}
    chosen = {name: value for name, value in options.items() if rng.random() < 0.35}
    return chosen | {"demand": str(rng.choice(["exponential", "linear", "square-root"]))}


def random_ledger(seed, n=None):
    system, options = random_case(seed, n)
    rng = np.random.default_rng([seed, 3])
    funding = {
        "run_off": rng.random(),
        "hoarding": rng.random(),
        "haircut": rng.uniform(0, 0.7),
        "withdrawal": rng.uniform(0, 0.5),
        "target_ratio": options["min_ratio"] + 0.01,
        "fail_ratio": rng.uniform(0, 0.03),
        "fail_illiquid": bool(rng.random() < 0.6),
    }
    chosen = {name: value for name, value in funding.items() if rng.random() < 0.6}
    return system, options | random_market(seed) | chosen | {"dynamics": "ledger"}
