"""Writes the TypedDicts of the public functions' ``**options`` from the options' declarations.

Run this file after declaring an option. A new function needs a line in ``FILES``, unless one there fits it.
"""

from __future__ import annotations

from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from abm.io.inputs import Inputs, Reading
from abm.io.scenario_file import FIELDS
from abm.options import analyses
from abm.options.networks import SAMPLING, Estimation, Generation
from abm.scenario import Engine, Rules, Scenario
from model_runs.studies.options import FIXED_BY_THE_PAPERS, STUDIES
from model_runs.sweeps.options import Execution
from visualization.reports.reporting import QUESTIONS

ROOT = Path(__file__).parent.parent
MARK = "# The rest is written from the options' declarations by: python tests/typed_options.py\n"
CLASSES = dict.fromkeys(("bank_class", "market_class", "agents", "behaviours", "params"), "")

_SPELLINGS = {
    Any: "Any",
    NoneType: "None",
    dict[str, float]: "ByName",
    dict[str, str]: "Mapping[str, str]",
    tuple[str, ...]: "Names",
    **{kind: kind.__name__ for kind in (bool, int, float, str)},
}


def spelt(kind: Any) -> str:
    """What a caller may pass for an option that is kept as this type."""
    origin, parts = get_origin(kind), get_args(kind)
    if origin is Annotated:
        return spelt(parts[0])
    if origin in (Union, UnionType):
        return " | ".join(map(spelt, parts))
    if origin is Literal:
        return f"Literal[{', '.join(map(repr, parts))}]".replace("'", '"')
    if origin is tuple and spelt(parts[0]) in ("float", "int"):
        return "Numbers"
    return _SPELLINGS.get(kind, "Any")


def of(*groups: Any, without: tuple[str, ...] = ()) -> dict[str, str]:
    """The type of each option in these groups. Leave out those that the function names as parameters."""
    fields = {name: field for group in groups for name, field in getattr(group, "model_fields", group).items()}
    return {name: field and spelt(field.annotation) for name, field in fields.items() if name not in without}


_TABLES = ("banks", "exposures", "holdings")

FILES = {
    "abm/options/typed.py": {
        "ActorOptions": of(CLASSES, Engine),
        "RuleOptions": of(Rules),
        "ScenarioOptions": of(Scenario),
        "AnalysisOptions": of(Scenario, CLASSES, Engine),
        "LossOptions": of(Scenario, CLASSES, Engine, without=("losses",)),
        "StressOptions": of(analyses.MarketShocks),
        "IndexOptions": of(Rules, CLASSES, Engine, analyses.MarketShocks),
        "PolicyOptions": of(Rules, CLASSES, Engine, analyses.Policy),
        "IndicatorOptions": of(Rules, CLASSES, Engine, analyses.Indicators),
        "QuestionOptions": of(*QUESTIONS),
        "ReportOptions": of(Scenario, CLASSES, Engine, *QUESTIONS, {name: FIELDS[name] for name in SAMPLING}),
        "ReadingOptions": of(Reading),
        "MertonOptions": of(Reading, analyses.Merton, without=("rate",)),
        "SettlementOptions": of(Reading, CLASSES, Engine, analyses.Settlement, without=("trades", "liquidity")),
        "GenerateOptions": of(Generation, without=("network",)),
        "SourceOptions": of(Inputs, without=(*_TABLES, "estimate", *Generation.model_fields.keys() - {"seed"})),
        "EstimateOptions": of(Inputs, without=("banks", "estimate", *Generation.model_fields.keys() - {"seed"})),
        "LoadOptions": of(Estimation, Inputs, without=_TABLES),
        "SetupOptions": of(FIELDS),
    },
    "model_runs/typed.py": {
        "SweepOptions": of(FIELDS, Execution),
        "ExperimentOptions": of(FIELDS, Execution, CLASSES) | {"system": "Any"},
        "StudyOptions": of(*(group for groups in STUDIES.values() for group in groups), without=FIXED_BY_THE_PAPERS),
    },
}


def written() -> dict[Path, str]:
    """What each file should hold. A class inherits from the earlier ones that it contains."""
    texts, earlier = {}, {"ClassOptions": CLASSES}
    for number, (file, classes) in enumerate(FILES.items()):
        text, prefix = (ROOT / file).read_text().partition(MARK)[0] + MARK, "typed." * bool(number)
        for name, options in classes.items():
            left, bases = dict(options), []
            for base, inherited in sorted(earlier.items(), key=lambda item: -len(item[1])):
                if inherited.items() <= options.items() and len(inherited.keys() & left) > 1:
                    bases.append(prefix + base)
                    left = {key: kind for key, kind in left.items() if key not in inherited}
            lines = [_line(key, kind, prefix) for key, kind in left.items()] or ["    pass\n"]
            parents = ", ".join([*(bases or ["TypedDict"]), "total=False"])
            parents = parents if len(name + parents) <= 111 else f"\n    {parents}\n"
            text += f"\n\nclass {name}({parents}):\n{''.join(lines)}"
            earlier |= {} if number else {name: options}
        texts[ROOT / file] = text
    return texts


def _line(name: str, kind: str, prefix: str) -> str:
    for alias in ("ByName", "Names", "Numbers"):
        kind = kind.replace(alias, prefix + alias)
    return f"    {name}: {kind}\n" if len(name + kind) <= 114 else f"    {name}: (\n        {kind}\n    )\n"


if __name__ == "__main__":
    for path, content in written().items():
        path.write_text(content)
