"""Runs the HTTP server in a thread beside the live loop."""

import logging
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from streambppm.errors import SettingsError
from streambppm.runtime.live.shared_state import SharedState
from streambppm.serve.address import ListenAddress, is_loopback, listen, parse_address

_GRACE_SECONDS = 2

_log = logging.getLogger("streambppm")


@contextmanager
def serving(shared: SharedState, folder: Path, address: str) -> Iterator[str]:
    """Serve a run for the duration of the `with` block, and yield the URL.

    Args:
        address: `[HOST:]PORT`. The host is 127.0.0.1 by default, and port 0 picks a free one.
    """
    wanted = parse_address(address)
    try:
        import starlette  # noqa: F401
        import uvicorn
    except ImportError as error:
        raise SettingsError(
            "--serve needs Starlette and uvicorn. Install the serve extra: pip install starlette uvicorn"
        ) from error
    from streambppm.serve.app import build_app
    from streambppm.serve.served_networks import ServedNetworks

    with listen(wanted) as listener, closing(ServedNetworks(shared, folder)) as served:
        host, port = listener.getsockname()[:2]
        config = uvicorn.Config(
            build_app(served, own_name=wanted.host if is_loopback(host) else None),
            loop="asyncio",
            ws="none",
            lifespan="off",
            log_config=None,
            log_level="error",
            access_log=False,
            server_header=False,
            timeout_graceful_shutdown=_GRACE_SECONDS,
        )
        server = uvicorn.Server(config)
        # The socket already listens, so a request that comes before the thread is up only waits.
        thread = threading.Thread(target=server.run, args=([listener],), name="streambppm-serve", daemon=True)
        thread.start()
        try:
            url = f"http://{ListenAddress(wanted.host, port)}"
            _log.info("Serving on %s", url)
            if not is_loopback(host):
                _log.warning("There is no login: whoever can reach that address can read ids and forecasts.")
            yield url
        finally:
            served.close()  # first, as a request may be waiting for its charts
            server.should_exit = True
            thread.join()
