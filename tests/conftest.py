from pathlib import Path

import jax
import matplotlib
import pytest

jax.config.update("jax_enable_x64", True)
# Tests are tiny, so compiling is nearly all of their time.
jax.config.update("jax_disable_most_optimizations", True)
matplotlib.use("Agg")


@pytest.fixture(scope="session")
def shared_data():
    """The folder of reference data beside the checkout; skips the test when it is absent."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("needs ../shared/data")
    return folder
