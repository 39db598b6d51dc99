"""Pages in a call, with Chromium's fake webcam and microphone."""

from playwright.sync_api import expect

from tests.support.waiting import wait_for

FAKE_DEVICES = ("--use-fake-device-for-media-stream",)
ALLOWED = {"permissions": ["camera", "microphone"]}


def invitation_link(service):
    return f"{service.url}/#/call/{service.http.post('calls').raise_for_status().json()['invitation']}"


def join(page, link):
    page.goto(link)
    page.get_by_role("button", name="Join").click()


def wait_for_status(page, text):
    expect(page.locator(".heading [role=status]")).to_contain_text(text, timeout=600_000)  # a cold compile


def wait_for_pictures(page, video=".result", count=10):
    def shown():
        return page.locator(f"video{video}").evaluate("video => video.getVideoPlaybackQuality().totalVideoFrames")

    before = shown()
    wait_for(lambda: shown() >= before + count, 60)


def rooms_of(service):
    return service.state.calls.rooms


def wait_no_calls(service):
    """Until nothing is left of any call or webcam."""
    wait_for(lambda: not (rooms_of(service) or service.state.sessions.tasks), 60)
