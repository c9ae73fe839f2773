"""Starts `spn edit` and a real browser, for the tests, the benchmark and the README's picture."""

import contextlib
import os
import shutil
import subprocess
import sys
from urllib.parse import urlsplit

from tests.support import ROOT

NAMES = "chromium", "chromium-browser", "google-chrome", "microsoft-edge"
CHROMIUM = os.environ.get("SPN_CHROMIUM") or next(filter(None, map(shutil.which, NAMES)), None)
LAPTOP = {"width": 1366, "height": 700}


class Server:
    def __init__(self, folder, *arguments, port=0):
        command = [sys.executable, "-m", "spn", "edit", *arguments, "--no-browser"]
        self.process = subprocess.Popen(
            [*command, "--port", str(port)],
            cwd=folder,
            env={**os.environ, "PYTHONPATH": str(ROOT)},
            stdout=subprocess.PIPE,
            text=True,
        )
        self.address = next(line.strip() for line in self.process.stdout if "http://" in line)
        self.port, self.token = urlsplit(self.address).port, self.address.partition("token=")[2]
        self.root = f"http://127.0.0.1:{self.port}/"

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    def kill(self):
        self.process.kill()
        self.process.wait()
        self.process.stdout.close()


@contextlib.contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        flags = ["--disable-gpu", "--disable-quic"]
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=flags)
        with contextlib.closing(browser):
            yield browser


def text_of(page):
    return page.evaluate("ace.edit('text').getValue()")


def centre(page, node):
    """On the screen. `node` is `v:NAME` for a place, `e:NAME` for a transition."""
    box = page.locator(f'[data-id="{node}"] .halo').bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def drag(page, start, end):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=2)
    page.mouse.up()
