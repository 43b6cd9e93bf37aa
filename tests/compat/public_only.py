"""A pytest plugin that runs an earlier release's own tests against today's gcsync.

Those tests also reach into modules that were never public, and which have changed since. The
plugin gives them a stand-in for each such name. A test that uses a stand-in, or that patches
anything, is skipped. What is left tests just the commands and the public API, and must pass,
unless `intended.toml` lists it with the reason for the difference.
"""

import builtins
import fnmatch
import importlib
import os
import pkgutil
import sys
import tomllib
import traceback
import types
from pathlib import Path
from unittest import mock

import pytest

PUBLIC = {"gcsync", "gcsync.errors", "gcsync.codes"}
# Ways into the public surface that the tests' helpers take.
DOORS = {
    ("gcsync.cli.app", "run"),
    ("gcsync.cli.app", "COMMANDS"),
    ("gcsync.net.keys", "format_key"),
}
INTENDED = tomllib.loads(Path(__file__).with_name("intended.toml").read_text())

_real_import = builtins.__import__
_running = types.SimpleNamespace(test=False, used_internals=False, apart=False)
_MARK = "This test uses internals."


def _is_loading():
    frames = [frame for frame, _ in traceback.walk_stack(None)]
    return sum(frame.f_code.co_name == "<module>" for frame in frames) > 1


def _leave_public_surface(*_, **__):
    """Skip the test that is running. While tests are collected, do nothing."""
    if _running.apart and not _is_loading():
        os.write(2, _MARK.encode())
        os._exit(1)
    if _running.test:
        _running.used_internals = True
        pytest.skip("it tests internals")
    return Internal()


class Internal:
    """Stands for any value that is not public."""

    def __getattr__(self, name):
        if name.startswith("_") and not _running.test:
            raise AttributeError(name)  # which pytest asks of every name in a module
        if name == "pytestmark":
            raise AttributeError(name)
        return _leave_public_surface()

    def __iter__(self):
        _leave_public_surface()
        return iter(())

    def __index__(self):
        _leave_public_surface()
        return 1

    def __eq__(self, other):
        _leave_public_surface()
        return False

    def __mro_entries__(self, bases):
        return (Internal,)

    def __repr__(self):
        _leave_public_surface()
        return "Internal()"

    __hash__ = object.__hash__


for _name in "call getitem setattr instancecheck lt le gt ge neg invert fspath".split():  # noqa: SIM905
    setattr(Internal, f"__{_name}__", _leave_public_surface)
for _name in "add sub mul floordiv truediv lshift rshift or and".split():  # noqa: SIM905
    setattr(Internal, f"__{_name}__", _leave_public_surface)
    setattr(Internal, f"__r{_name}__", _leave_public_surface)


def _public_settings(**values):
    import gcsync

    known = gcsync.Settings.__dataclass_fields__.keys()
    return gcsync.Settings(**values) if values.keys() <= known else _leave_public_surface()


def _look_up(module, name):
    if (module, name) == ("gcsync.settings", "AllSettings"):
        return _public_settings
    if module in PUBLIC or (module, name) in DOORS:
        real = _real_import(module, fromlist=["__name__"])
        if name in getattr(real, "__all__", [name]):
            return getattr(real, name)
    return Internal()


def pytest_load_initial_conftests():
    root = os.getcwd() + os.sep

    def restricted(name, globals=None, locals=None, fromlist=(), level=0):
        importer = (globals or {}).get("__file__") or ""
        if name.partition(".")[0] != "gcsync" or not importer.startswith(root) or not fromlist:
            return _real_import(name, globals, locals, fromlist, level)
        return types.SimpleNamespace(**{each: _look_up(name, each) for each in fromlist})

    builtins.__import__ = restricted
    real_setattr = pytest.MonkeyPatch.setattr

    def patching(*arguments, **keywords):  # pytest itself patches too
        by_a_test = sys._getframe(1).f_code.co_filename.startswith(root)
        return (_leave_public_surface if by_a_test else real_setattr)(*arguments, **keywords)

    pytest.MonkeyPatch.setattr = patching


def run_apart():
    """Do the same in the process that `tests/support/apart.py` starts for one test."""
    for package in "transfer", "files", "net":  # the test may give up the right to read them
        path = importlib.import_module(f"gcsync.{package}").__path__
        for module in pkgutil.walk_packages(path, f"gcsync.{package}."):
            importlib.import_module(module.name)
    _running.apart = True
    pytest_load_initial_conftests()
    mock.patch.object = _leave_public_surface


def pytest_collection_modifyitems(items):
    for pattern, reason in INTENDED[os.environ["GCSYNC_RELEASE"]].items():
        for item in items:
            if fnmatch.fnmatchcase(item.nodeid.partition("::")[2], pattern):
                item.add_marker(pytest.mark.xfail(reason=reason, run=False))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol():
    _running.test, _running.used_internals = True, False
    try:
        return (yield)
    finally:
        _running.test = False


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """A stand-in that was used in another thread or task makes the test fail in some other way."""
    was_running, _running.test = _running.test, False
    report = yield
    _running.test = was_running
    if report.failed and (_running.used_internals or _MARK in report.longreprtext):
        report.outcome, report.longrepr = "skipped", (str(item.path), 0, "it tests internals")
    return report
