"""`pts serve` and `pts worker`."""

import signal
import sys
from typing import Annotated

import typer

from app.cli.demo import curl_line, train_demo_models
from app.cli.shared import open_services

commands = typer.Typer()


@commands.command()
def serve(
    host: str = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535)] = 8000,
    workers: Annotated[int, typer.Option(min=1, help="API processes.")] = 1,
    worker: Annotated[bool, typer.Option(help="Run a training worker beside the API.")] = True,
    demo: Annotated[bool, typer.Option("--demo", help="Train the demo models if absent.")] = False,
) -> None:
    """Migrate the registry and serve the API."""
    import uvicorn

    from app.processes import SPAWN

    open_services().close()
    if demo:
        # In a process of its own, since this one must not import the trainers.
        (trainer := SPAWN.Process(target=_train_demo_models)).start()
        trainer.join()
        if trainer.exitcode:
            raise typer.Exit(1)
        print(f"\nTry it:\n\n{curl_line(f'http://{host}:{port}')}\n", flush=True)
    sidecar = SPAWN.Process(target=_work_beside_parent)
    if worker:
        sidecar.start()
    # uvicorn raises the signal again once it has drained. Exiting by it lets `finally` run.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    try:
        uvicorn.run(
            "app.api.application:create_app",
            factory=True,
            host=host,
            port=port,
            workers=workers,
            access_log=False,
        )
    finally:
        if worker:
            sidecar.terminate()
            sidecar.join()


@commands.command("worker")
def work() -> None:
    """Run training jobs from the queue."""
    worker = open_services().worker()
    for signum in (signal.SIGINT, signal.SIGTERM):
        signal.signal(signum, lambda *_: worker.stopping.set())
    worker.run()


def _work_beside_parent() -> None:
    from app.processes import exit_with_parent

    exit_with_parent()
    work()


def _train_demo_models() -> None:
    train_demo_models(open_services())
