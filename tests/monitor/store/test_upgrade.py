import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import NullPool, create_engine, inspect, text

from calib_monitor.errors import ConfigError
from calib_monitor.store import open_store, store_url
from calib_monitor.store.schema import metadata
from calib_monitor.urls import VERSION_TABLE


def test_the_migrations_build_what_the_models_describe(any_book):
    with open_store(any_book.config) as store, store.reading() as connection:
        context = MigrationContext.configure(connection, opts={"version_table": VERSION_TABLE})
        assert compare_metadata(context, metadata) == []


def test_a_store_from_a_newer_release_is_refused(any_book):
    with open_store(any_book.config) as store, store.writing() as connection:
        connection.execute(text(f"UPDATE {VERSION_TABLE} SET version_num = '9999'"))
    with pytest.raises(ConfigError, match=r"format 9999, from a newer release.*upgrade"):
        any_book.stored("periods")


def test_another_applications_table_is_left_alone(any_book):
    engine = create_engine(store_url(any_book.config))
    with engine.begin() as connection:
        connection.execute(text("CREATE TABLE alerts (theirs TEXT)"))
    engine.dispose()
    with pytest.raises(ConfigError, match="'alerts' that is not calibwatch's"):
        any_book.stored("periods")


def test_reading_creates_no_store(any_book):
    assert any_book.stored("periods") == []
    assert not (any_book.folder / "calibwatch.db").exists()
    engine = create_engine(store_url(any_book.config), poolclass=NullPool)
    assert inspect(engine).get_table_names() == []


@pytest.mark.parametrize(
    ("url", "words"),
    [
        ("sqlite://", "name a file"),
        ("sqlite:///no/such/folder.db", "there is no folder"),
        ("mysql://127.0.0.1/store", "SQLite or a PostgreSQL"),
        ("calibwatch.db", "not a database URL"),
    ],
)
def test_a_wrong_store_is_explained(book, url, words):
    with pytest.raises(ConfigError, match=words):
        store_url(book.configure({"store": url}).config)
