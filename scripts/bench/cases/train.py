"""Trains a public model for a few steps, and saves checkpoints before and after.

This is a program for the benchmark's own environment with torch. gcsync never imports it.

    python train.py MODEL OPTIMIZER FOLDER

In FOLDER, `start` is the model after a short warm-up, `one` is a step at 3e-6 later, and `twenty`
is twenty steps at 5e-5 after that. Each is saved in bfloat16 and in float32, by safetensors and
by torch.save. `state-19.pt` and `state-20.pt` hold the optimizer's state too.
"""

import sys
from pathlib import Path
from pydoc_data.topics import topics
from typing import Any

import torch
import transformers
from safetensors.torch import save_file

_TOKENS = 64  # in a step, which keeps it to about a second on one core
_WARM_UP = 3  # Adam's very first step moves every weight equally far, unlike all later ones


def _save(model: Any, folder: Path, name: str) -> None:
    for label, dtype in ("bf16", torch.bfloat16), ("f32", torch.float32):
        weights = {key: value.detach().to(dtype) for key, value in model.named_parameters()}
        save_file(weights, folder / f"{name}-{label}.safetensors", {"checkpoint": name})
        torch.save(weights, folder / f"{name}-{label}.pt")


def main(name: str, optimizer_name: str, folder: Path) -> None:
    torch.set_num_threads(1)
    torch.manual_seed(0)
    causal = "gpt" in name or "LM" in name
    loader = transformers.AutoModelForCausalLM if causal else transformers.AutoModelForMaskedLM
    model = loader.from_pretrained(name, dtype=torch.float32).train()
    text = " ".join(" ".join(topics.values()).split())[:40_000]  # Python's own help
    tokens = transformers.AutoTokenizer.from_pretrained(name)(text, return_tensors="pt").input_ids
    batches = iter(tokens.split(_TOKENS, dim=1))
    optimizer = getattr(torch.optim, optimizer_name)(model.parameters())

    def train(steps: int, rate: float) -> None:
        optimizer.param_groups[0]["lr"] = rate
        for _ in range(steps):
            batch = next(batches)
            optimizer.zero_grad()
            model(batch, labels=batch).loss.backward()
            optimizer.step()

    train(_WARM_UP, 3e-6)
    _save(model, folder, "start")
    train(1, 3e-6)
    _save(model, folder, "one")
    for step, steps in (19, 19), (20, 1):
        train(steps, 5e-5)
        state = {"model": model.state_dict(), "optimizer": optimizer.state_dict(), "step": step}
        torch.save(state, folder / f"state-{step}.pt")
    _save(model, folder, "twenty")


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], Path(sys.argv[3]))
