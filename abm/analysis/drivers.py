"""What makes a bank systemic? The regressions of Cont, Moussa and Santos (2010), section 5."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from abm.system import Floats

SYSTEMIC = 0.01
"""A bank is systemic if its Contagion Index is above this share of all capital."""

_LINEAR = (("debts",), ("claims",))
_LOGISTIC = (
    ("debts", "counterparty_susceptibility"),
    ("debts",),
    ("counterparty_susceptibility",),
    ("debts", "frailty"),
    ("frailty",),
)
_COLUMNS = ["model", "term", "coefficient", "se", "p_value", "r_squared", "banks", "remark"]


def regressions(index: pd.DataFrame, capital: float) -> pd.DataFrame:
    """Their Tables 8, 10 and 12, a row for each coefficient. Banks whose logarithms are undefined are left out."""
    values = index["contagion_index"].to_numpy()
    rows = [row for terms in _LINEAR for row in _model("log index", terms, index, _logs(values))]
    systemic = np.where(np.isnan(values), np.nan, values > SYSTEMIC * capital)
    rows += [row for terms in _LOGISTIC for row in _model("logit systemic", terms, index, systemic)]
    return pd.DataFrame(rows, columns=_COLUMNS)


def compare_medians(index: pd.DataFrame, capital: float) -> pd.DataFrame:
    """Systemic banks against the rest, by the Wilcoxon rank-sum test in its normal approximation."""
    rows = []
    systemic = (index["contagion_index"] > SYSTEMIC * capital).to_numpy()
    first, second, n = systemic.sum(), (~systemic).sum(), len(systemic)
    for name in ("counterparty_susceptibility", "frailty"):
        values, ranks = index[name].to_numpy(), index[name].rank().to_numpy()
        variance = first * second * ranks.var() / max(n - 1, 1)
        p_value = (
            2 * special.ndtr(-abs(ranks[systemic].sum() - first * (n + 1) / 2) / np.sqrt(variance))
            if variance
            else np.nan
        )
        medians = [np.median(values[group]) if group.any() else np.nan for group in (systemic, ~systemic)]
        rows.append({"of": name, "systemic": medians[0], "others": medians[1], "p_value": p_value})
    return pd.DataFrame(rows)


def _logs(values: Floats) -> Floats:
    return np.log(np.where(values > 0, values, np.nan))


def _model(kind: str, terms: tuple[str, ...], index: pd.DataFrame, outcome: Floats) -> Iterator[tuple[Any, ...]]:
    design = np.column_stack([np.ones(len(outcome)), *(_logs(index[term].to_numpy()) for term in terms)])
    usable = np.isfinite(design).all(axis=1) & np.isfinite(outcome)
    design, outcome = design[usable], outcome[usable]
    name = f"{kind} ~ {' + '.join(f'log {term}' for term in terms)}"
    fitted: Any = "too few banks, or too little variation among them"
    if len(outcome) > design.shape[1] == np.linalg.matrix_rank(design, rtol=1e-8) and np.ptp(outcome):
        fitted = (_least_squares if kind == "log index" else _logistic)(design, outcome)
    if isinstance(fitted, str):
        yield name, "", np.nan, np.nan, np.nan, np.nan, len(outcome), fitted
        return
    *estimates, fit = fitted
    for term, *figures in zip(("constant", *terms), *estimates, strict=True):
        yield name, term, *figures, fit, len(outcome), ""


def _least_squares(design: Floats, outcome: Floats) -> tuple[Any, Floats, Floats, float]:
    coefficients = np.linalg.lstsq(design, outcome)[0]
    freedom, residual = len(outcome) - design.shape[1], ((outcome - design @ coefficients) ** 2).sum()
    errors = np.sqrt(np.diag(np.linalg.inv(design.T @ design)) * residual / freedom)
    p_values = 2 * special.stdtr(freedom, -np.abs(coefficients) / np.maximum(errors, 1e-100))
    return coefficients, errors, p_values, 1 - residual / (outcome.var() * len(outcome))


def _logistic(design: Floats, outcome: Floats) -> tuple[Floats, Floats, Floats, float] | str:
    """Maximum likelihood by Newton's method, with their adjusted pseudo R-squared."""
    (n, k), coefficients = design.shape, np.zeros(design.shape[1])
    for _ in range(40):
        chance = special.expit(design @ coefficients)
        inverse = np.linalg.pinv(design.T * (chance * (1 - chance)) @ design)
        step = inverse @ design.T @ (outcome - chance)
        coefficients = coefficients + step
        margins = (2 * outcome - 1) * (design @ coefficients)
        if margins.min() > 0:
            break
        if np.abs(design @ step).max() < 1e-8:
            null = n * special.xlogy([outcome.mean(), 1 - outcome.mean()], [outcome.mean(), 1 - outcome.mean()]).sum()
            errors = np.sqrt(np.diag(inverse))
            fit = 1 - special.log_expit(margins).sum() / null * (n - 1) / (n - k)
            return coefficients, errors, 2 * special.ndtr(-np.abs(coefficients) / errors), fit
    return "the regressors separate the systemic banks perfectly, so no coefficient is finite"
