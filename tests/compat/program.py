"""A program that uses every argument of 0.1.0's Python API, and prints what it sees."""

import asyncio
import tempfile
from pathlib import Path

import gcsync


async def main(folder):
    (folder / "inbox").mkdir()
    (folder / "notes").mkdir()
    (folder / "notes/a.txt").write_text("hello")
    (folder / "notes/a.log").write_text("left out")
    served, progress = [], []
    settings = gcsync.Settings(
        delta=1, unit="byte", optimize="bytes", checksum=True, exclude=["*.log"], itemize=True
    )
    access = {"read_only": False, "allow_delete": True, "key_file": None, "timeout": 30}
    connection = {"key_file": None, "timeout": 30, "bwlimit": 10**7, "on_progress": progress.append}
    listen = {"bind": "127.0.0.1", "port": 0, "on_served": served.append}
    async with gcsync.serve(folder / "inbox", **listen, **access) as server:
        remote = f"127.0.0.1:{server.port}"
        pushed = await gcsync.push([folder / "notes"], remote, settings, name="b", **connection)
        mirror = gcsync.Settings(delete=True, max_delete=5, dry_run=False)
        pulled = await gcsync.pull(f"{remote}/b", folder / "back", mirror, **connection)
        try:
            await gcsync.pull(f"{remote}/absent", folder)
        except gcsync.FileError as error:
            print(error.exit_code)
    for result in pushed, pulled:
        print(result.direction, result.files, result.size, result.created, result.partial)
        print([(change.path, change.action) for change in result.changes], result.repairs.vt)
    print([(it.direction, it.result.files) for it in served[:2]], server.addresses != ())
    print(progress[-1].done_bytes <= progress[-1].total_bytes, progress[-1].wire_bytes > 0)
    print((folder / "back/b/a.txt").read_text())


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        asyncio.run(main(Path(scratch)))
