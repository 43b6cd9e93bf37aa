import gc
import os

import pytest

from gcsync import kernel

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command does


def pytest_collection_finish():
    """Collect garbage as seldom as the command does, and never among the loaded modules."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(autouse=True, scope="session")
def own_state_folder(tmp_path_factory):
    """No test writes to that of the person who runs it."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))
        yield


@pytest.fixture(params=kernel.levels())
def kernel_level(request):
    """Run a test once with numpy, and once with each implementation that the kernel has here."""
    with kernel.using(request.param):
        yield request.param
