"""The real dashboard behind the shipped nginx.conf, with TLS and a path prefix, on loopback."""

import re
import shutil
import ssl
import subprocess
from pathlib import Path

import httpx
import pytest
import yaml

from tests.processes import background, listening, wait_for
from tests.servers import free_port, require
from tests.stored import filling, write_config

SHIPPED = (Path(__file__).parents[3] / "deployments" / "nginx.conf").read_text()
NGINX = shutil.which("nginx") or shutil.which("/usr/sbin/nginx")
OWNER, VIEWER, PASSWORD, PROOF = "head-of-validation", "zoë", "open sesame", "f00d" * 16
NAME = "pd/é 50%?"


def write_nginx_files(folder, port, behind):
    def openssl(*arguments):
        return subprocess.check_output(["openssl", *arguments], cwd=folder, text=True).strip()

    key = ("-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", "key.pem")
    names = ("-subj", "/CN=127.0.0.1", "-addext", "subjectAltName=IP:127.0.0.1")
    openssl("req", "-x509", *key, *names, "-out", "certificate.pem")
    hashed = openssl("passwd", "-6", PASSWORD)
    (folder / "passwords").write_text(f"{OWNER}:{hashed}\n{VIEWER}:{hashed}\n", encoding="utf-8")
    site = SHIPPED
    for shipped, own in {
        "listen 443": f"listen 127.0.0.1:{port}",
        "127.0.0.1:8050": f"127.0.0.1:{behind}",
        "/etc/calibwatch": str(folder),
        "${PROXY_TOKEN}": PROOF,
    }.items():
        assert shipped in site
        site = site.replace(shipped, own)
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    paths = "".join(f"{kind}_temp_path {folder / kind};" for kind in kinds)
    (folder / "nginx.conf").write_text(
        f"daemon off; master_process off; pid {folder / 'pid'}; error_log stderr; events {{}}\n"
        f"http {{ access_log off; {paths}\n{site}}}"
    )


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    """A maker of clients that sign in at nginx, and the address of the dashboard itself."""
    require(NGINX and shutil.which("openssl"), "nginx and openssl")
    folder, port, behind = tmp_path_factory.mktemp("proxy"), free_port(), free_port()
    write_nginx_files(folder, port, behind)
    example = "\n".join(re.findall(r"(?m)^#   (.*)", SHIPPED))
    settings = yaml.safe_load(example.replace("risk.example.com", f"127.0.0.1:{port}"))
    with filling(write_config(folder, {NAME: {}}, **settings), NAME) as one:
        one.drifted().run()
    trust = ssl.create_default_context(cafile=folder / "certificate.pem")

    def visitor(name, password=PASSWORD):
        origin = f"https://127.0.0.1:{port}"
        options = {"verify": trust, "follow_redirects": True, "trust_env": False, "timeout": 60}
        return httpx.Client(
            base_url=origin, auth=(name, password), headers={"Origin": origin}, **options
        )

    dashboard = ("calibwatch", "dashboard", "--port", behind)
    with (
        background(*dashboard, log=folder / "app.log", cwd=folder, PROXY_TOKEN=PROOF) as app,
        background(NGINX, "-c", folder / "nginx.conf", log=folder / "nginx.log") as nginx,
    ):
        for server, log in ((app, "app.log"), (nginx, "nginx.log")):
            wait_for(lambda server=server: listening(server) or server.poll() is not None)
            assert server.poll() is None, (folder / log).read_text()
        yield visitor, f"http://127.0.0.1:{behind}"


def test_a_viewer_follows_every_link_and_cannot_act(served):
    with served[0](VIEWER) as viewer:
        overview = viewer.get("/calibwatch").raise_for_status().text
        assert f"{VIEWER} · viewer" in overview
        monitor = viewer.get(re.search(r'href="(/calibwatch/monitors/[^"]+)', overview)[1]).text
        assert f"<h1>{NAME}" in monitor
        assert 'method="post"' not in monitor
        for link in set(re.findall(r'(?:href|src)="(/[^"#]*)', overview + monitor)):
            assert viewer.get(link.replace("&amp;", "&")).status_code == 200, link
        claim = {"X-Forwarded-User": OWNER}
        assert viewer.post("/calibwatch/api/alerts/1/resolve", headers=claim).status_code == 403


def test_an_owner_acts_in_the_name_that_nginx_checked(served):
    with served[0](OWNER) as owner, served[0](OWNER, "wrong") as stranger:
        assert stranger.get("/calibwatch/").status_code == 401
        form = {"note": "Seen", "back": "/calibwatch/alerts"}
        response = owner.post("/calibwatch/alerts/1/acknowledge", data=form).raise_for_status()
        assert (response.url.scheme, response.url.path) == ("https", "/calibwatch/alerts")
        (decision,) = owner.get("/calibwatch/api/decisions").json()
        assert (decision["by"], decision["note"]) == (OWNER, "Seen")


def test_a_name_that_goes_round_nginx_is_not_believed(served):
    for proof in ({}, {"X-Calibwatch-Proxy-Token": "guess"}):
        headers = {"X-Forwarded-User": OWNER, **proof}
        assert httpx.get(f"{served[1]}/", headers=headers, trust_env=False).status_code == 403


def test_nginx_refuses_the_example_until_it_has_a_token(served, tmp_path):
    write_nginx_files(tmp_path, free_port(), free_port())
    path = tmp_path / "nginx.conf"
    path.write_text(path.read_text().replace(PROOF, "${PROXY_TOKEN}"))
    result = subprocess.run([NGINX, "-t", "-c", path], capture_output=True, text=True, check=False)
    assert result.returncode
    assert 'unknown "proxy_token" variable' in result.stderr
