import os
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference_folder():
    folder = os.environ.get("CALIBWATCH_REFERENCE")
    if not folder:
        pytest.skip("CALIBWATCH_REFERENCE does not name the folder of real portfolios")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def portfolio(reference_folder):
    """Loads a real scored portfolio by name."""
    return lambda name: pd.read_csv(
        reference_folder / "data" / f"{name}.csv.gz", float_precision="round_trip"
    )


@pytest.fixture(scope="session")
def reference(reference_folder):
    """Loads a file of numbers that other people's software computed."""
    return lambda name: pd.read_csv(
        reference_folder / "reference" / name, float_precision="round_trip"
    )
