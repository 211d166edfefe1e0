"""`pts serve` and `pts worker`."""

import errno
import ipaddress
import logging
import os
import signal
import socket
import sys
from contextlib import ExitStack, closing
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

import typer

from pts_engine.errors import InputError
from pts_service.cli.demo import REQUEST, train_demo_models
from pts_service.cli.shared import open_services
from pts_service.curl import curl_line

if TYPE_CHECKING:
    from fastapi import FastAPI

    from pts_service.settings import Settings

commands = typer.Typer()

EXIT_SECONDS = 1
"""After the drain, how long an API process waits for solves that nobody waits for any more."""


@commands.command()
def serve(
    host: str = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535)] = 8000,
    workers: Annotated[int, typer.Option(min=1, help="API processes.")] = 1,
    worker: Annotated[bool, typer.Option(help="Run a training worker beside the API.")] = True,
    demo: Annotated[bool, typer.Option("--demo", help="Train the demo models if absent.")] = False,
    allow_anonymous: Annotated[
        bool,
        typer.Option("--allow-anonymous", help="Listen beyond this machine without PTS_API_KEYS."),
    ] = False,
) -> None:
    """Migrate the registry and serve the API."""
    import uvicorn

    from pts_service.api.protocol import HttpProtocol
    from pts_service.keys import Keyring
    from pts_service.runtime.processes import SPAWN, exit_within
    from pts_service.runtime.sidecar import Sidecar

    settings = _begin()
    keyed = bool(Keyring(settings.api_keys))
    if not (keyed or allow_anonymous):
        _require_loopback(host)
    _require_free(host, port)
    open_services().close()
    # uvicorn raises the signal again once it has drained. Exiting by it unwinds the stack.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    with ExitStack() as stack:
        if demo:
            # In a process of its own, since this one must not import the trainers.
            (trainer := SPAWN.Process(target=_train_demo_models)).start()
            stack.callback(trainer.kill)
            trainer.join()
            if trainer.exitcode:
                raise typer.Exit(1)
            line = curl_line(f"{_url(host, port)}/prescribe", REQUEST, keyed)
            print(f"\nTry it:\n\n{line}\n", flush=True)
        stack.callback(exit_within, EXIT_SECONDS)
        if worker:
            stack.enter_context(closing(Sidecar(work)))
        if workers > 1:
            counts = stack.enter_context(TemporaryDirectory(prefix="pts-metrics-"))
            os.environ["PROMETHEUS_MULTIPROC_DIR"] = counts
        logging.getLogger(__name__).info("Starting at %s", _url(host, port))
        uvicorn.run(
            f"{__name__}:application",
            factory=True,
            host=host,
            port=port,
            workers=workers,
            http=HttpProtocol,
            ws="none",
            log_config=None,
            access_log=False,
            proxy_headers=False,  # The application reads them, and more than uvicorn does.
            timeout_graceful_shutdown=settings.drain_seconds,
            timeout_keep_alive=75,  # Beyond a load balancer's usual 60, so that it closes first.
            timeout_worker_healthcheck=60,
        )


@commands.command("worker")
def work() -> None:
    """Run training jobs from the queue."""
    from pts_service.runtime.processes import exit_within
    from pts_service.runtime.sidecar import STOP_SECONDS

    _begin()
    with closing(open_services()) as services:
        worker = services.worker()

        def stop(*_: object) -> None:
            worker.stopping.set()
            exit_within(STOP_SECONDS)

        for signum in (signal.SIGINT, signal.SIGTERM):
            signal.signal(signum, stop)
        worker.run()


def application() -> "FastAPI":
    """What each API process runs."""
    from multiprocessing import parent_process

    from pts_service.application import create_app
    from pts_service.runtime.processes import exit_within

    # The only API process is `pts serve` itself, which has its worker to stop first.
    return create_app(_begin(), lambda: exit_within(EXIT_SECONDS) if parent_process() else None)


def _begin() -> "Settings":
    """The start of every long-lived process."""
    from pts_service.runtime import logs
    from pts_service.runtime.processes import exit_with_parent
    from pts_service.settings import Settings

    exit_with_parent()
    # multiprocessing tidies up after a killed trainer, and would say so outside the JSON log.
    os.environ.setdefault("PYTHONWARNINGS", "ignore:resource_tracker")
    settings = Settings.from_environment()
    logs.configure(settings.log_level)
    return settings


def _train_demo_models() -> None:
    _begin()
    train_demo_models(open_services())


def _require_loopback(host: str) -> None:
    try:
        loopback = ipaddress.ip_address(host).is_loopback
    except ValueError:
        loopback = host == "localhost"
    if not loopback:
        raise InputError(
            f"Anyone who can reach {host!r} could train, promote and delete, since there are no "
            "keys. Set PTS_API_KEYS=admin:KEY, with a KEY from `openssl rand -hex 24`. If a "
            "gateway controls access instead, pass --allow-anonymous."
        )


def _require_free(host: str, port: int) -> None:
    """uvicorn would find out too, but only after the demo is trained and the models are loaded."""
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        socket.create_server((host, port), family=family).close()
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise InputError(
                f"Port {port} is in use. Choose another with --port, or `make run PORT=...`."
            ) from None


def _url(host: str, port: int) -> str:
    reachable = "localhost" if host in ("0.0.0.0", "::", "") else host
    return f"http://[{reachable}]:{port}" if ":" in reachable else f"http://{reachable}:{port}"
