"""Alert rules, the armed switch and an alert's link, in Chromium on a phone."""

import pytest
from playwright.sync_api import expect

from tests.support.alerts import alerted, store_event
from tests.support.browser import PHONE, new_page
from tests.support.pages import button, fits_across, open_page
from tests.support.receivers import HookReceiver
from tests.support.waiting import wait_for

NAME = "<b>Door</b> & $(more)"


@pytest.fixture
def phone(browser):
    with new_page(browser, **PHONE) as page:
        yield page


def test_a_rule_is_added_and_tested_and_its_address_is_never_shown_again(phone, service):
    with HookReceiver() as receiver:
        open_page(phone, service, "settings")
        expect(button(phone, "Download model")).to_be_visible()
        phone.get_by_role("link", name="Add alert").click()
        phone.get_by_label("Name", exact=True).fill(NAME)
        phone.get_by_label("Address").fill("nonsense")
        button(phone, "Save").click()
        expect(phone.locator("form .problem")).to_contain_text("address")
        phone.get_by_label("Address").fill(receiver.address)
        assert fits_across(phone)
        button(phone, "Save and test").click()
        expect(phone.get_by_role("dialog")).to_contain_text("sent")
        assert NAME in receiver.posts[0].json["message"]

        phone.goto(f"{service.url}/#/settings")
        phone.get_by_role("link", name=f"Change {NAME}").click()
        expect(phone.get_by_text("Its address is hidden")).to_be_visible()
        assert "a-secret-path" not in phone.content()
        phone.get_by_label("Cooldown").select_option("None")
        button(phone, "Save").click()
        expect(button(phone, f"Remove {NAME}")).to_be_visible()
        event = store_event(service)
        wait_for(lambda: event.id in alerted(receiver))

        phone.goto(receiver.posts[-1].json["message"].splitlines()[-1])
        expect(phone.get_by_role("dialog")).to_contain_text("Person")


def test_the_armed_switch_changes_the_service_and_follows_it(phone, service):
    open_page(phone, service)
    phone.get_by_role("switch", name="Armed").uncheck()
    wait_for(lambda: service.http.get("armed").json()["armed"] is False)
    service.http.put("armed", json={"armed": True}).raise_for_status()
    expect(phone.get_by_role("switch", name="Armed")).to_be_checked()
    assert fits_across(phone)
