import re

from tests.support.trees import LONG_AGO, Link, write


def test_ls_lists_a_folder_a_tree_and_a_file(user, server):
    tree = {"docs/deep/x": "", "docs/a\x1b": "12345", "link": Link("docs"), "x.log": ""}
    write(server.root, tree, time=LONG_AGO)
    lines = user.run("ls", server.address, "--exclude", "*.log").stdout.splitlines()
    assert [re.split("  +", line)[-1] for line in lines] == ["docs/", "link -> docs"]
    rows = user.json("ls", "-r", f"{server.address}/docs")
    assert [(row["path"], row["kind"], row["size"]) for row in rows] == [
        ("a\x1b", "file", 5),
        ("deep", "folder", 0),
        ("deep/x", "file", 0),
    ]
    assert rows[0]["mtime"] == LONG_AGO / 1e9
    assert user.run("ls", f"{server.address}/docs/a\x1b").stdout.endswith("  a\\x1b\n")
    assert "check the path" in user.run("ls", f"{server.address}/none", code=6).stderr
    user.run("pull", "-n", f"{server.address}/docs")
    log = [server.stdout.readline() for _ in range(6)][1:]
    assert re.search(r" ls \.: 0 files, 0 bytes; \d+ bytes on the wire", log[0])
    assert " ls none: Cannot read" in log[3]
    assert " pull docs: 2 files, 5 bytes; dry run: " in log[4]
