"""Real clips, which are kept beside the project because their licences do not let it carry them."""

from pathlib import Path

from tests.support.needs import require

FOOTAGE = Path(__file__).parents[3] / "shared" / "footage"


def clip(name):
    path = FOOTAGE / name
    require(path.exists(), f"{name} is not in ../shared/footage")
    return path
