"""Version 1 of the worker's protocol, as docs/protocol.md gives it. It shares no code with the product."""

import json

from tests.promises.outside import GOLDEN

CONTROL, LIVE, BACKLOG, ACK = range(4)
WHOLE_CHAIN = 1 << 48
SIGN_OF_LIFE = bytes([LIVE])

FOLDER = GOLDEN / "protocol-1"
RECORDING = [json.loads(line) for line in (FOLDER / "connections.jsonl").read_text().splitlines()]


def recorded(side, connection=None):
    """The messages that release 1's `worker` or `service` sent."""
    steps = (step for step in RECORDING if side in step and connection in (None, step["connection"]))
    return [bytes.fromhex(step[side]) for step in steps]


def controls(messages):
    return [json.loads(message[1:]) for message in messages if message[0] == CONTROL]


def lane(messages, kind):
    """Its whole records: a control as a dict, and a packet as bytes."""
    data, records = b"".join(message[1:] for message in messages if message[0] == kind), []
    while (prefix := _take_varint(data)) and len(prefix[1]) >= prefix[0] // 2:
        (length, is_control), rest = divmod(prefix[0], 2), prefix[1]
        records.append(json.loads(rest[:length]) if is_control else rest[:length])
        data = rest[length:]
    return records


def chains(records):
    """The `open` of each chain, with its packets."""
    found = []
    for record in records:
        if isinstance(record, bytes):
            found[-1][1].append(record)
        elif record["type"] == "open":
            found.append((record, []))
    return found


def acknowledged(messages):
    """The newest `received` and `backlog_done`, and the newest count for each chain."""
    received, backlog_done, stored = 0, 0, {}
    for message in messages:
        if message[0] == ACK:
            received, backlog_done, *pairs = _varints(message[1:])
            stored |= dict(zip(pairs[::2], pairs[1::2], strict=True))
    return received, backlog_done, stored


def acknowledgement(received, backlog_done, stored):
    data = bytearray([ACK])
    for number in (received, backlog_done, *(number for pair in stored.items() for number in pair)):
        while number > 127:
            data.append(number & 127 | 128)
            number >>= 7
        data.append(number)
    return bytes(data)


def _varints(data):
    while data:
        number, data = _take_varint(data)
        yield number


def _take_varint(data):
    number = 0
    for index, byte in enumerate(data):
        number |= (byte & 127) << 7 * index
        if byte < 128:
            return number, data[index + 1 :]
    return None
