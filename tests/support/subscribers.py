"""Hears what live view is given."""

from stillwatch.ingest.subscriber import Subscriber


def on_live_picture(service, heard):
    """Calls `heard(camera, picture)` for each live packet of the connections that come from now on."""

    class Watching(Subscriber):
        def __init__(self, stream):
            self._stream = stream

        def is_waiting(self):
            return True

        def take(self, packet, prompt):
            heard(self._stream.lease.camera, self._stream.decoder.current.picture)

    service.state.ingest.subscribers.append(lambda stream: Watching(stream) if stream.live else None)
