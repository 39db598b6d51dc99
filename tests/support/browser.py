"""A headless Chromium, driven by Playwright. All its traffic stays on this machine."""

import json
import os
import shutil
import sys
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.needs import require

PATIENCE_MS = 60_000
DESKTOP = {"viewport": {"width": 1440, "height": 900}}
PHONE = {"viewport": {"width": 390, "height": 844}, "is_mobile": True, "has_touch": True, "device_scale_factor": 2}

_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--allow-loopback-in-peer-connection",
    "--disable-features=WebRtcHideLocalIpsWithMdns",  # no multicast
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
]


def chromium_path():
    return os.environ.get("STILLWATCH_TEST_CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")


@contextmanager
def chromium(*flags):
    require(chromium_path(), "Chromium is not installed")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium_path(), args=[*_FLAGS, *flags])
        try:
            yield browser
        finally:
            browser.close()


@contextmanager
def new_page(browser, **options):
    """A page with cookies and storage of its own. An exception that its scripts do not catch fails the test.

    Playwright's `wait_for_function` evaluates text, which the app's policy bars, so it is off unless bypass_csp=False.
    """
    context = browser.new_context(**(DESKTOP | {"bypass_csp": True} | options))
    context.set_default_timeout(PATIENCE_MS)
    page = context.new_page()
    errors = []
    page.on("pageerror", lambda error: errors.append(error))
    page.on("console", lambda message: print(f"Chromium: {message.text}", file=sys.stderr))
    try:
        yield page
    finally:
        context.close()
    assert not errors, errors


def set_preferences(page, **preferences):
    """The viewer's switches (smooth, overlay, webrtc), for every page loaded from now on."""
    page.add_init_script(f"localStorage.setItem('stillwatch.preferences', {json.dumps(json.dumps(preferences))})")


@pytest.fixture(scope="module")
def browser():
    """Playwright runs an event loop on this thread for as long as it lives, hence not one for the whole session."""
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser):
    with new_page(browser) as page:
        yield page
