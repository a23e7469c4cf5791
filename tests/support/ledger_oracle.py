"""The ledger of docs/ledger.md in dense NumPy, with equity taken from the balance sheet. It shares no code with abm."""

from types import SimpleNamespace

import numpy as np


def ledger(
    system, *, fail=(), price_shock=None, rule="fixed", lgd=1.0, external_recovery=1.0, interbank_recovery=1.0,
    min_ratio=0.0, price_floor=1.0, demand="exponential", risk_weight=None, deposits_first=False, target_ratio=None,
    fail_ratio=None, withdrawal=0.0, run_off=0.0, hoarding=0.0, haircut=0.0, fail_illiquid=True, dynamics="ledger",
):  # fmt: skip
    original, h = system.exposures.toarray(), system.holdings.toarray()
    x, calls = original.copy(), np.zeros_like(original)
    liquid, other, deposits = (np.array(a) for a in (system.liquid, system.other_assets, system.external_liabilities))
    slack, supply = 1e-12 * np.maximum(system.total_assets, deposits + x.sum(0)), np.maximum(h.sum(0), 1e-300)
    weight = {name: (risk_weight or {}).get(name, 1.0) for name in ("liquid", "claims", "other_assets")}
    w = np.array([(risk_weight or {}).get(asset, 1.0) for asset in system.assets])
    price = start = np.array([1 - (price_shock or {}).get(asset, 0) for asset in system.assets])
    trigger, withdrawn, held = np.isin(system.names, list(fail)), withdrawal * deposits, h.sum(1)
    when, recovery = np.full(len(x), -1), np.ones(len(x))
    called, funding, sold = np.zeros(len(x)), np.zeros(len(x)), np.zeros(len(w))
    seen, falling = [], False

    def share(amount, book):
        return np.where(amount > slack, np.minimum(amount / np.maximum(book, 1e-200), 1), 0)

    for number in range(20_000):
        book, claims, debts = h @ price, x @ recovery, x.sum(0)
        equity = liquid + book + other + claims - deposits - debts
        equity = np.where(np.abs(equity - system.capital) < slack / 100, system.capital, equity)
        fixed = weight["claims"] * claims + weight["other_assets"] * other
        weighted, due = weight["liquid"] * liquid + h @ (w * price) + fixed, withdrawn + calls.sum(0)
        weak = equity < (min_ratio * fixed if fail_ratio is None else fail_ratio * weighted) - slack
        dry = fail_illiquid & (due - liquid > book + (1 - haircut) * other + slack)
        new = (when < 0) & (trigger | (system.can_fail & (weak | dry)))
        when = np.where(new, number, when)
        up = when < 0
        due, withdrawn, calls = due * up, withdrawn * up, calls * up
        overdraft = ~up * (-liquid).clip(0)
        liquid, deposits = liquid + overdraft, deposits + overdraft

        short = np.where(up & (due - liquid > slack), due - liquid, 0)
        target = target_ratio or min_ratio
        need = up * (equity < min_ratio * weighted - slack) * (weighted - equity / target) if target else 0 * equity
        counted = np.minimum(need / (weight["liquid"] or np.inf), liquid - due).clip(0)
        repay = np.minimum(counted, deposits - withdrawn).clip(0)
        offer = np.maximum(share(short, book), share(need - weight["liquid"] * counted, h @ (w * price)))
        orders = np.where(up, offer, 1)[:, None] * h
        dumped = np.where(short - book > slack, (short - book) / (1 - haircut), 0)
        calling = np.maximum(called, np.where(up, hoarding * (short > 0), run_off))

        before, recovery = recovery, np.where(up, 1, 1 - lgd)
        if rule == "debtrank":
            ratio = np.clip(equity / np.maximum(system.capital, 1e-200), 0, 1)
            recovery = np.where(trigger, 1 - lgd, np.where(system.capital > slack, ratio, up & (equity >= -slack)))
        if rule == "clearing":
            recovery, solved = np.where(trigger, 1 - lgd, 1.0), ~up & ~trigger & (equity < -slack)
            senior, junior = (deposits, debts) if deposits_first else (0, deposits + debts)
            for _ in range(100_000):
                has = external_recovery * (liquid + book + other) + interbank_recovery * x @ recovery - senior
                last, recovery = recovery, np.where(solved, np.clip(has / np.maximum(junior, 1e-200), 0, 1), recovery)
                if np.abs(last - recovery).max() < 1e-16:
                    break

        sold = sold + orders.sum(0)
        part = sold / supply
        curve = {"exponential": price_floor**part, "linear": 1 - (1 - price_floor) * part}
        after = start * curve.get(demand, 1 - (1 - price_floor) * np.sqrt(part))
        liquid = liquid + orders @ (price + after) / 2 + (1 - haircut) * dumped + calls.sum(1) - due - repay
        h, x, other, deposits = h - orders, x - calls, other - dumped, deposits - withdrawn - repay
        funding += haircut * dumped
        calls, called, price, withdrawn = (calling - called)[:, None] * original, calling, after, 0 * withdrawn
        busy = new.any() or due.any() or repay.any() or dumped.any() or calls.any() or (orders / supply > 1e-14).any()
        if busy:
            seen, falling = [], False
        elif falling:
            recovery = np.minimum(recovery, before)
        else:
            falling = any(np.abs(recovery - earlier).max() < 1e-14 for earlier in seen)
            seen.append(recovery)
        if not busy and np.abs(recovery - before).max() < 1e-14:
            return SimpleNamespace(
                default_round=when, equity=equity, recovery=recovery, sold=held - h.sum(1), loss_funding=funding,
                called=called,
            )  # fmt: skip
    raise AssertionError("the oracle did not settle")
