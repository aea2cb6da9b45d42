"""The files that a host is given, and commands on other machines."""

import ast
import re
import ssl
import subprocess
import sys
from collections import Counter
from contextlib import contextmanager

import httpx
import pytest
import trustme
import yaml

from app.cli import client
from app.console.inputs import WITH_A_FILE
from app.console.site import CONSOLE_ROUTES
from app.core.settings import Settings
from app.server import ROUTES
from app.web.uploads import UPLOAD_ROUTE
from tests.support.pooler import find_program, is_listening
from tests.support.postgres import free_port
from tests.support.service import ROOT, wait_for

AROUND = """
daemon off;
master_process off;
pid {folder}/nginx.pid;
events {{}}
http {{
    {paths}
    include {folder}/site.conf;
}}
"""


@contextmanager
def behind_nginx(service, folder):
    """`deploy/nginx.conf` as it is, but for its ports and files. Yields the address, and its root's file."""
    folder.mkdir()
    authority, port = trustme.CA(), free_port()
    authority.cert_pem.write_to_path(folder / "root.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(folder / "own.pem")
    site = (ROOT / "deploy/nginx.conf").read_text().replace("listen 443", f"listen 127.0.0.1:{port}")
    site = site.replace("127.0.0.1:8000", service.url.removeprefix("http://"))
    site = re.sub(r"/etc/ssl/[\w/.]+", f"{folder}/own.pem", site).replace("/var/log/nginx", str(folder))
    (folder / "site.conf").write_text(site)
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    paths = "".join(f"{kind}_temp_path {folder}/{kind};" for kind in kinds)
    (folder / "nginx.conf").write_text(AROUND.format(folder=folder, paths=paths))
    command = [find_program("nginx"), "-e", folder / "error.log", "-c", folder / "nginx.conf"]
    with subprocess.Popen(command) as process:
        try:
            wait_for(lambda: is_listening(port) or process.poll())
            yield f"https://127.0.0.1:{port}", folder / "root.pem"
        finally:
            process.terminate()


def test_the_nginx_configuration_does_what_the_manual_says(sqlite, need, tmp_path, run, monkeypatch):
    need(find_program("nginx"), "nginx")
    trial = sqlite.trial()
    draft = sqlite.draft(id="big", method={"kind": "imported"}, slots_per_stratum=None, factors=None)
    enroll = ("enroll", "demo", "Patient-1", "--site", "AAA", "--stratum", "risk=low")
    with behind_nginx(sqlite, tmp_path / "nginx") as (url, root):
        assert "is not trusted" in run(*enroll, url=url, token=trial.enroller.token, status=1).err
        monkeypatch.setenv("SSL_CERT_FILE", str(root))
        assert "AAA01" in run(*enroll, url=url, token=trial.enroller.token).out

        with httpx.Client(
            base_url=url, verify=ssl.create_default_context(cafile=root), trust_env=False
        ) as http:
            signing_in = http.get("/sign-in", headers={"X-Forwarded-Proto": "http"})
            assert "Secure" in signing_in.headers["set-cookie"]
            assert http.get("/metrics").status_code == 404

            token = {"Authorization": f"Bearer {draft.statistician.token}"}
            large = b"site,arm,note\n" + (b"AAA,T," + b"x" * 60_000 + b"\n") * 100
            assert http.put("/v1/trials/big/list", content=large, headers=token).json()["slots"] == 100
            refusal = http.post("/v1/trials", content=large, headers=token)
            assert (refusal.status_code, refusal.headers["content-type"]) == (413, "text/html")

            secret = "/v1/trials/demo/redcap/trigger/Hidden?participant=Patient-1"
            wait_for(lambda: 429 in Counter(http.post(secret).status_code for _ in range(60)))
            assert {http.get("/v1/trials", headers=token).status_code for _ in range(5)} == {200}
            sqlite.stop()
            assert http.get(secret, headers=token).status_code == 502
    logs = "".join(path.read_text() for path in (tmp_path / "nginx").glob("*.log"))
    assert " 502 " in logs and " 429 " in logs
    assert "Patient-1" not in logs and "Hidden" not in logs and "/v1" not in logs
    sqlite.start()


def test_nginx_lets_a_large_body_reach_every_route_that_takes_a_table():
    large = re.search(r"location ~ (\S+) {", (ROOT / "deploy/nginx.conf").read_text())[1]
    paths = [
        route.path
        for route in ROUTES
        if route.openapi_extra.get("requestBody") == UPLOAD_ROUTE["requestBody"]
    ]
    paths += [page.path for page in CONSOLE_ROUTES if getattr(page, "_limit", 0) == WITH_A_FILE]
    assert len(paths) > 8
    assert [path for path in paths if not re.search(large, path)] == []


def test_compose_passes_every_setting_on_and_an_empty_one_is_not_set(monkeypatch):
    services = yaml.safe_load((ROOT / "compose.yaml").read_text())["services"]
    wanted = {f"SEALEDLOT_{name.upper()}" for name in Settings.model_fields} - {"SEALEDLOT_HOME"}
    for name in ("migrate", "service"):
        assert services[name]["environment"].keys() == wanted | {"FORWARDED_ALLOW_IPS"}
    unset = Settings()
    for name in wanted:
        monkeypatch.setenv(name, "")
    assert Settings() == unset


def test_the_command_line_trusts_the_systems_certificates(monkeypatch):
    monkeypatch.setenv("SEALEDLOT_URL", "https://127.0.0.1")
    for name in ("SSL_CERT_FILE", "SSL_CERT_DIR"):
        monkeypatch.delenv(name, raising=False)
    own = trustme.CA(organization_name="A hospital")
    monkeypatch.setattr(
        ssl.SSLContext, "load_default_certs", lambda context, *_: own.configure_trust(context)
    )
    trusted = str(client._trusted_roots().get_ca_certs())
    assert "A hospital" in trusted and "ISRG Root X1" in trusted


AS_ON_WINDOWS = "import sys; sys.modules['fcntl'] = None; "


@pytest.mark.parametrize("command", ["serve", "doctor"])
def test_on_windows_the_hosts_commands_say_that_they_need_another_system(command, tmp_path):
    program = AS_ON_WINDOWS + "from app.cli.main import main; main()"
    ran = subprocess.run(
        [sys.executable, "-c", program, command], capture_output=True, text=True, cwd=tmp_path
    )
    assert (
        ran.returncode == 2 and ran.stderr.count("\n") == 1 and "other commands work on Windows" in ran.stderr
    )


def test_on_windows_the_other_commands_find_all_that_they_import():
    files = [
        path
        for path in (ROOT / "app/cli").rglob("*.py")
        if path.stem not in ("serve", "host", "doctor", "mail")
    ]
    nodes = (node for path in files for node in ast.walk(ast.parse(path.read_text())))
    modules = sorted({node.module for node in nodes if isinstance(node, ast.ImportFrom)})
    subprocess.run([sys.executable, "-c", AS_ON_WINDOWS + f"import {', '.join(modules)}"], check=True)
