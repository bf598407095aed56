"""Fitting the network with Lightning."""

import logging
import os
import signal
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import lightning
import torch
from lightning.fabric.plugins.environments.lightning import LightningEnvironment
from lightning.fabric.plugins.environments.torchelastic import TorchElasticEnvironment
from lightning.pytorch.callbacks import Callback, EarlyStopping, ModelCheckpoint
from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.strategies import DDPStrategy
from torch import Tensor, nn
from torch.optim.lr_scheduler import OneCycleLR
from torch.utils.data import DataLoader, DistributedSampler, TensorDataset

from fdfans_torch.runs.ranks import Ranks
from fdfans_torch.runs.stored import is_stored
from fdfans_torch.support.files import naming, reading
from fdfans_torch.warm_start.proposer import Lesson

CHECKPOINTS, EVENTS = "checkpoints", "tensorboard"
_BATCH_INSTANCES = 64
_WEIGHT_DECAY = 0.05
_GRADIENT_NORM = 1.0

# Called after each epoch with TensorBoard's writer and the epoch's number.
Watcher = Callable[[Any, int], None]


@dataclass(frozen=True)
class TrainingPlan:
    """How to train."""

    epochs: int
    patience: int
    learning_rate: float
    seed: int
    device: str
    ranks: int  # that torchrun started, and that have met already


class _Learner(lightning.LightningModule):
    """A batch is only indices: all examples fit in memory, where one gather beats collating."""

    def __init__(self, network: nn.Module, lessons: Sequence[Lesson], plan: TrainingPlan) -> None:
        super().__init__()
        self.network, self._lessons, self._plan = network, lessons, plan

    def lesson(self, name: str) -> Lesson:
        """Validation is always by the last lesson, so that all epochs can be compared."""
        share = self.current_epoch / self._plan.epochs if name == "training" else 1.0
        return next((each for each in self._lessons if share < each.until), self._lessons[-1])

    def _loader(self, name: str) -> DataLoader[Any]:
        rows = TensorDataset(torch.arange(len(getattr(self.lesson(name), name)), device="cpu"))
        # This sampler's order follows from the seed and the epoch, so a resumed run repeats it.
        ranks = self.trainer.world_size, self.global_rank
        order: Any = DistributedSampler(rows, *ranks, name == "training", self._plan.seed % 2**32)
        return DataLoader(rows, _BATCH_INSTANCES, sampler=order)

    def train_dataloader(self) -> DataLoader[Any]:
        return self._loader("training")

    def val_dataloader(self) -> DataLoader[Any]:
        return self._loader("validation")

    def _loss(self, name: str, batch: Sequence[Tensor]) -> Tensor:
        lesson, rows = self.lesson(name), batch[0].cpu()
        loss = lesson.loss(getattr(lesson, name)[rows].to(self.device))
        name += f" on {lesson.name}" * (lesson is not self._lessons[-1])
        # TensorBoard's axis is then the epoch, as for the curves of the watcher.
        values: dict[str, Any] = {f"loss/{name}": loss, "step": float(self.current_epoch)}
        self.log_dict(values, on_step=False, on_epoch=True, batch_size=len(rows), sync_dist=True)
        return loss

    def training_step(self, batch: Sequence[Tensor]) -> Tensor:
        return self._loss("training", batch)

    def validation_step(self, batch: Sequence[Tensor]) -> None:
        self._loss("validation", batch)

    def configure_optimizers(self) -> Any:
        optimiser = torch.optim.AdamW(self.parameters(), weight_decay=_WEIGHT_DECAY)
        return [optimiser], [{"scheduler": self._cycle(optimiser, 0), "interval": "step"}]

    def _cycle(self, optimiser: Any, epoch: int) -> OneCycleLR:
        """The schedule of the learning rate, at the start of an epoch."""
        steps = len(self.train_dataloader())
        total, rate = max(2, steps * self._plan.epochs), self._plan.learning_rate
        return OneCycleLR(optimiser, rate, total, last_epoch=epoch * steps - 1)

    def on_train_epoch_start(self) -> None:
        # A checkpoint's schedule counts steps, and with other ranks an epoch has other steps.
        (optimiser,), (schedule,) = self.trainer.optimizers, self.trainer.lr_scheduler_configs
        schedule.scheduler = self._cycle(optimiser, self.current_epoch)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        # Lightning forgets the least loss if the folder has been moved or copied since.
        saver: Any = self.trainer.checkpoint_callback
        checkpoint["callbacks"][saver.state_key]["dirpath"] = saver.dirpath


class _Watching(Callback):
    def __init__(self, watcher: Watcher, writer: Any) -> None:
        self._watcher, self._writer = watcher, writer

    def on_train_epoch_end(self, trainer: lightning.Trainer, module: Any) -> None:
        if trainer.is_global_zero:
            module.eval()  # or validation instances would enter a network's running statistics
            self._watcher(self._writer, trainer.current_epoch)
            module.train()


class _Stopping(EarlyStopping):
    """Patience counts only in the last lesson, which is the one that lowers the validation loss."""

    def on_train_epoch_end(self, trainer: lightning.Trainer, pl_module: Any) -> None:
        if pl_module.lesson("training") is pl_module.lesson("validation"):
            super().on_train_epoch_end(trainer, pl_module)


class _Trainer(lightning.Trainer):
    """Leaves SIGTERM to the handler that was there before, which Lightning calls after its own.

    The command's handler ends the run. That of submitit lets it go on until the requeue.
    """

    @property
    def received_sigterm(self) -> bool:
        return False


def _placement(ranks: int, device: str) -> dict[str, Any]:
    if ranks == 1:
        # Named, so that Lightning does not take a Slurm job's other tasks for its own ranks.
        number = torch.device(device).index
        return {"devices": 1 if number is None else [number], "plugins": [LightningEnvironment()]}
    local = int(os.environ.get("LOCAL_WORLD_SIZE", ranks))
    # Given to the strategy, since the trainer's own `devices` takes no GPU twice.
    devices = [torch.device(Ranks(0, ranks, index).device(device)) for index in range(local)]
    return {
        "strategy": DDPStrategy(parallel_devices=devices, process_group_backend="gloo"),
        "plugins": [TorchElasticEnvironment()],
        "num_nodes": ranks // local,
    }


def fit(
    network: nn.Module,
    lessons: Sequence[Lesson],
    plan: TrainingPlan,
    folder: Path,
    watcher: Watcher,
) -> int:
    """Train in place, from the folder's checkpoint if it has one. Returns the epochs run in all.

    The network ends with the weights of its least validation loss.
    """
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.ERROR)
    # A fixed version keeps a resumed run in the same TensorBoard folder.
    logger = TensorBoardLogger(folder, name=EVENTS, version="", default_hp_metric=False)
    saved: dict[str, Any] = {"dirpath": folder / CHECKPOINTS, "enable_version_counter": False}
    learner, best = _Learner(network, lessons, plan), folder / CHECKPOINTS / "best.ckpt"
    start, epochs, stopped = _latest(best, folder / CHECKPOINTS / "last.ckpt")
    with warnings.catch_warnings(
        action="ignore"
    ):  # advice on workers, which this data needs none of
        trainer = _Trainer(
            accelerator=torch.device(plan.device).type,
            **_placement(plan.ranks, plan.device),
            max_epochs=plan.epochs,
            logger=logger,
            callbacks=[
                _Watching(watcher, logger.experiment),
                _Stopping("loss/validation", patience=plan.patience, check_on_train_epoch_end=True),
                ModelCheckpoint(
                    filename="best",
                    monitor="loss/validation",
                    save_on_train_epoch_end=True,
                    **saved,
                ),
                ModelCheckpoint(filename="last", save_on_train_epoch_end=True, **saved),
            ],
            gradient_clip_val=_GRADIENT_NORM,
            reload_dataloaders_every_n_epochs=1,  # since each lesson has its own examples
            num_sanity_val_steps=0,
            use_distributed_sampler=False,
            enable_progress_bar=False,
            enable_model_summary=False,
        )
        on_interrupt = signal.getsignal(signal.SIGINT)
        try:
            if not stopped:
                trainer.fit(learner, ckpt_path=start, weights_only=True)
                epochs = trainer.current_epoch
        except SystemExit as stop:
            # Lightning turns an interruption into an exit. Any other exit is a launcher's own.
            if not isinstance(stop.__context__, KeyboardInterrupt):
                raise
            signal.signal(signal.SIGINT, on_interrupt)  # which Lightning leaves ignored
            raise KeyboardInterrupt from None

    if trainer.is_global_zero:
        learner.load_state_dict(_checkpoint(best)["state_dict"])
    network.eval()
    return epochs


def _latest(best: Path, last: Path) -> tuple[Path | None, int, bool]:
    """The checkpoint to go on from, its epochs, and whether training had stopped early there.

    Without the best one there is none, since only training from the start makes that again.
    """
    if not is_stored(best):
        return None, 0, False
    found = {path: _checkpoint(path) for path in (last, best) if is_stored(path)}
    path = max(found, key=lambda path: found[path]["epoch"])
    stopped = any(state.get("stopped_epoch") for state in found[path]["callbacks"].values())
    return path, found[path]["epoch"] + 1, stopped


def _checkpoint(path: Path) -> Any:
    with naming(path), reading(path, "a checkpoint") as file:
        return torch.load(file, map_location="cpu", weights_only=True)
