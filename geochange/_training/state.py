"""The state of a training run, one step of it, and its checkpoint."""

import copy
import json
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import torch
from safetensors import SafetensorError, safe_open
from safetensors.torch import load_file, save

from geochange._errors import InputError, RunError
from geochange._files import atomic
from geochange._networks.base import Backbone, ChangeNetwork
from geochange._networks.changen import Changen, Discriminator
from geochange._networks.dinov2 import DinoV2
from geochange._training.adversarial import adversarial_loss
from geochange._training.batch import Batch
from geochange._training.cpu_kernels import avoid_poor_kernels
from geochange._training.losses import LOSSES, grade_loss
from geochange._training.mining import FalseAlarms
from geochange._training.muon import take_muon_steps
from geochange._training.pretrained import frozen_layers
from geochange._training.recipe import Recipe

_FORMAT = 2  # 1 is the same without the best weights
_METADATA_KEY = "geochange.training"
_MAX_GRADIENT_NORM = 5.0
_DISCRIMINATOR_FACTOR = 4
_NORMS = (torch.nn.BatchNorm2d, torch.nn.BatchNorm3d)


class TrainingState:
    """A network, its running average, its optimiser, the scores so far, and the best average.

    `ancestors` identify the weights of its starting model and its teacher.
    """

    def __init__(
        self, recipe: Recipe, network: ChangeNetwork | Changen, ancestors: Sequence[str] = ()
    ) -> None:
        self.recipe, self._ancestors = recipe, ancestors
        self.network = network.train()
        self.average = copy.deepcopy(network).eval().requires_grad_(False)
        avoid_poor_kernels(network)
        self.step = 0
        mining = recipe.augmentation.mining
        self.alarms = FalseAlarms(mining) if mining else None
        self.history: list[dict[str, float]] = []
        self.best: dict[str, torch.Tensor] = {}
        self.best_step, self._best_f1 = 0, -1.0
        frozen_layers(network, recipe.optimiser.freeze).eval()
        self._norms = [m for m in network.modules() if isinstance(m, _NORMS) and m.training]
        self.optimiser = _adamw(recipe, network)
        if recipe.optimiser.method == "muon":
            # Orthogonalising a transformer's matrices would take a third of each step.
            transformers = [m for m in network.modules() if isinstance(m, DinoV2)]
            spared = {p for module in transformers for p in module.parameters()}
            self.optimiser.register_step_pre_hook(partial(take_muon_steps, spared=spared))

    def learn(self, batch: Batch) -> float:
        """Take one step and return its loss."""
        settings = self.recipe.optimiser
        torch.manual_seed(self.recipe.seed * 2**32 + self.step)  # for dropout
        schedule = min((self.step + 1) / (settings.warmup + 1), 1 - self.step / self.recipe.steps)
        for group in self.optimiser.param_groups:
            group["lr"] = settings.learning_rate * group["factor"] * schedule
        phase = self.recipe.phase_at(self.step)
        for norm in self._norms:
            norm.train(not phase.fixed_norms)
        loss = self._loss(batch)
        if not loss.isfinite():
            raise RunError(f"Training diverged at step {self.step}. Lower optimiser.learning_rate.")
        self.optimiser.zero_grad()
        torch.autograd.backward(loss)
        torch.nn.utils.clip_grad_norm_(self.network.parameters(), _MAX_GRADIENT_NORM)
        with self._precision(batch):  # for Muon's matrix products
            self.optimiser.step()
        self.step += 1
        self._update_average(min(settings.average, self.step / (self.step + 10)))
        return loss.item()

    def _loss(self, batch: Batch) -> torch.Tensor:
        if isinstance(self.network, Changen):
            return adversarial_loss(self.network, batch, self.recipe.loss)
        self.network.set_progress(self.step / self.recipe.steps)
        with self._precision(batch):
            logits = self.network(batch.pre, batch.post).float()
        if self.alarms and logits.change is not None:
            self.alarms.record(logits.change, batch.change, batch.seeds)
        loss = LOSSES[self.recipe.network.architecture] if logits.grades is None else grade_loss
        return loss(logits, batch, self.recipe.loss)

    def _precision(self, batch: Batch) -> AbstractContextManager[object]:
        if self.recipe.optimiser.precision == "fp32":
            return nullcontext()
        return torch.autocast(batch.pre.device.type, torch.bfloat16)

    def keep_if_best(self, f1: float) -> None:
        if f1 >= self._best_f1:
            self.best = {k: v.detach().cpu().clone() for k, v in self.average.state_dict().items()}
            self.best_step, self._best_f1 = self.step, f1

    def _update_average(self, decay: float) -> None:
        current = self.network.state_dict()
        for key, value in self.average.state_dict().items():
            if value.is_floating_point():
                value.lerp_(current[key], 1 - decay)

    def save(self, path: Path) -> None:
        parts = {"network": self.network.state_dict(), "average": self.average.state_dict()}
        parts["best"] = self.best
        parts |= {f"adam{i}": s for i, s in self.optimiser.state_dict()["state"].items()}
        tensors = {
            f"{part}/{key}": value.detach().cpu().contiguous()
            for part, values in parts.items()
            for key, value in values.items()
        }
        header = {
            "format": _FORMAT,
            "recipe": self.recipe.fingerprint(),
            "ancestors": self._ancestors,
            "step": self.step,
            "history": self.history,
            "best": [self.best_step, self._best_f1],
            "false_alarms": list(self.alarms.seeds) if self.alarms else [],
        }
        with atomic(path) as unfinished:
            unfinished.write_bytes(save(tensors, {_METADATA_KEY: json.dumps(header)}))

    def restore(self, path: Path) -> None:
        remedy = "Add --overwrite to start again, or choose another folder."
        if not (header := _header(path)):
            raise InputError(f"{path}: is not a geochange checkpoint. {remedy}")
        if header["format"] > _FORMAT:
            raise InputError(f"{path}: was written by a newer geochange. Upgrade to resume it.")
        if header["recipe"] != self.recipe.fingerprint():
            raise InputError(f"{path}: was trained from a different recipe. {remedy}")
        parts: dict[str, dict[str, torch.Tensor]] = {}
        for name, value in load_file(path).items():
            part, key = name.split("/")
            parts.setdefault(part, {})[key] = value.clone()  # Windows cannot replace a mapped file
        self.network.load_state_dict(parts.pop("network"))
        self.average.load_state_dict(parts.pop("average"))
        self.best = parts.pop("best", {})
        self.best_step, self._best_f1 = header.get("best", (0, -1.0))
        # Fused AdamW needs each moment laid out in memory like its parameter.
        parameters = [p for group in self.optimiser.param_groups for p in group["params"]]
        for part, moments in parts.items():
            parameter = parameters[int(part.removeprefix("adam"))]
            self.optimiser.state[parameter] = {
                key: torch.empty_like(parameter).copy_(v) if v.ndim else v.to(parameter.device)
                for key, v in moments.items()
            }
        self.step, self.history = header["step"], header["history"]
        if self.alarms:
            self.alarms.seeds.extend(header["false_alarms"])


def resumes(checkpoint: Path, recipe: Recipe) -> bool:
    """Whether there is a checkpoint, and of this recipe."""
    header = _header(checkpoint)
    return header.get("recipe") == recipe.fingerprint() and header["format"] <= _FORMAT


def recorded_ancestors(checkpoint: Path) -> list[str] | None:
    return _header(checkpoint).get("ancestors")


def _header(path: Path) -> dict[str, Any]:
    try:
        with safe_open(path, "pt") as file:
            return dict(json.loads((file.metadata() or {})[_METADATA_KEY]))
    except (SafetensorError, KeyError, OSError):
        return {}


def _adamw(recipe: Recipe, network: torch.nn.Module) -> torch.optim.AdamW:
    settings = recipe.optimiser
    factors = {
        id(parameter): factor
        for kind, factor in (
            (Backbone, settings.backbone_factor),
            (DinoV2, settings.transformer_factor),
            (Discriminator, _DISCRIMINATOR_FACTOR),
        )
        for module in network.modules()
        if isinstance(module, kind)
        for parameter in module.parameters()
    }
    groups: dict[tuple[float, float], list[torch.Tensor]] = {}
    for parameter in network.parameters():
        if parameter.requires_grad:
            factor = factors.get(id(parameter), 1)
            decay = settings.weight_decay if parameter.ndim > 1 else 0
            groups.setdefault((factor, decay), []).append(parameter)
    return torch.optim.AdamW(
        [{"params": p, "factor": f, "weight_decay": d} for (f, d), p in groups.items()],
        betas=(0.0 if recipe.trains_generator else 0.9, 0.999),
        fused=True,
    )
