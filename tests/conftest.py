import os
from pathlib import Path

import pytest

from gpuanneal.backends.gpu.cuda import CudaDevice, NoCudaError

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture
def data():
    if not DATA.is_dir():
        pytest.skip("the public instances are not beside this checkout")
    return DATA


@pytest.fixture(scope="session")
def gpu():
    """A real GPU. With GPUANNEAL_REQUIRE_GPU=1, its absence is a failure and not a skip."""
    try:
        return CudaDevice()
    except NoCudaError as error:
        if os.environ.get("GPUANNEAL_REQUIRE_GPU", "0") not in ("", "0"):
            pytest.fail(f"GPUANNEAL_REQUIRE_GPU is set, but {error.cause}")
        pytest.skip(f"no GPU: {error.cause}")


@pytest.fixture(params=["emulator", "cuda"])
def device(request):
    from gpuanneal.backends.gpu.emulator import EmulatedDevice

    return request.getfixturevalue("gpu") if request.param == "cuda" else EmulatedDevice()


@pytest.fixture(params=["cpu", "emulator", "cuda"])
def backend(request):
    """The name of each backend that is compared with the reference."""
    if request.param == "cuda":
        request.getfixturevalue("gpu")
    return request.param
