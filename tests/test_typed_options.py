"""The signatures that editors and mypy see are true to the options' declarations."""

import difflib
import inspect
import re

import pandas as pd
import pytest

import abm
import model_runs
import visualization
from abm.io.scenario_file import FIELDS
from tests.typed_options import FILES, ROOT, written

TYPED = {name: options for classes in FILES.values() for name, options in classes.items()}
PUBLIC = {name: getattr(package, name) for package in (abm, visualization, model_runs) for name in package.__all__}


def catch_all(function):
    parameters = inspect.signature(function).parameters.values()
    return next((parameter for parameter in parameters if parameter.kind is parameter.VAR_KEYWORD), None)


FUNCTIONS = {
    name: function
    for name, member in (PUBLIC | {"Scenario.replace": abm.Scenario.replace}).items()
    if inspect.isfunction(function := member.__init__ if inspect.isclass(member) else member) and catch_all(function)
}


def typed_keywords(name):
    found = re.fullmatch(r"Unpack\[(\w+)\]", str(catch_all(FUNCTIONS[name]).annotation))
    assert found, f"Write {name}'s options as **options: Unpack[...], with a class from tests/typed_options.py."
    assert found[1] in TYPED, f"Add {found[1]} to FILES in tests/typed_options.py."
    return TYPED[found[1]]


def test_the_typed_options_are_those_declared():
    for path, text in written().items():
        name = str(path.relative_to(ROOT))
        changes = "".join(difflib.unified_diff(path.read_text().splitlines(True), text.splitlines(True), name, name))
        if changes:
            pytest.fail(f"Run `python tests/typed_options.py`, which makes this change:\n{changes}", pytrace=False)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_public_function_has_typed_options(name):
    assert not typed_keywords(name).keys() & inspect.signature(FUNCTIONS[name]).parameters.keys()


@pytest.mark.parametrize("name", [name for name in FUNCTIONS if name not in ("reproduce", "Scenario.replace")])
def test_a_function_knows_the_options_that_its_signature_promises(name):
    """One more option stops the call, and must be the only one that is unknown."""
    needed = {"system": abm.generate("ring"), "path": model_runs.example("dominoes"), "vary": "lgd", "rate": 0.1}
    needed |= {"defaults": 1, "together": 1, "network": "ring"} | dict.fromkeys(["banks", "losses"], pd.DataFrame())
    parameters = inspect.signature(PUBLIC[name]).parameters.values()
    required = {p.name: needed.get(p.name) for p in parameters if p.default is p.empty and p.kind is not p.VAR_KEYWORD}

    options = {key: FIELDS[key].default if key in FIELDS else None for key in typed_keywords(name)}
    with pytest.raises(abm.InputError) as caught:
        PUBLIC[name](**options | required, zzz=1)
    unknown = [str(problem) for problem in caught.value.problems]
    assert len(unknown) == 1
    assert "zzz" in unknown[0]
