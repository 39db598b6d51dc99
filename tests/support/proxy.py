"""nginx in front of a service, set up as the manual says."""

import re
import shutil
import subprocess
from contextlib import contextmanager
from pathlib import Path

from tests.support.needs import require
from tests.support.waiting import wait_for

_MANUAL = Path(__file__).parents[2] / "docs" / "configuration.md"
_TEMPORARY = "".join(f"{kind}_temp_path .;" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))


def manual_location(upstream):
    """The manual's `location /cams/` block, passing to `upstream`."""
    return re.search("```nginx\n(.*?)```", _MANUAL.read_text(), re.DOTALL)[1].replace(
        "http://127.0.0.1:8420/", upstream
    )


def nginx(folder, port, location):
    return running_nginx(folder, f"server {{ listen 127.0.0.1:{port}; {location} }}")


@contextmanager
def running_nginx(folder, site):
    require(shutil.which("nginx"), "nginx is not installed")
    server = f"access_log off; {_TEMPORARY} {site}"
    (folder / "nginx.conf").write_text(f"daemon off; master_process off; pid pid; events {{}} http {{{server}}}")
    with subprocess.Popen(["nginx", "-p", folder, "-c", "nginx.conf", "-e", "stderr"]) as process:
        try:
            wait_for((folder / "pid").exists)  # written once it listens
            yield
        finally:
            process.terminate()
