"""A Chromium that has no camera, at a secure address and at one that is not."""

from playwright.sync_api import expect

from tests.support.browser import chromium, new_page
from tests.support.calls import ALLOWED, invitation_link, join

_NO_DEVICES = "--use-fake-device-for-media-stream=device-count=0"
_PLAIN_NAME = "--host-resolver-rules=MAP lan.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"


def test_a_missing_camera_and_an_insecure_page_are_explained(service):
    link = invitation_link(service)
    with chromium(_NO_DEVICES, _PLAIN_NAME, "--no-proxy-server") as browser, new_page(browser, **ALLOWED) as page:
        join(page, link)
        expect(page.get_by_role("alert")).to_contain_text("No camera was found")
        page.goto(link.replace("127.0.0.1", "lan.test"))
        expect(page.get_by_role("alert")).to_contain_text("only to pages served over HTTPS or from localhost")
        expect(page.get_by_role("button", name="Join")).to_have_count(0)
