"""Records each scenario that has no file yet: python -m tests.exchanges"""

import asyncio
import json
import os
import tempfile
from pathlib import Path

from gcsync.protocol.codec import encode
from gcsync.transfer.messages import Want
from tests.exchanges.recording import FOLDER, outline, plant, run_client, staged
from tests.exchanges.scenarios import scenarios
from tests.support.transfers import serving


async def record(exchange, policy, scratch):
    source, destination = scratch / "source", scratch / "destination"
    plant(source, exchange["source"])
    plant(destination, exchange["destination"])
    pushing = exchange["direction"] == "push"
    frames = []

    def note(side, message):
        if isinstance(message, Want):
            plant(source, exchange["meanwhile"])
        frames.append([side, type(message).__name__, encode(message).hex()])

    with staged(exchange, policy):
        async with serving(destination if pushing else source, watch=note) as remote:
            code = await run_client(exchange, source if pushing else destination, remote)
    return exchange | {"frames": frames, "exit_code": code, "result": outline(destination)}


def as_text(exchange):
    """JSON with a line for each entry and each frame."""
    fields = []
    for key, value in exchange.items():
        text = json.dumps(value)
        if key == "frames":
            text = "[\n  " + ",\n  ".join(map(json.dumps, value)) + "\n ]"
        elif isinstance(value, dict) and value and key != "settings":
            lines = (f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in value.items())
            text = "{\n  " + ",\n  ".join(lines) + "\n }"
        fields.append(f' "{key}": {text}')
    return "{\n" + ",\n".join(fields) + "\n}\n"


for name, (exchange, policy) in scenarios():
    if not (path := FOLDER / f"{name}.json").exists():
        with tempfile.TemporaryDirectory() as scratch:
            os.environ["XDG_CONFIG_HOME"] = f"{scratch}/config"
            path.write_text(as_text(asyncio.run(record(exchange, policy, Path(scratch)))))
        print(f"Recorded {path.name}")
