"""The sessions of browser tabs, kept so that a reload finds its work again."""

from __future__ import annotations

import secrets
import sys
import threading
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from visualization.app.session import Session
from visualization.app.state import Offer

MOST_TABS, MOST_BYTES = 100, 500_000_000


class Tabs:
    """Each session is known by a token that only its tab has. Of the pages that were left, the oldest are forgotten."""

    def __init__(self, most_tabs: int = MOST_TABS, most_bytes: int = MOST_BYTES) -> None:
        self._most_tabs, self._most_bytes = most_tabs, most_bytes
        self._open: dict[str, tuple[Session, object]] = {}
        self._left: dict[str, tuple[Session, int]] = {}
        self._lock = threading.Lock()

    def arrive(self, token: str, page: object, offer: Offer) -> tuple[str, Session]:
        """The token and the session for a page that has just loaded: new ones, unless its token is known."""
        with self._lock:
            if known := self._left.pop(token, None) or self._open.get(token):
                self._open[token] = known[0], page
                return token, known[0]
        token, session = secrets.token_urlsafe(32), Session(offer)
        with self._lock:
            self._open[token] = session, page
        return token, session

    def leave(self, token: str, page: object) -> None:
        """Put a session aside, unless a reloaded page has it already. The last to leave is kept whatever its size."""
        with self._lock:
            if token not in self._open or self._open[token][1] is not page:
                return
            session = self._open.pop(token)[0]
            self._left[token] = session, weight(session)
            while len(self._left) > self._most_tabs or (
                len(self._left) > 1 and sum(size for _, size in self._left.values()) > self._most_bytes
            ):
                del self._left[next(iter(self._left))]


def weight(session: Session) -> int:
    """Roughly the bytes that a session holds, apart from the offer that all share."""
    shared = (session.offer, session.offer.start, *session.offer.examples.values())
    seen, total = {id(part) for part in shared}, 0
    waiting: list[Any] = [session]
    while waiting:
        if id(part := waiting.pop()) in seen:
            continue
        seen.add(id(part))
        total += part.nbytes if isinstance(part, np.ndarray) else sys.getsizeof(part)
        if isinstance(part, Mapping | list | tuple):
            waiting += list(part.values() if isinstance(part, Mapping) else part)
        elif not (callable(part) or isinstance(part, pd.DataFrame | pd.Series | pd.Index | type(sys))):
            waiting += list(getattr(part, "__dict__", {}).values())
    return total
