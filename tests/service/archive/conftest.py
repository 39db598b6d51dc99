import pytest

from stillwatch.archive import retention
from stillwatch.config.schema import Recording
from stillwatch_client.recording.draft import Draft
from tests.support.recording import Recorded
from tests.support.service import running_service


@pytest.fixture(scope="module", autouse=True)
def short_segments_and_no_rounds():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Draft, "long_enough", property(lambda draft: draft.summary.frames >= 10))
        patch.setattr(retention, "INTERVAL_S", 3600)
        yield


@pytest.fixture(scope="module")
def continuous(tmp_path_factory):
    with running_service(tmp_path_factory.mktemp("data"), recording=Recording(mode="continuous", free=0)) as service:
        yield service


@pytest.fixture
def camera(continuous):
    return Recorded(continuous)
