"""The only way in which a test is skipped."""

import os

import pytest


def require(present, lack):
    """Skips the test unless `present`. In CI it fails instead, since a skip there would pass unseen."""
    if present:
        return
    if os.environ.get("CI", "").lower() in ("true", "1"):
        pytest.fail(f"{lack}, and CI must run every test", pytrace=False)
    pytest.skip(lack)  # noqa: TID251
