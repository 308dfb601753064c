import json

import numpy as np
import pytest

from calib_monitor import limits
from tests.pipeline import Book, policies


def rows(months):
    frame = policies(months, factor=1.5)
    return frame.assign(better=1.5 * frame.frequency, worse=0.7 * frame.frequency)


def challenge(book, name):
    return book.configure(columns=book.monitor["columns"] | {"challenger": name})


def test_a_challenger_joins_and_is_replaced_without_touching_the_evidence(any_book, tmp_path):
    book, plain = any_book.load(rows(range(5))), Book(tmp_path / "plain").load(rows(range(5)))
    book.sql("UPDATE policies SET better = NULL WHERE id IN ('3-0', '3-1')")
    book.run(1)
    challenge(book, "worse").run(3)
    challenge(book, "better").run(4)
    book.run(5)
    plain.run(5)
    assert book.findings()["periods"] == plain.findings()["periods"]
    steps = book.stored("comparisons")
    assert [(s.challenger, s.first_period, s.rows, s.missing) for s in steps] == [
        ("worse", "2020-02", 400, 0),
        ("worse", "2020-02", 800, 0),
        ("better", "2020-04", 400, 2),
        ("better", "2020-04", 800, 2),
    ]
    assert book.column("alerts", "title", kind="challenger") == ["the challenger better is better"]


def test_many_runs_a_backfill_and_check_agree(book, tmp_path, cli):
    other = Book(tmp_path / "other")
    for each, stops in ((book, (1, 2, 3)), (other, (3,))):
        challenge(each.load(rows(range(3))), "better")
        for stop in stops:
            each.run(stop)
    evidence = book.column("comparisons", "log_e")
    assert evidence == other.column("comparisons", "log_e")
    rows(range(3)).to_csv(tmp_path / "rows.csv")
    columns = "--prediction frequency --outcome claims --exposure years --challenger better"
    for time in ([], ["--time", "day"]):
        options = [*columns.split(), *time, "--family", "poisson", "--splits", 5, "--json"]
        found = json.loads(cli("check", tmp_path / "rows.csv", *options).stdout)["challenger"]
        assert (found["alarmed"], found["log_e"]) == (True, pytest.approx(evidence[-1]))


@pytest.mark.parametrize("block", [limits.BLOCK_ROWS, 300])
def test_one_batch_of_amounts_can_show_a_challenger_better(monkeypatch, block, tmp_path, cli):
    monkeypatch.setattr(limits, "BLOCK_ROWS", block)
    frame = rows(range(6))
    frame["paid"] = np.random.default_rng(0).gamma(2, frame.better / 2)
    frame.to_csv(tmp_path / "rows.csv")
    options = "--family gamma --prediction frequency --outcome paid --challenger better --splits 5"
    assert "is shown to predict" in cli("check", tmp_path / "rows.csv", *options.split()).stdout
