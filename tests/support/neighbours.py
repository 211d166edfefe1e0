"""Real servers that stand beside the service in production, each on loopback for one test."""

import os
import shutil
import socket
import subprocess
from contextlib import contextmanager

import psycopg
import pytest

from tests.support.server import eventually, free_port

PREFIX = "/shop/pts"
PROXY_ADDRESS = "127.0.0.2"
"""Where the proxy's requests come from: on this machine, yet not trusted by default."""

NGINX = """
daemon off;
master_process off;
pid nginx.pid;
events {{}}
http {{
    access_log off;
    client_body_temp_path .; proxy_temp_path .; fastcgi_temp_path .;
    uwsgi_temp_path .; scgi_temp_path .;
    server {{
        listen 127.0.0.1:{port} ssl;
        ssl_certificate certificate.pem;
        ssl_certificate_key key.pem;
        location {prefix}/ {{
            proxy_pass {upstream}/;
            proxy_bind {address};
            proxy_redirect off;
            proxy_set_header X-Forwarded-Proto $scheme;
            proxy_set_header X-Forwarded-Host $http_host;
            proxy_set_header X-Forwarded-Prefix {prefix};
        }}
    }}
}}
"""

PGBOUNCER = """
[databases]
pts = {target}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = {port}
unix_socket_dir =
auth_type = any
pool_mode = transaction
default_pool_size = 3
server_round_robin = 1
"""


def program(name):
    path = shutil.which(name, path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    return path or pytest.skip(f"{name} is not installed")


@contextmanager
def listening(command, port, **options):
    process = subprocess.Popen(command, **options)

    def accepts():
        assert process.poll() is None, f"{command[0]} ended"
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    try:
        eventually(accepts)
        yield process
    finally:
        process.kill()
        process.wait()


@contextmanager
def nginx(folder, service):
    """Serves `service` over TLS under PREFIX, and gives its URL. `folder` gets certificate.pem."""
    port, upstream = free_port(), str(service.base_url).rstrip("/")
    request = (
        "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=test "
        "-addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out certificate.pem"
    )
    openssl = [program("openssl"), *request.split()]
    subprocess.run(openssl, cwd=folder, check=True, capture_output=True)
    configuration = NGINX.format(port=port, prefix=PREFIX, upstream=upstream, address=PROXY_ADDRESS)
    (folder / "nginx.conf").write_text(configuration)
    with listening([program("nginx"), "-p", folder, "-c", "nginx.conf", "-e", "stderr"], port):
        yield f"https://127.0.0.1:{port}{PREFIX}"


@contextmanager
def pgbouncer(folder, url):
    """A pooler in transaction mode before the database at `url`. Gives its URL and its process."""
    with psycopg.connect(url.replace("+psycopg", "")) as connection:
        known = {
            name: getattr(connection.info, name)
            for name in ("host", "port", "dbname", "user", "password")
        }
    target = " ".join(f"{name}='{value}'" for name, value in known.items() if value)
    (folder / "pgbouncer.ini").write_text(
        PGBOUNCER.format(target=target, port=(port := free_port()))
    )
    user = ["--user", "nobody"] if os.geteuid() == 0 else []  # It refuses to run as root.
    command = [program("pgbouncer"), "--quiet", *user, folder / "pgbouncer.ini"]
    with listening(command, port) as process:
        yield f"postgresql://pts@127.0.0.1:{port}/pts", process
