"""The HTTP routes and their error responses."""

import logging
from collections.abc import Awaitable, Callable, Mapping
from functools import partial
from urllib.parse import urlsplit

from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, Response
from starlette.routing import Route

from streambppm._types import State
from streambppm.errors import InputError, SettingsError
from streambppm.runtime.live.shared_state import NotReadyError
from streambppm.serve import metrics
from streambppm.serve.address import is_loopback
from streambppm.serve.answers import Answers, UnknownNodeError, health_of, health_of_all
from streambppm.serve.live_page import index_page
from streambppm.serve.query import arguments_for
from streambppm.serve.served_networks import ServedNetworks, UnknownNetworkError

Endpoint = Callable[[Request], Awaitable[Response]]

_HEADERS = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}
_STATUSES = {
    UnknownNodeError: 404,
    UnknownNetworkError: 404,
    SettingsError: 400,
    InputError: 400,
    NotReadyError: 503,
}
_HEALTHY = ("catching_up", "caught_up")

_log = logging.getLogger("streambppm")


def build_app(served: ServedNetworks, own_name: str | None) -> Starlette:
    """`own_name` is given for a server on loopback, and is the only other Host header that it accepts."""

    async def page(request: Request) -> Response:
        if served.is_about_all(network := _network(request)):
            html = await run_in_threadpool(index_page, served.folder, served.whole)
        else:
            html = await (await run_in_threadpool(served.page, network)).html()
        return HTMLResponse(html, headers=_HEADERS)

    async def health(request: Request) -> Response:
        network = _network(request)
        body = (
            health_of_all(served.whole)
            if served.is_about_all(network)
            else health_of(served.state(network).health)
        )
        return JSONResponse(body, 200 if body["status"] in _HEALTHY else 503, _HEADERS)

    async def scrape(request: Request) -> Response:
        text = await run_in_threadpool(metrics.exposition, served, _network(request))
        return Response(text, media_type=metrics.MEDIA_TYPE, headers=_HEADERS)

    endpoints: dict[str, Endpoint] = {
        "/": page,
        "/forecasts": _as_json(served, Answers.forecasts),
        "/volumes": _as_json(served, Answers.volumes),
        "/block": _as_json(served, Answers.block),
        "/scores": _as_json(served, Answers.scores),
        "/alerts": _as_json(served, Answers.alerts),
        "/anomalies": _as_json(served, Answers.anomalies),
        "/contacts": _as_json(served, Answers.contacts),
        "/chance": _as_json(served, Answers.chance),
        "/health": health,
        "/metrics": scrape,
    }

    async def unrouted(request: Request, error: Exception) -> Response:
        assert isinstance(error, HTTPException)
        if error.status_code == 405:
            return _error_response(
                405, f"The server is read-only. Use GET, not {request.method}.", error.headers
            )
        return _error_response(404, f"There is no such route. The routes are {', '.join(endpoints)}.")

    routes = [Route(path, _guarded(endpoint, own_name)) for path, endpoint in endpoints.items()]
    return Starlette(routes=routes, exception_handlers={HTTPException: unrouted})


def _network(request: Request) -> str | None:
    """The one parameter that every route takes."""
    if len(values := request.query_params.getlist("network")) > 1:
        raise SettingsError("network is given twice. Give it once.")
    return values[0] if values else None


def _as_json(served: ServedNetworks, method: Callable[..., State]) -> Endpoint:
    """`method` may block on the engine's lock, so it runs in a thread and not on the event loop."""

    async def endpoint(request: Request) -> Response:
        answer = partial(method, served.answers(_network(request)))
        arguments = arguments_for(
            answer, (item for item in request.query_params.multi_items() if item[0] != "network")
        )
        return await run_in_threadpool(lambda: JSONResponse(answer(**arguments), headers=_HEADERS))

    return endpoint


def _guarded(endpoint: Endpoint, own_name: str | None) -> Endpoint:
    """Check the Host header, and turn exceptions into JSON error responses."""

    async def guarded(request: Request) -> Response:
        if own_name is not None and not _is_local(request.headers.get("host", own_name), own_name):
            return _error_response(403, "The Host header names another machine. Use 127.0.0.1 or localhost.")
        try:
            return await endpoint(request)
        except Exception as error:
            if status := next((code for kind, code in _STATUSES.items() if isinstance(error, kind)), None):
                return _error_response(status, str(error))
            _log.warning("The server failed on %s: %r. The run goes on.", request.url.path, error)
            return _error_response(500, "The server failed; the run's log says how. The run goes on.")

    return guarded


def _is_local(header: str, own_name: str) -> bool:
    """Prevents DNS rebinding, by which a web page points its own name at 127.0.0.1 to read the run."""
    try:
        host = urlsplit(f"//{header}").hostname or ""
    except ValueError:
        return False
    return is_loopback(host) or host == own_name.lower()


def _error_response(status: int, message: str, headers: Mapping[str, str] | None = None) -> Response:
    return JSONResponse({"error": message}, status, {**_HEADERS, **(headers or {})})
