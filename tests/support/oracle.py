"""docs/model.md in dense NumPy, by plain iteration. It shares no code with the package."""

from types import SimpleNamespace

import numpy as np


def cascade(
    system, *, fail=(), wipe_out=None, losses=None, price_shock=None, rule="fixed", lgd=1.0, external_recovery=1.0,
    interbank_recovery=1.0, min_ratio=0.0, price_floor=1.0, default_at_zero=False, net=False,
):  # fmt: skip
    names, assets = list(system.names), list(system.assets)
    x, h = system.exposures.toarray(), system.holdings.toarray()
    x = np.maximum(x - x.T, 0) if net else x
    liquid, other, deposits = (np.array(a) for a in (system.liquid, system.other_assets, system.external_liabilities))
    total = liquid + h.sum(1) + other + x.sum(1)
    capital = total - deposits - x.sum(0)
    slack = 1e-12 * np.maximum(total, deposits + x.sum(0))
    alpha = -np.log(price_floor) / np.maximum(h.sum(0), 1e-300)

    trigger = np.isin(names, list(fail))
    failed = trigger | np.isin(names, list(wipe_out or {}))
    for name, share in (wipe_out or {}).items():
        i = names.index(name)
        outside, loss = total[i] - x[i].sum(), max(capital[i] + share * total[i], 0)
        kept = max(outside - loss, 0) / outside if outside else 0
        liquid[i], h[i], other[i] = liquid[i] * kept, h[i] * kept, other[i] * kept
        deposits[i] += max(loss - outside, 0)
    for name, loss in (losses or {}).items():
        i = names.index(name)
        deposits[i] += max(loss - other[i], 0)
        other[i] = max(other[i] - loss, 0)
    start = np.array([1 - (price_shock or {}).get(asset, 0) for asset in assets])
    owed = deposits + x.sum(0)

    price, recovery, when = start, np.ones(len(names)), np.where(failed, 0, -1)
    for number in range(200_000):
        book, claims = h @ price, x @ recovery
        equity = liquid + book + other + claims - owed
        # Unstable DebtRank would blow rounding noise up into a cascade.
        equity = np.where(np.abs(equity - capital) < slack / 100, capital, equity)
        margin = equity - min_ratio * (claims + other)
        failed = failed | (system.can_fail & (margin <= slack if default_at_zero else margin < -slack))
        when = np.where(failed & (when < 0), number, when)
        share = np.zeros(len(names))
        if min_ratio:
            short = equity < min_ratio * (book + claims + other) - slack
            share = short * np.clip((book + claims + other - equity / min_ratio) / np.maximum(book, 1e-200), 0, 1)
        share = np.where(failed, 1, share)
        new_price = start * np.exp(-alpha * (share @ h))
        if rule == "fixed":
            new = np.where(failed, 1 - lgd, 1.0)
        elif rule == "clearing":
            paid = external_recovery * (liquid + book + other) + interbank_recovery * claims
            new = np.where(failed & (equity < -slack), paid / np.maximum(owed, 1e-200), 1.0)
        else:
            new = np.where(
                capital > slack, np.clip(equity / np.maximum(capital, 1e-200), 0, 1), ~failed & (equity >= -slack)
            )
        new = np.where(trigger, 1 - lgd, new)
        if max(np.abs(new - recovery).max(), np.abs(new_price - price).max(initial=0)) < 1e-14:
            return SimpleNamespace(
                defaulted=failed, default_round=when, equity=equity, recovery=new, sold=share * h.sum(1)
            )
        price, recovery = new_price, new
    raise AssertionError("the oracle did not settle")
