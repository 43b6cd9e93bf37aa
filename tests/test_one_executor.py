"""Only the executor changes a destination, and only through the one interface to the system."""

import ast
import inspect
from pathlib import Path

import pytest

from gcsync.files.disk import system

PACKAGE = Path(__file__).parents[1] / "gcsync"
TRANSFER_PATH = [*(PACKAGE / "files").rglob("*.py"), *(PACKAGE / "transfer").rglob("*.py")]
CHANGING = {
    "os": "rename renames replace unlink remove removedirs rmdir mkdir makedirs link symlink mknod "
    "mkfifo chmod fchmod lchmod chown fchown lchown utime write pwrite writev pwritev truncate "
    "ftruncate posix_fallocate setxattr removexattr copy_file_range sendfile "
    "O_CREAT O_WRONLY O_RDWR O_TRUNC O_APPEND O_TMPFILE",
    "pathlib": "write_bytes write_text touch mkdir rmdir unlink symlink_to hardlink_to chmod",
}
# These keep gcsync's own state, in its own folder, and never touch a user's tree.
OWN_STATE = {"files/update/sent_links.py", "files/twoway/state.py", "files/twoway/store.py"}
SCRATCH = {"files/disk/stand_ins.py"}  # it writes nameless files in the temporary folder
HARMLESS = {
    "sync",
    "sync_stops_at_the_drive",
    "flush_drive",
    "sync_file_system",
    "start_write_back",
}


def changing_calls(source):
    """Yield the names by which some code could change a disk without `system`."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Attribute):
            owner = getattr(node.value, "id", "")
            if owner == "shutil" and node.attr not in ("which", "disk_usage"):
                yield node.attr
            elif owner == "os" and node.attr in CHANGING["os"].split():
                yield f"os.{node.attr}"
        elif isinstance(node, ast.ImportFrom) and node.module in ("os", "shutil"):
            yield f"from {node.module}"
        elif isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute):
            is_system = getattr(node.func.value, "id", "") in ("system", "os")
            if node.func.attr in CHANGING["pathlib"].split() and not is_system:
                yield node.func.attr
        elif isinstance(node, ast.Call) and getattr(node.func, "id", "") == "open":
            modes = [*node.args[1:2], *(it.value for it in node.keywords if it.arg == "mode")]
            if any(set(getattr(mode, "value", "w")) & set("wax+") for mode in modes):
                yield "open"


def uses_of_system(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "system":
            yield node.attr
        elif isinstance(node, ast.ImportFrom) and node.module == system.__name__:
            yield from (alias.name for alias in node.names)


def name_of(path):
    return path.relative_to(PACKAGE).as_posix()


def test_only_the_interface_makes_calls_that_change_a_disk():
    allowed = {*OWN_STATE, *SCRATCH, "files/disk/system.py"}
    others = (path for path in TRANSFER_PATH if name_of(path) not in allowed)
    assert {(name_of(p), call) for p in others for call in changing_calls(p.read_text())} == set()


def test_only_the_executor_changes_a_disk_through_the_interface():
    changing = {name for name, it in vars(system).items() if inspect.isfunction(it)} - HARMLESS
    users = {name_of(p) for p in TRANSFER_PATH if changing & set(uses_of_system(p.read_text()))}
    assert {user.rpartition("/")[0] for user in users} == {"files/execute"}


def test_planning_reaches_no_disk():
    for path in (PACKAGE / "files/plan").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                assert not node.module.endswith(("disk.tree", "disk.system", "disk.durable")), path
            elif isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "os":
                assert node.attr in ("fsencode", "fsdecode", "stat_result", "path"), path


@pytest.mark.parametrize(
    "line",
    [
        "os.rename(a, b)",
        "os.open(a, os.O_CREAT)",
        "open(a, 'wb')",
        "a.unlink()",
        "shutil.move(a, b)",
    ],
)
def test_a_changing_call_is_noticed(line):
    assert list(changing_calls(line))
