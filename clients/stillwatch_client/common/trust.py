"""Which certificates of a service are believed, and which proxy leads to it."""

import os
import ssl
from urllib.parse import urlsplit

from stillwatch_codec.errors import SettingsError


def trusting(ca: str | os.PathLike[str] | None) -> ssl.SSLContext:
    """Trusts only the certificates in that PEM file, or with none, the system's. The name is checked either way."""
    try:
        context = ssl.create_default_context(cafile=ca)
    except ssl.SSLError:
        raise SettingsError(f"{ca} holds no certificate in PEM format") from None
    except OSError as error:
        raise SettingsError(f"cannot read the certificate {ca}: {error.strerror}") from None
    if ca:
        # The file may hold the service's own certificate, made at home without the extensions of a public one.
        context.verify_flags = context.verify_flags & ~ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN
    return context


def is_local(url: str) -> bool:
    """A proxy from the environment is no way to this machine."""
    return urlsplit(url).hostname in ("localhost", "127.0.0.1", "::1")
