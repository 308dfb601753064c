"""Which Prefect server a run will talk to, and whether it answers."""

from prefect import get_client
from prefect.settings import get_current_settings

from calib_monitor.errors import OperationalError
from calib_monitor.secrets import describe, redact


def configured_server() -> str | None:
    """The address of the user's own server, fit to print. Without one, Prefect starts one."""
    url = get_current_settings().api.url
    return url and redact(url)


def require_server() -> None:
    try:
        with get_client(sync_client=True) as client:
            failure = client.api_healthcheck()
    except (RuntimeError, OSError, ValueError) as error:
        failure = error
    if failure is None:
        return
    if url := configured_server():
        raise OperationalError(
            f"Prefect's server at {url} does not answer ({describe(failure)}); start it, or "
            "unset PREFECT_API_URL to let calibwatch start one"
        )
    raise OperationalError(f"Prefect's temporary server did not start: {describe(failure)}")
