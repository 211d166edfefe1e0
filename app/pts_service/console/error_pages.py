"""Shows the errors on the console's paths as pages, whichever layer they come from."""

import json

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from pts_service.api.problems import MEDIA_TYPE
from pts_service.console.pages import render

REFUSALS = (401, 403)


class ErrorPages:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or not _is_page(scope["path"]):
            await self._app(scope, receive, send)
            return
        browser = "text/html" in Headers(scope=scope).get("accept", "")
        held: Headers | None = None

        async def send_as_page(message: Message) -> None:
            nonlocal held
            if held is not None:
                problem = json.loads(message["body"])
                # A browser that is refused would be refused the frame's styles too.
                template = "refusal" if problem["status"] in REFUSALS else "error"
                page = render(template, problem["status"], problem=problem)
                page.raw_headers += [
                    each for each in held.raw if not each[0].startswith(b"content-")
                ]
                await page(scope, receive, send)
            elif _is_problem(message) and (browser or message["status"] not in REFUSALS):
                held = Headers(raw=message["headers"])
            else:
                await send(message)

        await self._app(scope, receive, send_as_page)


def _is_page(path: str) -> bool:
    return path in ("/", "/docs") or path.startswith("/console/")


def _is_problem(message: Message) -> bool:
    return (b"content-type", MEDIA_TYPE.encode()) in message.get("headers", ())
