"""A timestamp authority on loopback: `openssl ts` behind HTTP, with a root of its own."""

import subprocess
import tempfile
from pathlib import Path

from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import Response

from tests.support.service import Served

CONFIG = """
[tsa]
default_tsa = own
[own]
serial = serial
signer_cert = signer.pem
signer_key = signer.key
signer_digest = sha256
default_policy = 1.2.3.4
digests = sha256, sha512
ess_cert_id_alg = sha256
[signer]
extendedKeyUsage = critical, timeStamping
"""
NEW_KEY = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"


class Authority:
    def __init__(self, folder):
        self.folder = Path(folder)
        self.folder.mkdir()
        (self.folder / "config").write_text(CONFIG)
        self.openssl(f"req -x509 {NEW_KEY} -keyout root.key -out root.pem -subj /CN=Root -days 30")
        self.openssl(f"req {NEW_KEY} -keyout signer.key -out signer.csr -subj /CN=Stamps")
        self.openssl(
            "x509 -req -in signer.csr -CA root.pem -CAkey root.key -out signer.pem -days 30 "
            "-extfile config -extensions signer"
        )
        self.root = self.folder / "root.pem"
        self.queries = []
        self.intercept = lambda query: Response(self.reply_to(query))
        self._served = Served(self._answer)
        self.url = self._served.url + "/tsr"

    def openssl(self, arguments):
        return subprocess.run(
            ["openssl", *arguments.split()], cwd=self.folder, check=True, capture_output=True
        ).stdout

    def reply_to(self, query):
        with tempfile.NamedTemporaryFile() as file:
            file.write(query)
            file.flush()
            return self.openssl(f"ts -reply -config config -queryfile {file.name}")

    def stamp(self, text):
        (self.folder / "data").write_text(text)
        return self.reply_to(self.openssl("ts -query -data data -sha256 -cert"))

    async def _answer(self, scope, receive, send):
        if scope["type"] == "http":
            self.queries.append(query := await Request(scope, receive).body())
            response = await run_in_threadpool(self.intercept, query)
            await response(scope, receive, send)

    def stop(self):
        self._served.stop()
