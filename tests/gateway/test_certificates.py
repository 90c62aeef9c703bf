"""Home-made authorities, with the checks that Python 3.13 turns on whatever runs these tests."""

import re
import ssl
import subprocess
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from threading import Thread
from urllib.request import urlopen

import pytest

from edge.devices import http
from edge.errors import LinkError
from edge.runtime.tls import client_context
from edge.site.services import InfluxDb
from edge.storage.influx import Influx
from tests.support.servers import installed

KEY = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
# No key usage, no key identifiers, and the name only as the common name.
BARE = f"""openssl req -new -x509 {KEY} -subj /CN=home -keyout ca.key -out ca.crt
openssl req -new {KEY} -subj /CN=localhost -keyout server.key -out server.csr
openssl x509 -req -in server.csr -CA ca.crt -CAkey ca.key -CAcreateserial -out server.crt
openssl req -new -x509 {KEY} -subj /CN=home -keyout other.key -out other.crt"""


@pytest.fixture(autouse=True)
def strict_by_default(monkeypatch):
    def create(*arguments, usual=ssl.create_default_context, **options):
        context = usual(*arguments, **options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", create)


@contextmanager
def serving(script, folder, version=""):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.rfile.read(int(self.headers.get("Content-Length", 0)))
            self.send_response(204)
            self.send_header("X-Influxdb-Version", version)
            self.end_headers()

        do_POST = do_GET

    installed("openssl")
    subprocess.run(["sh", "-ec", script], cwd=folder, check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(folder / "server.crt", folder / "server.key")
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.socket = context.wrap_socket(server.socket, server_side=True)
        Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"https://localhost:{server.server_port}"
        finally:
            server.shutdown()


@pytest.mark.parametrize("version", ["1.8.10", "v2.7.12"])
async def test_influxdb_is_reached_under_a_bare_authority(tmp_path, version):
    with serving(BARE, tmp_path, version) as url:
        settings = InfluxDb(url=url, bucket="b", ca_file=tmp_path / "ca.crt")
        assert await Influx(settings).probe() == version


async def test_the_signature_and_the_name_are_still_checked(tmp_path):
    with serving(BARE, tmp_path) as url:
        for trusted in ("ca.crt", "server.crt"):
            assert await http.get(url, tls=client_context(tmp_path / trusted)) == b""
        for address, tls in (
            (url, ssl.create_default_context(cafile=tmp_path / "ca.crt")),
            (url, client_context(tmp_path / "other.crt")),
            (url, None),
            (url.replace("localhost", "127.0.0.1"), client_context(tmp_path / "ca.crt")),
        ):
            with pytest.raises(LinkError, match="certificate verify failed"):
                await http.get(address, tls=tls)


def test_the_manuals_certificates_pass_other_programs_strict_checks(tmp_path):
    page = (Path(__file__).parents[2] / "docs/reference/operation.md").read_text()
    script = re.search(r"```sh\n(openssl.*?)```", page, re.S)[1].replace("broker.lan", "localhost")
    with serving(script, tmp_path) as url:
        strict = ssl.create_default_context(cafile=tmp_path / "ca.crt")
        with urlopen(url, context=strict) as reply:
            assert reply.status == 204
