import os

import pytest
from playwright.sync_api import expect

from tests.dashboard.browser import chromium, find_chromium
from tests.service.harness import Lab

PATIENCE_MS = 60_000


@pytest.fixture(scope="module")
def browser():
    if not find_chromium():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Install Chromium, or name a browser in CHROMIUM.")
    expect.set_options(timeout=PATIENCE_MS)
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def service(browser, tmp_path_factory):
    with Lab(tmp_path_factory.mktemp("dashboard")) as lab:
        yield lab.serve().wait_ready()


@pytest.fixture
def page(browser):
    """It fails the test on any script error or breach of the policy, and lets no request leave this machine."""
    faults = []
    with browser.new_context(viewport={"width": 1280, "height": 900}) as context:
        context.set_default_timeout(PATIENCE_MS)
        context.route(lambda url: not url.startswith("http://127.0.0.1:"), lambda route: refuse(route, faults))
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("dialog", lambda dialog: faults.append(dialog.message) or dialog.dismiss())
        page.on("console", lambda line: "Failed to load resource" in line.text or faults.append(line.text))
        yield page
    assert faults == []


def refuse(route, faults):
    faults.append(route.request.url)
    route.abort()
