"""Alert rules, and events for them to judge."""

import secrets
from dataclasses import replace

from stillwatch.store.events import Event
from stillwatch_client.common.times import now_us


def add_rule(service, *addresses, **settings):
    body = {"name": "Door", "labels": ["person"], "cooldown": 0} | settings
    reply = service.http.post("alerts", json=body | {"receivers": [{"address": each} for each in addresses]})
    assert reply.status_code == 201, reply.text
    return reply.json()


def store_event(service, event=None, **fields):
    """A person at the gate just now, unless `fields` say otherwise. With `event` it is a change to that one."""
    event = replace(event or Event("gate", "motion", now_us(), labels=("person",), id=secrets.token_hex(8)), **fields)
    service.call(service.state.store.events.save(event))
    return event


def alerted(receiver):
    """The ids of the events whose alerts it has taken."""
    return [post.json["message"].rpartition("event=")[2] for post in receiver.posts if post.status == 204]
