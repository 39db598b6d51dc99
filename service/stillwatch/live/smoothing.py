"""How much smoothing the service can give now."""

from stillwatch.runtime.kernels import fill_cache_for
from stillwatch.service import Service
from stillwatch_codec.playout import warm_up


class Smoothing:
    """The interpolator's kernels are loaded for the first viewer who wants them. Until then, frames go as they come."""

    def __init__(self, service: Service) -> None:
        self.is_ready = False
        self._service = service
        self._is_wanted = False

    @property
    def fps(self) -> float:
        """Invented frames give way to the decoding of real ones."""
        return max(self._service.config.live.fps * self._service.ingest.pressure.slack(), 1)

    def prepare(self) -> None:
        if not self._is_wanted:
            self._is_wanted = True
            self._service.spawn(self._load)

    async def _load(self) -> None:
        await fill_cache_for(warm_up)
        await self._service.in_thread(warm_up)
        self.is_ready = True
