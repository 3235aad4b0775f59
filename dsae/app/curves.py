"""The errors of a training run as it goes, from its TensorBoard log."""

from pathlib import Path

from tensorboard.backend.event_processing.event_file_loader import LegacyEventFileLoader

TRAINING = "train/error"
VALIDATION = "val/error"
_LOGS = "events.out.tfevents.*"


class Curves:
    """Made before the run starts, so that the logs of earlier runs in its folder are known."""

    def __init__(self, folder: Path) -> None:
        self.points: dict[str, list[tuple[int, float]]] = {TRAINING: [], VALIDATION: []}
        self._folder = folder
        self._earlier = set(folder.glob(_LOGS))
        self._logs: dict[Path, LegacyEventFileLoader] = {}

    @property
    def steps_done(self) -> int:
        return max((step for points in self.points.values() for step, _ in points), default=0)

    def update(self) -> None:
        for path in set(self._folder.glob(_LOGS)) - self._earlier - set(self._logs):
            self._logs[path] = LegacyEventFileLoader(str(path))
        for event in (event for log in self._logs.values() for event in log.Load()):
            for value in event.summary.value:
                if value.tag in self.points:
                    self.points[value.tag].append((event.step + 1, value.simple_value))
