"""Gives a request that never reaches the application the same form of error as the others."""

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from pts_service.api.problems import problem


class HttpProtocol(HttpToolsProtocol):
    def send_400_response(self, msg: str) -> None:
        detail = "The request is not valid HTTP, or its URL is longer than 64 KB."
        answer = problem(400, detail, {"Connection": "close"})
        head = [b"HTTP/1.1 400 Bad Request", *map(b": ".join, answer.raw_headers)]
        self.transport.write(b"\r\n".join([*head, b"", answer.body]))
        self.transport.close()
