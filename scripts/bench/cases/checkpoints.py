"""Arrays whose numbers move: checkpoints of real training, and two steps of a simulation."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

from bench.cache import cache_folder
from bench.cases.case import Case
from bench.errors import BenchmarkError

_MODEL, _OPTIMIZER = "distilbert/distilgpt2", "Adam"
_GRID = 2048


def _trained() -> Path:
    """Return the folder of checkpoints. The first call installs torch beside it, and trains."""
    folder = cache_folder() / "checkpoints"
    if not folder.is_dir():
        environment, unfinished = cache_folder() / "torch", folder.with_suffix(".unfinished")
        shutil.rmtree(unfinished, ignore_errors=True)
        unfinished.mkdir()
        python, train = environment / "bin/python", Path(__file__).with_name("train.py")
        commands: list[list[str | Path]] = [
            [sys.executable, "-m", "venv", environment],
            [python, "-m", "pip", "install", "torch==2.13.0", "transformers", "safetensors"],
            [python, "-P", train, _MODEL, _OPTIMIZER, unfinished],
        ]
        for command in commands:
            if (done := subprocess.run(command, capture_output=True, text=True)).returncode:
                raise BenchmarkError(f"Training {_MODEL} failed: {done.stderr.strip()[-500:]}")
        unfinished.rename(folder)
    return folder


def _checkpoints(name: str, about: str, before: str, after: str) -> Case:
    def build(old: Path, new: Path) -> None:
        os.link(_trained() / before, old)
        os.link(_trained() / after, new)

    return Case(name, about, build)


def _waves(old: Path, new: Path) -> None:
    """Solve the wave equation on a torus by leapfrog, from smoothed noise."""

    def laplacian(field: np.ndarray) -> np.ndarray:
        around = sum(np.roll(field, step, axis) for step in (-1, 1) for axis in (0, 1))
        return np.asarray(around - 4 * field)

    noise = np.random.RandomState(23).normal(size=(_GRID, _GRID))
    squares = np.fft.fftfreq(_GRID)[:, None] ** 2 + np.fft.rfftfreq(_GRID) ** 2
    before = height = np.fft.irfft2(np.fft.rfft2(noise) * np.exp(-squares / 0.01**2))
    for path, steps in (old, 20), (new, 1):
        for _ in range(steps):
            before, height = height, 2 * height - before + 0.1 * laplacian(height)
        with path.open("wb") as file:
            np.save(file, height.astype(np.float32))


CHECKPOINTS = (
    _checkpoints(
        "bf16-one-step",
        "bfloat16, one step at 3e-6",
        "start-bf16.safetensors",
        "one-bf16.safetensors",
    ),
    _checkpoints("bf16-one-step-pt", "the same, by `torch.save`", "start-bf16.pt", "one-bf16.pt"),
    _checkpoints(
        "bf16-twenty-steps",
        "bfloat16, twenty steps at 5e-5",
        "one-bf16.safetensors",
        "twenty-bf16.safetensors",
    ),
    _checkpoints(
        "f32-twenty-steps",
        "float32, the same twenty",
        "one-f32.safetensors",
        "twenty-f32.safetensors",
    ),
    _checkpoints("adam-state", "float32 with Adam's state, one step", "state-19.pt", "state-20.pt"),
    Case("waves-npy", "float32, one step of a wave equation", _waves),
)
