"""S3 on loopback: the environment that points a client at it, and a stand-in that can misbehave."""

import os
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


def point_at(port, monkeypatch):
    """The client is given an endpoint and credentials, so that it looks for neither."""
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name, value in {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_ACCESS_KEY_ID": "testing",
        "AWS_SECRET_ACCESS_KEY": "testing",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "NO_PROXY": "127.0.0.1",
        "no_proxy": "127.0.0.1",
    }.items():
        monkeypatch.setenv(name, value)


class FaultyS3(ThreadingHTTPServer):
    """Stores objects. It answers with `fault` if that is set, says nothing while `answering` is
    clear, and sends a byte a second while `flowing` is clear."""

    URL = "s3://shop/pts"
    TOKEN = "a-secret-token"

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.objects, self.requests, self.fault = {}, [], None
        self.answering, self.flowing = threading.Event(), threading.Event()
        self.answering.set(), self.flowing.set()
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()

    def close(self):
        self.answering.set(), self.flowing.set()
        self.shutdown()
        self.server_close()

    def handle_error(self, *_):
        """A client that has given up is no fault here."""


class _Handler(BaseHTTPRequestHandler):
    def answer(self):
        s3, body = self.server, self.rfile.read(int(self.headers.get("Content-Length", 0)))
        s3.requests.append(self.path)
        s3.answering.wait()
        absent = self.command == "GET" and self.path not in s3.objects
        status, code = s3.fault or ((404, "NoSuchKey") if absent else (200, None))
        if code:
            body = (
                f'<?xml version="1.0" encoding="UTF-8"?>\n<Error><Code>{code}</Code><Message>No.'
                f"</Message><Token-0>{s3.TOKEN}</Token-0><RequestId>{len(s3.requests)}</RequestId>"
                "</Error>"
            ).encode()
        elif self.command == "PUT":
            s3.objects[self.path], body = body, b""
        else:
            body = s3.objects[self.path]
        self.send_response(status)
        self.send_header("Content-Length", len(body))
        self.send_header("ETag", '"1"')
        self.send_header("Last-Modified", self.date_time_string())
        self.end_headers()
        while not s3.flowing.wait(1):
            self.wfile.write(body[:1])
            body = body[1:]
        self.wfile.write(body)

    do_GET = do_PUT = answer  # noqa: N815

    def log_message(self, *_):
        pass
