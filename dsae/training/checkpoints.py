"""Lightning checkpoints that are whole or absent, record their run's settings, and survive a move of their folder."""

import io
import json
from pathlib import Path
from typing import Any

import torch
from pytorch_lightning import Callback, LightningModule, Trainer
from pytorch_lightning.callbacks import ModelCheckpoint
from pytorch_lightning.plugins.io import TorchCheckpointIO

from dsae.errors import InputError
from dsae.system.files import atomic

BEST = "best.ckpt"
LAST = "last.ckpt"
AFRESH = "give overwrite=true in place of resume=true to start afresh"
_KEY = "dsae_run"


class Recording(Callback):
    """Stores a description of the run, as JSON, in each checkpoint."""

    def __init__(self, record: dict[str, Any] | None) -> None:
        self.text = json.dumps(record)

    def on_save_checkpoint(self, trainer: Trainer, module: LightningModule, checkpoint: dict[str, Any]) -> None:
        checkpoint[_KEY] = self.text


class AtomicCheckpoints(TorchCheckpointIO):
    """Lightning's own writer hides a `PermissionError`, and copies from a temporary folder on another disk."""

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        # Torch would turn a full disk into an error that names no cause.
        content = io.BytesIO()
        torch.save(checkpoint, content)
        # It holds the command line, and so the names of the user's folders.
        with atomic(path, overwrite=True, private=True) as temporary:
            temporary.write_bytes(content.getbuffer())


class MovableCheckpoint(ModelCheckpoint):
    """Lightning's own forgets the best loss so far if the folder's path has changed."""

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        def here(path: str) -> str:
            return path and str(Path(str(self.dirpath), Path(path).name))

        moved = {name: here(state_dict[name]) for name in ("best_model_path", "kth_best_model_path")}
        moved_best = {here(path): loss for path, loss in state_dict["best_k_models"].items()}
        super().load_state_dict(state_dict | moved | {"dirpath": self.dirpath, "best_k_models": moved_best})


def load_checkpoint(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise InputError(f"there is no checkpoint {path} to resume from: leave out resume=true to start afresh")
    try:
        checkpoint = torch.load(path, "cpu", weights_only=True)
        checkpoint["state_dict"]
    except PermissionError as error:
        raise InputError(f"the checkpoint {path} may not be read: ask its owner, or choose another output") from error
    except Exception as error:
        # Torch raises what its unpickler or its archive reader happens to meet.
        raise InputError(f"the checkpoint {path} is damaged: {AFRESH}") from error
    return checkpoint


def recorded_run(folder: Path) -> dict[str, Any] | None:
    """The description in the folder's last checkpoint, or None if it has none."""
    return json.loads(load_checkpoint(folder / LAST).get(_KEY, "null"))
