"""The build step that compiles the kernel. Without a compiler, the wheel is pure Python."""

import runpy
import sysconfig
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class KernelHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._scratch = tempfile.TemporaryDirectory()
        sources = Path(self.root, "gcsync", "kernel")
        builder = runpy.run_path(str(sources / "build.py"))
        editable = version == "editable"  # imports from the checkout, so the modules go there
        try:
            modules = builder["build"](sources if editable else Path(self._scratch.name))
        except builder["KernelBuildError"] as error:
            self.app.display_warning(f"gcsync will use numpy in place of its kernel: {error}")
            return
        if not editable:
            platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
            build_data["tag"] = f"cp311-abi3-{platform}"
            build_data["pure_python"] = False
            for module in modules:
                build_data["force_include"][str(module)] = f"gcsync/kernel/{module.name}"

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()
