"""Records each scenario that has no file yet: python -m tests.exchanges"""

import asyncio
import json
import os
import tempfile
from pathlib import Path

from gcsync.protocol.codec import encode
from gcsync.transfer.messages import Want
from tests.exchanges.recording import (
    FOLDER,
    client_has_source,
    plant,
    result_of,
    rights,
    run_client,
    staged,
)
from tests.exchanges.scenarios import scenarios
from tests.support.transfers import serving


async def record(exchange, policy, scratch):
    source, destination = scratch / "source", scratch / "destination"
    plant(source, exchange["source"])
    plant(destination, exchange["destination"])
    near, far = (source, destination) if client_has_source(exchange) else (destination, source)
    frames = []

    def note(side, message):
        if isinstance(message, Want):
            plant(source, exchange["meanwhile"])
        frames.append([side, type(message).__name__, encode(message).hex()])

    with staged(exchange, policy), rights(exchange, far):
        async with serving(far, watch=note) as remote:
            code = await run_client(exchange, near, remote)
    result = result_of(exchange, destination)
    return exchange | {"frames": frames, "exit_code": code, "result": result}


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
            os.environ["XDG_STATE_HOME"] = f"{scratch}/state"
            path.write_text(as_text(asyncio.run(record(exchange, policy, Path(scratch)))))
        print(f"Recorded {path.name}")
