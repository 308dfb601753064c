"""The one place that talks to Great Expectations, which takes seconds to import."""

import logging
import os
import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from calib_core.arrays import Ints
from calib_monitor.imports import without_collection

# Its contexts share one global project, so two threads would get each other's results.
_LOCK = threading.RLock()


@dataclass(frozen=True)
class Verdict:
    """The result of one expectation."""

    met: bool
    #: The index labels of the unexpected rows, if the expectation judges rows.
    unexpected: Ints | None = None
    observed: object = None
    #: Why it could not be checked.
    error: str | None = None
    #: The rows that it judged, if it judges rows. Most expectations pass over missing values.
    judged: int = 0


@cache
def library() -> Any:
    """Great Expectations, imported without its analytics and its chatter."""
    os.environ.setdefault("GX_ANALYTICS_ENABLED", "false")
    logger = logging.getLogger("great_expectations")
    logger.setLevel(logger.level or logging.CRITICAL)
    with _LOCK, without_collection():
        import great_expectations

    return great_expectations


def expectation(kind: str, arguments: Mapping[str, Any]) -> Any:
    return library().expectations.registry.get_expectation_impl(kind)(**arguments)


def validate(frame: pd.DataFrame, expectations: Sequence[Any]) -> list[Verdict]:
    """One verdict for each expectation, in their order."""
    gx, frame = library(), frame.copy(deep=False)
    with _LOCK:
        asset = _context().data_sources.add_pandas("rows").add_dataframe_asset("rows")
        batch = asset.add_batch_definition_whole_dataframe("rows").get_batch({"dataframe": frame})
        # Results come back in another order.
        numbered = [
            one.copy(update={"meta": {"position": position}})
            for position, one in enumerate(expectations)
        ]
        suite = gx.ExpectationSuite("gate", expectations=numbered)
        results = batch.validate(suite, result_format="COMPLETE").results
    # The library keeps the frame in reference cycles, where a backfill's periods would pile up.
    for name in list(frame):
        del frame[name]
    found = {result.expectation_config.meta["position"]: _verdict(result) for result in results}
    return [found[position] for position in range(len(expectations))]


def _context() -> Any:
    gx = library()
    types = gx.data_context.types.base
    config = types.DataContextConfig(
        store_backend_defaults=types.InMemoryStoreBackendDefaults(init_temp_docs_sites=False),
        progress_bars=types.ProgressBarsConfig(globally=False),
        analytics_enabled=False,
    )
    return gx.get_context(project_config=config, mode="ephemeral")


def _verdict(result: Any) -> Verdict:
    # One record, or one for each metric that failed.
    info = result.exception_info or {}
    for record in [info] if "raised_exception" in info else info.values():
        if record["raised_exception"]:
            return Verdict(met=False, error=str(record["exception_message"]))
    rows = result.result.get("unexpected_index_list")
    unexpected = None if rows is None else np.array(rows, dtype=np.int64)
    found = result.result
    judged = (found.get("element_count") or 0) - (found.get("missing_count") or 0)
    return Verdict(bool(result.success), unexpected, found.get("observed_value"), judged=judged)
