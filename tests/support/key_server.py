"""OpenBao or Vault in its development mode, on loopback."""

import itertools
import os
import shutil
import socket
import subprocess
from contextlib import suppress

import httpx

from tests.support.client import HTTP
from tests.support.postgres import free_port
from tests.support.service import ROOT, wait_for

_names = itertools.count()


def find_key_server():
    path = os.pathsep.join([os.environ["PATH"], str(ROOT / ".tools/bin")])
    return shutil.which("bao", path=path) or shutil.which("vault", path=path)


def _two_free_ports():
    """The server takes the next port too."""
    while True:
        port = free_port()
        with suppress(OSError), socket.create_server(("127.0.0.1", port + 1)):
            return port


class KeyServer:
    def __init__(self, folder):
        self._folder = folder
        address = f"127.0.0.1:{_two_free_ports()}"
        self.url = f"http://{address}"
        flags = ["-dev", "-dev-root-token-id=root", "-dev-no-store-token", f"-dev-listen-address={address}"]
        with (folder / "output").open("w") as output:
            self.process = subprocess.Popen(
                [find_key_server(), "server", *flags], stdout=output, stderr=output
            )
        wait_for(self._mount, 60)

    def _mount(self):
        with suppress(httpx.TransportError):
            return self.call("sys/mounts/transit", type="transit").is_success
        return False

    def call(self, path, **body):
        return HTTP.post(f"{self.url}/v1/{path}", json=body, headers={"X-Vault-Token": "root"})

    def new_key(self, operations=("encrypt", "decrypt")):
        """The settings for a new transit key, with a token that may do no more than the manual says."""
        name = f"key{next(_names)}"
        self.call(f"transit/keys/{name}").raise_for_status()
        rules = [f'path "transit/{verb}/{name}" {{ capabilities = ["update"] }}' for verb in operations]
        self.call(f"sys/policies/acl/{name}", policy="\n".join(rules)).raise_for_status()
        token = self.call("auth/token/create", policies=[name]).json()["auth"]["client_token"]
        (token_file := self._folder / name).write_text(token + "\n")
        return {"key_url": f"{self.url}/v1/transit/keys/{name}", "key_token_file": token_file}

    def stop(self):
        self.process.kill()
        self.process.wait()
