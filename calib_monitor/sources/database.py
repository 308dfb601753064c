"""A read-only connection that never waits without end, and whose errors carry no secrets."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any, TypeVar

import sqlalchemy as sa
from sqlalchemy import Connection, exc

from calib_core.errors import CalibwatchError
from calib_monitor.config import SourceConfig, near_miss
from calib_monitor.errors import ConfigError, OperationalError, TransientError
from calib_monitor.secrets import describe
from calib_monitor.sources.dialects import Dialect, constant, dialect_for
from calib_monitor.urls import database_file, database_url
from calib_monitor.waits import CONNECT_SECONDS, OverdueError, within

T = TypeVar("T")
Chunks = Iterator[Sequence[Sequence[Any]]]

CHUNK_ROWS = 5_000

_TURNS: dict[Path, AbstractContextManager[object]] = {}


class Database:
    """Each use has a short transaction of its own, so that no lock is held between them."""

    def __init__(self, source: SourceConfig, folder: Path) -> None:
        assert source.url is not None
        self.url = url = database_url(source.url, folder, "source.url")
        self.backend = url.get_backend_name()
        self.dialect = dialect_for(self.backend)
        self._timeout = source.timeout
        # The server's limit comes after ours, whose message names the key to change.
        self._server_seconds = source.timeout.seconds + 1
        arguments = self.dialect.connect_arguments(url, self._server_seconds)
        self.connect_arguments = {key: arguments[key] for key in arguments.keys() - url.query}
        #: A SQLite file is open in one thread at a time, and only while it is being read.
        self._turn: AbstractContextManager[object] = nullcontext()
        if file := database_file(url):
            _require(file)
        if self.backend == "sqlite":
            if file is None:
                raise ConfigError("source.url: name a file, as in sqlite:///warehouse.db")
            url, self._turn = _unwritable(url, file), _TURNS.setdefault(file, threading.Lock())
        pooling: dict[str, Any] = {"poolclass": sa.NullPool} if file else {"pool_pre_ping": True}
        try:
            self.engine = sa.create_engine(url, **pooling, connect_args=self.connect_arguments)
        except (exc.SQLAlchemyError, ValueError) as error:
            raise ConfigError(f"source.url: {describe(error)}") from None
        sa.event.listen(self.engine, "connect", lambda new, _: self.dialect.prepare(new))

    def settle_spelling(self) -> None:
        """Some databases know only DOUBLE PRECISION, though their dialects write DOUBLE."""
        if type(self.dialect) is Dialect:
            probe = sa.select(self.dialect.double(constant(1)))

            def refused(connection: Connection) -> bool:
                try:
                    connection.execute(probe).close()
                except exc.DBAPIError as error:
                    if self.dialect.may_pass(error.orig or error):
                        raise
                    return True
                return False

            if self.use(refused):
                self.dialect = Dialect(sa.DOUBLE_PRECISION())

    def close(self) -> None:
        with suppress(OverdueError):
            within(CONNECT_SECONDS, self.engine.dispose)

    @property
    def opening(self) -> list[str]:
        """The statements that begin each transaction."""
        return self.dialect.opening(self.engine.dialect, self._server_seconds)

    def in_time(self, work: Callable[[], T], place: str = "source") -> T:
        """The result of work on the database, which has `source.timeout` to end."""

        def in_turn() -> T:
            with self._turn:
                return work()

        try:
            return within(self._timeout.seconds, in_turn)
        except OverdueError:
            raise OperationalError(
                f"{place}: the database did not answer within {self._timeout}; look for a lock, a "
                "slow query or a lost connection, or raise source.timeout"
            ) from None

    def use(
        self,
        work: Callable[[Connection], T],
        place: str = "source",
        lasting: type[CalibwatchError] = OperationalError,
    ) -> T:
        """The result of work on a connection. A failure that will not pass is a `lasting`."""
        busy: list[Any] = []

        def connected() -> T:
            with self._translated("source.url", OperationalError):
                connection = self._connect()
            with self._translated(place, lasting), connection:
                busy.append(connection.connection.dbapi_connection)
                try:
                    for statement in self.opening:
                        connection.exec_driver_sql(statement).close()
                    return work(connection)
                finally:
                    busy.clear()

        try:
            return self.in_time(connected, place)
        finally:
            if busy:
                # Whatever comes of this, it is the first failure that must be told.
                with suppress(Exception):
                    within(1, lambda: self.dialect.cancel(busy[0]))

    def stream(self, statement: sa.Executable, consume: Callable[[Chunks], T]) -> T:
        """What `consume` makes of the result's rows, given a few thousand at a time."""
        streams = self.engine.dialect.supports_server_side_cursors
        end = time.monotonic() + self._server_seconds

        def chunks(fetch: Callable[[int], Sequence[Any]]) -> Chunks:
            while chunk := fetch(CHUNK_ROWS):
                if time.monotonic() > end:
                    raise OverdueError
                yield chunk

        def work(connection: Connection) -> T:
            with connection.execution_options(stream_results=streams).execute(statement) as result:
                # Where nothing is buffered, the driver's own tuples are much cheaper.
                return consume(chunks(result.fetchmany if streams else result.cursor.fetchmany))

        return self.use(work)

    def rows(self, statement: sa.Executable) -> list[Sequence[Any]]:
        """A small result, such as totals. A server-side cursor would rule out a parallel plan."""
        return self.use(lambda connection: list(connection.execute(statement)))

    def _connect(self) -> Connection:
        try:
            return self.engine.connect()
        except TypeError as error:
            raise ConfigError(f"source.url has an unknown option: {describe(error)}") from None
        except exc.DBAPIError as error:
            cause = describe(error)
            mistakes = ("does not exist", "Unknown database", "connection option", "is not a ")
            if any(words in cause for words in mistakes):
                raise ConfigError(f"source.url: {cause}") from None
            raise

    @contextmanager
    def _translated(self, place: str, lasting: type[CalibwatchError]) -> Iterator[None]:
        try:
            yield
        except (exc.SQLAlchemyError, self.engine.dialect.loaded_dbapi.Error) as error:
            cause = getattr(error, "orig", None) or error
            # Only the first line is told, and some drivers list the reasons under a bare heading.
            told = describe(Exception(str(cause).replace("\n-", "; ") or type(cause).__name__))
            kind = TransientError if self.dialect.may_pass(cause) else lasting
            raise kind(f"{place}: {told}{self.dialect.cure(cause)}") from None


def _require(file: Path) -> None:
    if not file.is_file():
        others = sorted(other.name for other in file.parent.glob(f"*{file.suffix}"))
        cure = f"; {near_miss(file.name, others)}" if others and file.suffix else ""
        raise ConfigError(f"source.url: there is no database at {file}{cure}")


def _unwritable(url: sa.URL, file: Path) -> sa.URL:
    """A SQLite URL in a form that can neither create the file nor write to it."""
    return url.set(database=file.as_uri()).update_query_dict({"mode": "ro", "uri": "true"})
