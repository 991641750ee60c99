import os

import pytest
from playwright.sync_api import sync_playwright

from tests.browser.driving import QUIET, Server, Visitor, find_chromium


@pytest.fixture(scope="package")
def browser():
    if find_chromium() is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(
            "Chromium is not on PATH; install it or set FINPOP_CHROMIUM"
        )
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=find_chromium(), args=QUIET)


@pytest.fixture(scope="package")
def server(browser, tmp_path_factory):
    with Server(tmp_path_factory.mktemp("home")) as running:
        yield running


@pytest.fixture
def visit(browser, request):
    """Opens a new browser profile. Every visit must stay on the dashboard's own host."""
    visitors = []

    def opened(path="", at=None, **options):
        visitors.append(Visitor(browser, at or request.getfixturevalue("server"), path, **options))
        return visitors[-1]

    yield opened
    for visitor in visitors:
        visitor.context.close()
        assert [url for url in visitor.requests if not url.startswith((visitor.server.url, "blob:", "data:"))] == []
