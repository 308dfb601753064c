from calib_monitor.alerts.lifecycle import AlertBook
from calib_monitor.notices import AllClear, Notice, Topic
from calib_monitor.store.connection import open_store
from calib_monitor.store.epochs import lock_monitor


def test_topics_of_one_kind_neither_replace_nor_clear_each_other(book):
    with open_store(book.configure().config) as store, store.writing() as connection:
        alerts = AlertBook(connection, lock_monitor(connection, "motor"), None)

        def standing():
            return [alert.subject for alert in alerts.unresolved(kind="quality")]

        for subject, topic in zip(
            "abcde", ["main", "labels", "early", "main", "early"], strict=True
        ):
            alerts.take(
                Notice("quality", subject, None, "title", [], topic=Topic(topic), replaces=True)
            )
        assert standing() == ["b", "d", "e"]
        alerts.take(AllClear("quality", "mended"))
        assert standing() == ["b", "e"]
        alerts.take(AllClear("quality", "mended", Topic.EARLY))
        assert standing() == ["b"]
