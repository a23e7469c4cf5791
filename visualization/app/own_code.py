"""Faults in a user's agent classes, told as errors that the app can show."""

from __future__ import annotations

import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from abm.actors import Actors, own_bases
from abm.errors import InputError, NotSettledError, Problem


@contextmanager
def blaming(actors: Actors) -> Iterator[None]:
    """Turn whatever goes wrong under a user's classes into an ``InputError`` that names their line, if it can."""
    try:
        yield
    except (InputError, NotSettledError):
        raise
    except (Exception, SystemExit) as error:
        if not actors.code:
            raise
        modules = {base.__module__ for cls in actors.own for base in own_bases(cls)}
        places = [
            f"{Path(frame.f_code.co_filename).name}, line {line}, in {frame.f_code.co_qualname}"
            for frame, line in traceback.walk_tb(error.__traceback__)
            if frame.f_globals.get("__name__") in modules
        ]
        place = places[-1] if places else f"Running {', '.join(cls.__name__ for cls in actors.own)}"
        raise InputError(Problem(place, f"{type(error).__name__}: {error}")) from error
