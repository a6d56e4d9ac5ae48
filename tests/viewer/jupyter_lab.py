"""A JupyterLab on 127.0.0.1 with folders of its own, and a headless Chromium to use it."""

import json
import os
import secrets
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from importlib.util import find_spec

import pytest

from tests.support import ROOT

PATIENCE = 240  # seconds; only a failure waits this long
QUIET_BROWSER = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
QUIET_LAB = [
    "--LabApp.news_url=None",
    "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    "--LabApp.extension_manager=readonly",
    "--ServerApp.terminals_enabled=False",
    "--ServerApp.jpserver_extensions=jupyter_lsp=False",
]
SETTINGS = {
    "apputils-extension/notification": {"fetchNews": "false", "checkForUpdates": False},
    "extensionmanager-extension/plugin": {"enabled": False},
    "apputils-extension/themes": {"adaptive-theme": True},
    "notebook-extension/tracker": {"windowingMode": "none"},
}


def chromium_path():
    """Skips the test where there is no browser, unless SPECTRAX_REQUIRE_BROWSER is set."""
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if not (path and find_spec("playwright") and find_spec("jupyterlab")):
        give_up = pytest.fail if os.environ.get("SPECTRAX_REQUIRE_BROWSER") else pytest.skip
        give_up("this needs chromium on the PATH, playwright and jupyterlab")
    return path


@contextmanager
def chromium(path):
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=PATIENCE * 1000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=path, args=QUIET_BROWSER, timeout=PATIENCE * 1000
        )
        try:
            yield browser
        finally:
            browser.close()


@contextmanager
def jupyter_lab(folder, cells):
    """Gives the address of a notebook with these cells."""
    kernel = {"display_name": "Test", "language": "python"}
    code = {"cell_type": "code", "metadata": {}, "outputs": [], "execution_count": None}
    files = {
        "work/viewer.ipynb": {
            "cells": [{**code, "id": str(i), "source": text} for i, text in enumerate(cells)],
            "metadata": {"kernelspec": {**kernel, "name": "test"}},
            "nbformat": 4,
            "nbformat_minor": 5,
        },
        "data/kernels/test/kernel.json": {
            **kernel,
            "argv": [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"],
            "env": {"PYTHONPATH": str(ROOT)},
        },
        "config/jupyter_server_config.json": {
            "ServerApp": {"tornado_settings": {"page_config_data": {"buildCheck": False}}}
        },
        **{f"settings/@jupyterlab/{key}.jupyterlab-settings": v for key, v in SETTINGS.items()},
    }
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(json.dumps(content))
    places = {
        "JUPYTER_CONFIG_DIR": "config",
        "JUPYTER_DATA_DIR": "data",
        "JUPYTER_RUNTIME_DIR": "runtime",
        "JUPYTERLAB_SETTINGS_DIR": "settings",
        "JUPYTERLAB_WORKSPACES_DIR": "workspaces",
        "IPYTHONDIR": "ipython",
    }
    token, log = secrets.token_hex(16), folder / "lab.log"
    env = os.environ | {name: str(folder / place) for name, place in places.items()}
    options = ["--no-browser", "--allow-root", "--ip=127.0.0.1", "--port=0", *QUIET_LAB]
    with log.open("w") as output:
        server = subprocess.Popen(
            [sys.executable, "-m", "jupyterlab", *options],
            cwd=folder / "work",
            env=env | {"JUPYTER_TOKEN": token},
            stdout=output,
            stderr=output,
        )
    try:
        yield f"http://127.0.0.1:{_port(server, folder, log)}/doc/tree/viewer.ipynb?token={token}"
    finally:
        server.terminate()  # which ends its kernel too
        try:
            server.wait(60)
        except subprocess.TimeoutExpired:
            server.kill()


def _port(server, folder, log):
    deadline = time.monotonic() + PATIENCE
    while server.poll() is None and time.monotonic() < deadline:
        with suppress(ValueError, OSError):  # it writes the file first, and listens later
            (info,) = folder.glob("runtime/jpserver-*.json")
            port = json.loads(info.read_text())["port"]
            socket.create_connection(("127.0.0.1", port)).close()
            return port
        time.sleep(0.1)
    raise RuntimeError(f"JupyterLab did not start:\n{log.read_text()}")
