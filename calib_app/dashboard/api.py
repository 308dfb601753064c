"""The JSON API. Its lists are those that the commands print with --json."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal, TypeVar
from urllib.parse import quote

from fastapi import APIRouter, Depends, HTTPException, Query, Request, Response
from pydantic import BaseModel, ConfigDict, Field

from calib_app.dashboard.site import CurrentReader, CurrentSite
from calib_core.errors import CalibwatchError
from calib_monitor.alerts.lifecycle import STATE_AFTER, AlertAction, change_state
from calib_monitor.config import AlertKind
from calib_monitor.detectors.audit import detector as audits
from calib_monitor.detectors.audit import summaries
from calib_monitor.detectors.audit.results import Audit
from calib_monitor.detectors.audit.summaries import AuditSummary
from calib_monitor.detectors.challenger import steps as challenger
from calib_monitor.detectors.challenger.steps import ChallengerStep
from calib_monitor.detectors.early.results import EarlyRecord, load_early
from calib_monitor.detectors.pockets.results import PocketRecord, load_pockets
from calib_monitor.detectors.segments.levels import SegmentLevel, list_levels
from calib_monitor.detectors.stability.indices import StabilityRecord, load_stability
from calib_monitor.queries import alerts, runs
from calib_monitor.queries.status import Status, overview
from calib_monitor.store import epochs, quality
from calib_monitor.store.decisions import WHO_LENGTH

Item = TypeVar("Item")

router = APIRouter(generate_unique_id_function=lambda route: route.name)


@dataclass
class Paging:
    """One page of a list. X-Total-Count gives the whole length, and Link the next page."""

    request: Request
    response: Response
    limit: Annotated[int, Query(ge=1, le=10_000)] = 1000
    offset: Annotated[int, Query(ge=0, le=alerts.LARGEST_ID)] = 0

    def announce(self, total: int) -> None:
        self.response.headers["X-Total-Count"] = str(total)
        if (following := self.offset + self.limit) < total:
            query = "&".join(
                f"{quote(key)}={quote(value, safe='')}"
                for key, value in {**self.request.query_params, "offset": str(following)}.items()
            )
            path = self.request.scope["raw_path"].decode("latin-1")
            root = self.request.scope["root_path"]
            self.response.headers["Link"] = f'<{root}{path.removeprefix(root)}?{query}>; rel="next"'

    def cut(self, items: Sequence[Item]) -> Sequence[Item]:
        self.announce(len(items))
        return items[self.offset : self.offset + self.limit]


class Remark(BaseModel):
    model_config = ConfigDict(extra="forbid")

    note: str | None = None
    by: str | None = Field(None, max_length=WHO_LENGTH)


class Health(BaseModel):
    status: Literal["ok"] = "ok"


def _epoch(
    site: CurrentSite,
    name: str,
    epoch: Annotated[int | None, Query(description="By default the current one.")] = None,
    version: Annotated[str | None, Query(description="Or that of this version.")] = None,
) -> epochs.Epoch | None:
    site.require(name)
    with site.reading() as connection:
        return epochs.find_epoch(connection, name, epoch, version)


Page = Annotated[Paging, Depends()]
ChosenEpoch = Annotated[epochs.Epoch | None, Depends(_epoch)]


@router.get("/healthz")
def health(site: CurrentSite) -> Health:
    """Whether the store can be read. It needs no token, and so gives no reason."""
    try:
        with site.reading():
            return Health()
    except CalibwatchError:
        raise HTTPException(503, "The store cannot be read.") from None


@router.get("/api/monitors")
def list_monitors(site: CurrentSite, page: Page) -> Sequence[Status]:
    """Every monitor in the config, worst first."""
    with site.reading() as connection:
        return page.cut(overview(connection, site.config))


@router.get("/api/monitors/{name:path}/status")
def get_status(site: CurrentSite, name: str) -> Status:
    """Where one monitor stands."""
    site.require(name)
    with site.reading() as connection:
        return overview(connection, site.config, [name])[0]


@router.get("/api/monitors/{name:path}/history")
def list_history(
    site: CurrentSite, epoch: ChosenEpoch, page: Page
) -> Sequence[epochs.StoredPeriod]:
    """An epoch's periods, oldest first. A `log_e` of 1e9 stands for infinite evidence."""
    with site.reading() as connection:
        return page.cut(epochs.list_periods(connection, epoch))


@router.get("/api/monitors/{name:path}/early")
def get_early(site: CurrentSite, epoch: ChosenEpoch) -> EarlyRecord:
    """The early warning: its pattern, its calendar periods, and the open cohorts' events."""
    with site.reading() as connection:
        if (found := load_early(connection, epoch)) is None:
            raise HTTPException(404, "This epoch has no early warning.")
        return found


@router.get("/api/monitors/{name:path}/challenger")
def list_comparisons(site: CurrentSite, epoch: ChosenEpoch, page: Page) -> Sequence[ChallengerStep]:
    """The evidence for each challenger after each period, oldest first."""
    with site.reading() as connection:
        return page.cut(challenger.list_comparisons(connection, epoch))


@router.get("/api/monitors/{name:path}/stability")
def get_stability(site: CurrentSite, epoch: ChosenEpoch) -> StabilityRecord:
    """The population stability index of the predictions and of each segment, by period."""
    with site.reading() as connection:
        return load_stability(connection, epoch)


@router.get("/api/monitors/{name:path}/segments")
def list_segments(site: CurrentSite, epoch: ChosenEpoch, page: Page) -> Sequence[SegmentLevel]:
    """Every level of every segment column."""
    with site.reading() as connection:
        return page.cut(list_levels(connection, epoch))


@router.get("/api/monitors/{name:path}/pockets")
def get_pockets(site: CurrentSite, epoch: ChosenEpoch) -> PocketRecord:
    """The search of the features: its evidence, its pockets, and the chief one's heat map."""
    with site.reading() as connection:
        if (found := load_pockets(connection, epoch)) is None:
            raise HTTPException(404, "This epoch has searched no features.")
        return found


@router.get("/api/monitors/{name:path}/audits")
def list_audits(site: CurrentSite, epoch: ChosenEpoch, page: Page) -> Sequence[AuditSummary]:
    """An epoch's audits, oldest first."""
    with site.reading() as connection:
        return page.cut(summaries.list_audits(connection, epoch))


@router.get("/api/monitors/{name:path}/set-aside")
def list_set_aside(site: CurrentSite, epoch: ChosenEpoch, page: Page) -> Sequence[quality.SetAside]:
    """The rows that did not become evidence, the latest period's first."""
    with site.reading() as connection:
        page.announce(quality.count_set_aside(connection, epoch))
        return quality.list_set_aside(connection, epoch, limit=page.limit, offset=page.offset)


@router.get("/api/monitors/{name:path}/epochs")
def list_epochs(site: CurrentSite, name: str, page: Page) -> Sequence[epochs.Epoch]:
    """Newest first, each with the settings that it fixed."""
    site.require(name)
    with site.reading() as connection:
        return page.cut(epochs.list_epochs(connection, name))


@router.get("/api/monitors/{name:path}/runs")
def list_runs(site: CurrentSite, name: str, page: Page) -> Sequence[runs.Run]:
    """Newest first."""
    site.require(name)
    with site.reading() as connection:
        page.announce(runs.count_runs(connection, name))
        return runs.list_runs(connection, name, limit=page.limit, offset=page.offset)


# Last of a monitor's routes: for a name that ends in /audits it would also match the others.
@router.get("/api/monitors/{name:path}/audits/{period}")
def get_audit(site: CurrentSite, epoch: ChosenEpoch, period: str) -> Audit:
    """The audit whose window ends with `period`, with its band, curve and prudence tests."""
    with site.reading() as connection:
        return audits.load_audit(connection, epoch, period)


@router.get("/api/alerts")
def list_alerts(
    site: CurrentSite,
    page: Page,
    monitor: str | None = None,
    kind: AlertKind | None = None,
    state: alerts.StateChoice | None = None,
) -> Sequence[alerts.Alert]:
    """The unresolved before the resolved, and then the newest first."""
    with site.reading() as connection:
        wanted = alerts.filter_for(connection, site.config, monitor, kind, state)
        page.announce(alerts.count_alerts(connection, wanted))
        return alerts.list_alerts(connection, wanted, limit=page.limit, offset=page.offset)


@router.post("/api/alerts/{alert_id}/{action}")
def change_alert(
    site: CurrentSite,
    reader: CurrentReader,
    alert_id: int,
    action: AlertAction,
    remark: Remark | None = None,
) -> alerts.Alert:
    """Acknowledge, resolve or reopen an alert. If that comes too late, only the note is added."""
    remark = remark or Remark()
    signed = site.sign(reader, remark.by, remark.note)
    with site.store() as store, store.writing() as connection:
        alerts.find_alert(connection, alert_id)
        change_state(connection, alert_id, STATE_AFTER[action], by=signed.by, note=signed.note)
        return alerts.find_alert(connection, alert_id)
