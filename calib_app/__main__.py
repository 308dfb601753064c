"""The program's entry, which sees to a quick start and a quick end."""

import gc
import sys
from contextlib import AbstractContextManager, nullcontext

from calib_monitor.imports import without_collection


def _server_for_run() -> AbstractContextManager[None]:
    if sys.argv[1:2] != ["run"] or {"-h", "--help"} & set(sys.argv):
        return nullcontext()
    from calib_app.service.prefect_server import starting_early

    return starting_early()


def main() -> None:
    try:
        with _server_for_run():
            with without_collection():
                from calib_app import cli
            cli.main()
    finally:
        # Python would search all that is left for garbage, several times, before it exits.
        gc.freeze()


if __name__ == "__main__":
    main()
