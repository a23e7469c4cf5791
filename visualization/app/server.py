"""Serving the app so that nothing leaves the machine: exposure data is confidential."""

from __future__ import annotations

import gc
import ipaddress
import os
import socket
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

from starlette.applications import Starlette
from starlette.datastructures import Headers, MutableHeaders
from starlette.middleware import Middleware
from starlette.responses import PlainTextResponse
from starlette.routing import Mount
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from abm.errors import option_error
from visualization.app.actions.files import MOST_BYTES
from visualization.app.case import Case
from visualization.app.session import Session
from visualization.app.state import Offer

_SETTINGS = {
    "SOLARA_APP": "visualization.app.page",
    "SOLARA_TELEMETRY_MIXPANEL_ENABLE": "False",
    "SOLARA_TELEMETRY_SERVER_USER_ID": "none",
    "SOLARA_MODE": "production",  # in any other mode the first page loads a frame from solara.dev
    "SOLARA_ASSETS_PROXY": "True",  # or the browser would fetch scripts from a CDN
    "SOLARA_KERNEL_CULL_TIMEOUT": "2h",
    "SOLARA_THEME_LOADER": "plain",
    "SOLARA_THEME_SHOW_BANNER": "False",
    "SOLARA_THEME_TITLE": "Knockon",
}
_ASSETS = "/_solara/cdn"
# The browser itself refuses to load from, or send to, anywhere else. Vue compiles its templates with eval.
_POLICY = "default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:; frame-ancestors 'none'; form-action 'none'"


def serve(offer: Offer, host: str, port: int, announce: Callable[[str], None]) -> None:
    """Serve until interrupted. ``announce`` is given the address once a browser can open it."""
    import uvicorn

    with _listen(host, port) as listener:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or each step waits for an acknowledgement
        address, port = listener.getsockname()[:2]
        app = application(offer, local=ipaddress.ip_address(address).is_loopback)
        config = uvicorn.Config(
            app,
            loop="asyncio",
            log_level="warning",
            ws_max_size=2 * MOST_BYTES,
            ws_per_message_deflate=False,
            timeout_graceful_shutdown=2,
        )
        _rehearse()
        gc.freeze()  # or a slider stalls whenever the collector goes through all that the libraries have loaded
        announce(f"http://{f'[{address}]' if ':' in address else address}:{port}")
        with suppress(KeyboardInterrupt):
            uvicorn.Server(config).run([listener])


def application(offer: Offer, local: bool = True) -> Starlette:
    """Solara's server, with its asset proxy, which asks a CDN for any file it lacks, replaced by the plain folder."""
    os.environ.update(_SETTINGS)
    from solara.server import settings, starlette

    from visualization.app import page

    settings.telemetry.mixpanel_enable = False  # the environment is not read again if Solara was already imported
    page.offer = offer
    warnings.filterwarnings("ignore", "Cookies with samesite=none")  # about embedding, which the policy forbids
    folder = settings.assets.proxy_cache_dir
    if not (folder / "@widgetti").is_dir():
        raise FileNotFoundError(f"the app's scripts are not in {folder}. Install them: pip install 'solara[assets]'")
    routes = [route for route in starlette.routes if route.path not in (_ASSETS, "/resourcez")]
    return Starlette(
        routes=[Mount(_ASSETS, StaticFiles(directory=folder)), *routes],
        middleware=[Middleware(_OwnPagesOnly, local=local), *([] if local else starlette.middleware)],
        lifespan=starlette.lifespan,
    )


def _rehearse() -> None:
    """Use every kernel once, so that none is compiled while a class is watching."""
    small = {"network": "homogeneous", "size": 3, "wipe_out": {"B1": 0.3}, "rule": "clearing", "price_floor": 0.5}
    session = Session(Offer(Case.of(small)))
    session.do("pace", "rushing")
    session.do("go", "Explore")


def _listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        cause = (error.strerror or str(error)).partition(" (while")[0]
        raise option_error(
            "port", f"cannot listen on {host}, port {port}: {cause}. Try another port or host."
        ) from None


class _OwnPagesOnly:
    """Keeps other web sites that the user has open from reading the app, and the app from calling them."""

    def __init__(self, app: ASGIApp, local: bool) -> None:
        self._app, self._local = app, local

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def with_policy(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message)["Content-Security-Policy"] = _POLICY
            await send(message)

        if scope["type"] == "lifespan" or self._is_own(Headers(scope=scope)):
            await self._app(scope, receive, with_policy)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close"})
        else:
            await PlainTextResponse("Open the address that knockon app printed.", 403)(scope, receive, send)

    def _is_own(self, headers: Any) -> bool:
        host = headers.get("host", "")
        try:
            if urlsplit(headers.get("origin", f"//{host}")).netloc != host:
                return False
            name = urlsplit(f"//{host}").hostname or ""
            return not self._local or name == "localhost" or ipaddress.ip_address(name).is_loopback
        except ValueError:
            return False
