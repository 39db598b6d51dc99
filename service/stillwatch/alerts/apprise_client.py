"""Sends notices through Apprise, which blocks, takes half a second to load, and puts secrets in its log."""

import asyncio
import logging
import re
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

from stillwatch.alerts.notices import Notice
from stillwatch.alerts.retries import Failure, answered
from stillwatch_codec.errors import SettingsError

Result = TypeVar("Result")

PATIENCE_S = 60.0  # for a whole send, which may be several requests
_READ_S = 10.0  # Apprise's own 4 s would have a slow receiver get the notice twice

# Plugins that act on this machine: its desktop, log, USB ports or printers.
_LOCAL_PLUGINS = {"blink1", "cups", "dbus", "glib", "gnome", "macosx", "syslog", "windows"}
# Options whose value is a path. For other plugins than these, a template is a name.
_FILE_OPTIONS = {"keyfile", "subfile", "pgp_key", "pgp_privkey"}
_TEMPLATE_PLUGINS = {"discord", "guilded", "slack", "telegram", "workflows"}

# Only these words, never Apprise's own, reach a reply or our log.
_STATUS = re.compile(r"error=([1-5]\d\d)(?:\d\d)?\b")  # ntfy adds two digits to HTTP's
_MAIL_REFUSAL = re.compile(r"\((5\d\d), ")
_CAUSES = {
    "connection refused": "nothing listens at that address",
    "name or service not known|failed to resolve|name resolution|nodename nor|getaddrinfo": "its host is unknown",
    "certificate.verify.failed": "its certificate is not trusted",
    "timed out": "it did not answer in time",
    "connection (error|aborted|reset)|unreachable": "the connection failed",
}


class AppriseClient:
    """Each call has a thread of its own, so a receiver that hangs holds up only itself."""

    def __init__(self) -> None:
        self._sending: dict[str, Future[Failure | None]] = {}  # by address

    async def check(self, address: str) -> str:
        """The name of its service, such as "Telegram". Raises SettingsError, which never quotes the address."""
        return str((await asyncio.wrap_future(_on_thread(lambda: _plugin(address)))).service_name)

    async def send(self, address: str, notice: Notice) -> Failure | None:
        self._sending = {each: sending for each, sending in self._sending.items() if not sending.done()}
        try:
            async with asyncio.timeout(PATIENCE_S):
                # A thread cannot be stopped, so no second one joins one that hangs.
                while (earlier := self._sending.get(address)) and not earlier.done():
                    await asyncio.wrap_future(earlier)
                self._sending[address] = _on_thread(lambda: _send(address, notice))
                return await asyncio.wrap_future(self._sending[address])
        except TimeoutError:
            return Failure("it did not answer in time")


def _on_thread(work: Callable[[], Result]) -> Future[Result]:
    """The thread is a daemon, so that the service can stop while it waits."""
    future: Future[Result] = Future()
    future.set_running_or_notify_cancel()

    def run() -> None:
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, name="apprise", daemon=True).start()
    return future


def _plugin(address: str) -> Any:
    _keep_logs_private()
    import apprise
    from apprise.plugins import N_MGR, url_to_dict

    try:
        options: Any = url_to_dict(address)  # type: ignore[no-untyped-call]
    except Exception:  # its text may quote the address
        options = None
    if not options:
        raise SettingsError("Apprise does not know this kind of address; one that it knows is ntfy://TOPIC")
    name = N_MGR[options["schema"]].__module__.split(".")[2]
    if name in _LOCAL_PLUGINS:
        raise SettingsError("this kind of address acts on the service's own machine, which is not allowed")
    if any(map(options.get, _FILE_OPTIONS)) or (name in _TEMPLATE_PLUGINS and options.get("template")):
        raise SettingsError("this address names a file on the service's machine, which is not allowed")
    if not N_MGR[options["schema"]].enabled:
        raise SettingsError("Apprise needs a further Python package for this kind of address")
    asset = apprise.AppriseAsset(service_timeout=0, async_mode=False, pgp_autogen=False, pem_autogen=False)
    asset.app_id = asset.app_desc = "Stillwatch"
    if (plugin := apprise.Apprise.instantiate(options, asset)) is None:
        raise SettingsError("a part of this address is missing or wrong; Apprise's manual gives its form")
    return plugin


def _keep_logs_private() -> None:
    for name in ("apprise", "urllib3", "oauthlib", "requests_oauthlib"):
        logger = logging.getLogger(name)
        logger.propagate = False
        if not logger.handlers:
            logger.addHandler(logging.NullHandler())
    logging.getLogger("apprise").setLevel(logging.DEBUG)  # the cause of a failure is only at this level


def _send(address: str, notice: Notice) -> Failure | None:
    try:
        plugin = _plugin(address)
    except SettingsError as error:  # a later Apprise may refuse what an earlier one took
        return Failure(str(error), is_refusal=True)
    import apprise
    from apprise.attachment.memory import AttachMemory

    plugin.socket_read_timeout = max(plugin.socket_read_timeout, _READ_S)
    plugin.optional = False  # or a failure would count as success
    if getattr(plugin, "click", "") is None:  # ntfy opens this when the notification is tapped
        plugin.click = notice.link
    picture = None
    if notice.picture and plugin.attachment_support:
        picture = AttachMemory(notice.picture, "picture.jpg", "image/jpeg")  # type: ignore[no-untyped-call]
    sender = apprise.Apprise(plugin, asset=plugin.asset)
    with sender.notify(notice.body, notice.title, body_format="text", attach=picture, log_level=logging.DEBUG) as sent:
        return None if sent else _failure([entry.message for entry in sent.logs()])


def _failure(log: list[str]) -> Failure:
    text = "\n".join(line for line in log if not re.search("[Pp]ayload|URL:", line))
    if found := _STATUS.search(text):
        return answered(int(found[1]))
    if found := _MAIL_REFUSAL.search(text):
        what = "the user name or password" if found[1] in ("530", "534", "535") else "the mail"
        return Failure(f"it refused {what}, with {found[1]}", is_refusal=True)
    causes = (cause for pattern, cause in _CAUSES.items() if re.search(pattern, text, re.IGNORECASE))
    return Failure(next(causes, "it did not take the alert"))
