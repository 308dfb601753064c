"""Throw-away PostgreSQL and MariaDB servers on loopback, and a fresh database for each test."""

import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from abc import ABC, abstractmethod
from contextlib import contextmanager
from importlib.util import find_spec
from itertools import count
from pathlib import Path

import pytest
from sqlalchemy import NullPool, create_engine, exc, make_url

USER = "watcher"
PASSWORD = "s3cret-Sesame"
START_SECONDS = 90


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def engine_for(url):
    """An engine for a test's own writing, whose statements commit at once."""
    url = make_url(url)
    drivers = {"postgresql": "postgresql+psycopg", "mariadb": "mariadb+pymysql"}
    url = url.set(drivername=drivers.get(url.drivername, url.drivername))
    return create_engine(url, poolclass=NullPool, isolation_level="AUTOCOMMIT")


class Server(ABC):
    """`stop` takes it away as an outage would, and `start` brings it back with its data."""

    def __init__(self):
        # Not under pytest's folder, which the server's own user may not enter.
        self.folder = Path(tempfile.mkdtemp(prefix=f"calibwatch-{self.scheme}-"))
        self.port = free_port()
        self._user = self.system_user if os.geteuid() == 0 else None
        if self._user:
            shutil.chown(self.folder, self._user)
        self._process = None
        self._numbers = count()

    @abstractmethod
    def install(self):
        """Make the data folder."""

    @abstractmethod
    def command(self):
        """The command that serves it."""

    def url(self, database):
        return f"{self.scheme}://{USER}:{PASSWORD}@127.0.0.1:{self.port}/{database}"

    def fresh_database(self):
        self.start()
        name = f"test_{next(self._numbers)}"
        with engine_for(self.url(self.first_database)).connect() as connection:
            connection.exec_driver_sql(f"CREATE DATABASE {name}")
        return self.url(name)

    def start(self):
        if self._process:
            return
        self._process = self._launch(self.command())
        deadline = time.monotonic() + START_SECONDS
        while self._process.poll() is None and time.monotonic() < deadline:
            try:
                with engine_for(self.url(self.first_database)).connect():
                    return
            except exc.DBAPIError:
                time.sleep(0.1)
        self.stop()
        raise self._failure()

    def stop(self):
        if process := self._process:
            self._process = None
            process.send_signal(self.stop_signal)
            process.wait(START_SECONDS)

    def _run(self, command):
        if self._launch(command).wait():
            raise self._failure()

    def _launch(self, command):
        with (self.folder / "log").open("ab") as log:
            return subprocess.Popen(
                command, user=self._user, cwd=self.folder, stdout=log, stderr=subprocess.STDOUT
            )

    def _failure(self):
        return RuntimeError(f"{self.scheme} did not start:\n{(self.folder / 'log').read_text()}")


class PostgresServer(Server):
    scheme, driver, system_user, first_database = "postgresql", "psycopg", "postgres", "postgres"
    stop_signal = signal.SIGINT
    program = max(Path("/usr/lib/postgresql").glob("*/bin/postgres"), default=None) or shutil.which(
        "postgres"
    )

    def install(self):
        (self.folder / "password").write_text(PASSWORD)
        options = f"-D data -U {USER} --pwfile password -A md5 -E UTF8 --no-locale --no-sync"
        self._run([Path(self.program).with_name("initdb"), *options.split()])

    def command(self):
        options = f"-D data -h 127.0.0.1 -p {self.port} -F -c unix_socket_directories="
        return [self.program, *options.split()]


class MariaServer(Server):
    scheme, driver, system_user, first_database = "mariadb", "pymysql", "mysql", "mysql"
    stop_signal = signal.SIGTERM
    program = shutil.which("mariadbd") or shutil.which("mariadbd", path="/usr/sbin")

    def _options(self):
        return ["--no-defaults", f"--datadir={self.folder}/data", "--innodb-log-file-size=16M"]

    def install(self):
        (self.folder / "user.sql").write_text(
            f"GRANT ALL ON *.* TO '{USER}'@'127.0.0.1' IDENTIFIED BY '{PASSWORD}';"
        )
        self._run(["mariadb-install-db", *self._options(), "--skip-test-db"])

    def command(self):
        return [
            self.program,
            *self._options(),
            "--bind-address=127.0.0.1",
            f"--port={self.port}",
            f"--socket={self.folder}/socket",
            f"--init-file={self.folder}/user.sql",
            "--skip-name-resolve",
            "--character-set-server=utf8mb4",
            "--innodb-flush-log-at-trx-commit=0",
        ]


@contextmanager
def running(kind):
    server = kind()
    try:
        server.install()
        server.start()
        yield server
    finally:
        server.stop()
        shutil.rmtree(server.folder)


def _served(kind):
    if not (kind.program and find_spec(kind.driver)):
        refuse = pytest.fail if os.environ.get("CALIBWATCH_REQUIRE_SERVICES") else pytest.skip
        refuse(f"this needs a {kind.scheme} server and {kind.driver} to be installed")
    with running(kind) as server:
        yield server


@pytest.fixture(scope="session")
def postgres_server():
    yield from _served(PostgresServer)


@pytest.fixture(scope="session")
def mariadb_server():
    yield from _served(MariaServer)


@pytest.fixture
def postgres(postgres_server):
    """The URL of an empty PostgreSQL database."""
    return postgres_server.fresh_database()


@pytest.fixture
def mariadb(mariadb_server):
    """The URL of an empty MariaDB database."""
    return mariadb_server.fresh_database()
