"""Each benchmark at a tiny size, where the right answer is known. The full ones take too long."""

import math
import sqlite3
from contextlib import closing
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from benchmarks import books
from benchmarks.books import MOTOR
from calib_core import Sample, calibration_band, split_lrt
from calib_core.ranking import ranked
from calib_monitor.config import load_config

pytestmark = pytest.mark.slow

SMALL = MOTOR.but("Small", rows=500)
#: Its claims are twice those predicted, which every method must find.
WRONG = SMALL.but("Wrong", outcomes=lambda rng, mean: rng.poisson(2 * mean))


@pytest.fixture
def bench(request):
    """The benchmark that the test is named for, up to `__`."""
    return import_module("benchmarks." + request.node.name.removeprefix("test_").split("__")[0])


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_every_benchmark_has_a_test():
    files = (Path(__file__).parents[1] / "benchmarks").glob("*.py")
    programs = {file.stem for file in files if "__main__" in file.read_text()}
    tested = {name.removeprefix("test_").split("__")[0] for name in globals()}
    assert programs
    assert programs <= tested


@pytest.mark.usefixtures("reference_folder")
def test_pockets__a_large_pocket_is_found_where_it_is_and_quiet_books_stay_quiet(bench):
    rule, _ = bench.POCKETS["Bonus-malus ≥ 11: +25%"]
    search = bench.PocketSearch("poisson", features=bench.FEATURES)
    assert bench.delay(search, 0, rule, 3.0) == 1
    assert bench.overlap(search.pockets[0], rule) > 0.5
    assert bench.delay(bench.FittedBet(bench.boosted), 0, rule, 3.0) <= 3
    for periods, told in bench.QUIET.values():
        quiet = bench.PocketSearch(features=bench.FEATURES, **told)
        assert bench.first_alarm(quiet, periods(np.random.default_rng(0)), 2) == math.inf


def test_answers__the_interval_narrows_around_the_truth_and_the_better_model_wins(bench, rng):
    missed, first_width, _, later_width, _ = bench.watch(SMALL, rng, np.full(12, 1.2))
    assert not missed
    assert later_width < first_width / 2
    assert bench.contest(MOTOR, rng, "better") < books.PERIODS
    assert bench.contest(SMALL, rng, "equal") == math.inf


def test_audit_cost__an_audit_takes_time_and_memory_beyond_the_interpreters(bench, rng, tmp_path):
    sample = SMALL.period(rng)
    columns = {"prediction": sample.prediction, "outcome": sample.outcome, "exposure": 1.0}
    pd.DataFrame(columns).to_csv(path := tmp_path / "book.csv", index=False)
    _, bare = bench.measure("")
    for program in (bench.AUDIT, bench.CHECK):
        seconds, peak = bench.measure(program, path)
        assert seconds > 0
        assert 2 * bare < peak < bare + bench.MOST_MEGABYTES


def test_large_audit__every_row_is_audited_in_a_process_of_its_own(bench, tmp_path):
    seconds, peak, rows, log_e = bench.measure(bench.HERE, bench.write_book(tmp_path / "b", 2400))
    assert min(seconds, peak) > 0
    assert rows == 2400
    assert log_e < math.log(20)


def test_large_commands__a_command_is_measured_and_one_that_fails_is_not(bench, tmp_path):
    folder = bench.write_book(tmp_path / "book", "parquet", 2000).parent
    assert min(bench.measure(folder, bench.COMMANDS["recalibrate FILE"])) > 0
    assert len(pd.read_parquet(folder / "corrected.parquet")) == 6000
    with pytest.raises(SystemExit, match="has counted no period yet"):
        bench.measure(folder, bench.COMMANDS["recalibrate --monitor"])


def test_large_book__the_command_counts_and_audits_every_row(bench, tmp_path):
    path = bench.write_book(tmp_path / "book", "duckdb", 2000)
    assert min(bench.measure(path, 2000)) > 0
    with closing(sqlite3.connect(path.with_name("calibwatch.db"))) as store:
        actual, expected = store.execute("SELECT actual, expected FROM audits").fetchone()
    assert actual == pytest.approx(expected, abs=4 * expected**0.5)


def test_nothing_new__a_later_run_counts_no_row_again(bench, tmp_path):
    first, later, rows = bench.measure(tmp_path, 2400, repeats=1)
    assert min(first, later) > 0
    assert rows == 2400


def test_band_speed__every_pair_gives_the_pruned_band(bench, rng, monkeypatch):
    monkeypatch.setattr(bench, "PAIRS_AT_ONCE", 1000)
    sample = ranked(SMALL.but("", rows=100).period(rng))
    band = calibration_band(sample, bins=None, non_crossing=False)
    assert np.allclose(bench.every_pair(sample, bench.garwood), (band.lower, band.upper))


def test_band_table__it_is_near_the_published_one(bench, monkeypatch):
    monkeypatch.setattr(bench, "RUNS", 20)
    gaps = [abs(float(row[-1])) for row in bench.rows()]
    assert len(gaps) == len(bench.PUBLISHED)
    assert max(gaps) < 3.5


def test_delay__a_large_drift_is_found_at_once_and_none_is_never_found(bench, rng):
    standings = [MOTOR.standing(MOTOR.period(rng)) for _ in range(bench.CLEAN)]
    tripled, same = (
        bench.watch(MOTOR, rng, lambda mean, x=x: x * mean, MOTOR.process(), list(standings))
        for x in (3, 1)
    )
    assert tripled.max() <= 2
    assert same[:3].tolist() == [bench.WATCHED + 1] * 3


def test_dependence__shocks_raise_an_alarm_unless_they_are_told(bench, rng):
    told = bench.shocked("", bench.kinds.gamma_shocks, 0.2, 200, exposure=100.0)
    assert not bench.alarm(told, rng)
    assert bench.alarm(told.but("", settings={"dispersion": 1}), rng)


def test_early_cost__the_timed_run_counts_one_new_period(bench, tmp_path, monkeypatch):
    monkeypatch.setattr(bench, "ROWS", 1000)
    url = bench.filled(f"sqlite:///{tmp_path}/book.db", 3)
    book = bench.prepared(tmp_path, url, 3, joined=True)
    assert len(book.stored("early_periods")) == 2
    bench.new_period(book, 3)
    assert len(book.stored("early_periods")) == 3


def test_early_warning__it_is_quiet_and_then_names_all_open_business(bench, rng, monkeypatch):
    monkeypatch.setattr(bench, "PERIODS", 12)
    book = bench.large("")
    assert not bench.warned(book, rng)
    doubled = [lambda period, cohort: bench.all_open(2, 12, period, cohort)]
    assert bench.delays(12, doubled, book, rng) == [(1, True, False)]


def test_ehl_table__only_a_wrong_model_is_rejected(bench, rng):
    right = books.Book("", "bernoulli", 1024, bench.chances)
    wrong = right.but("", outcomes=lambda rng, mean: rng.random(len(mean)) < mean / 2)
    assert not any(bench.verdicts("all", right, rng))
    assert all(bench.verdicts("all", wrong, rng))


def test_false_alarms__only_a_wrong_model_raises_one(bench, rng, monkeypatch):
    monkeypatch.setattr(bench, "PERIODS", 12)
    for book, due in ((SMALL, False), (WRONG, True)):
        mixture, plain, _, bonferroni, _ = bench.alarms(book, rng)
        assert [mixture, plain, bonferroni, bench.segment_alarm(book, rng)] == [due] * 4


def test_fleet__every_tenth_of_its_monitors_reads_the_drifting_table(bench, tmp_path):
    config = load_config(bench.configured(tmp_path, f"sqlite:///{tmp_path}/store.db", 20).path)
    tables = [monitor.source.table for monitor in config.monitors.values()]
    assert (len(tables), tables.count("drifting")) == (20, 2)


def test_history__suggested_seasons_prevent_the_false_alarm(bench, rng):
    _, seasons, untold, told = bench.outcome(bench.motor("", bench.seasons), rng)
    assert (seasons, untold, told) == (True, True, False)


def test_overview_cost__more_monitors_take_no_more_statements(bench):
    few, more = ([row[2] for row in bench.measure(monitors)] for monitors in (2, 5))
    assert few == more
    assert min(few) > 0


def test_inventory__the_members_count_every_row_and_the_pack_is_written(bench, tmp_path):
    assert [bench.new_period(tmp_path / str(n), 300, n)[1] for n in (0, 3)] == [600, 600]
    assert min(bench.pack_against_report(tmp_path, 2)) > 0


def test_pipeline_cost__the_timed_run_counts_what_was_loaded(bench, tmp_path):
    url = bench.load(f"sqlite:///{tmp_path}/book.db", bench.monthly(2, 1000))
    bench.count(bench.configure(tmp_path, url), 2)
    with pytest.raises(SystemExit, match="2 periods were counted, not 3"):
        bench.count(bench.configure(tmp_path, url, joined=True), 3)


def test_plan_agreement__its_median_is_that_of_the_real_process(bench, rng, tmp_path):
    with np.errstate(all="ignore"):
        planned = bench.medians(MOTOR, tmp_path)[0]
    process, delays = MOTOR.process(), []
    for _ in range(48):
        process.update(MOTOR.period(rng))
    for later in (process.from_json(process.to_json()) for _ in range(25)):
        while later.log_e < later.log_threshold:
            later.update(MOTOR.period(rng, lambda mean: 1.1 * mean))
        delays.append(later.periods - 48)
    assert planned == pytest.approx(np.median(delays), abs=2)


def test_power__only_a_wrong_slope_is_rejected(bench, rng):
    book = MOTOR.but("", rows=20_000)
    assert bench.calibrated(book, rng) == [False, False]
    assert bench.flattened(0.3, book, rng) == [True, True]


def test_release_speed__it_times_a_read_in_a_checkout(bench, tmp_path):
    url = bench.load(f"sqlite:///{tmp_path}/book.db", bench.monthly(1, 1000))
    assert 0 < bench._read_seconds(bench.HERE, bench.configure(tmp_path, url)) < 60


def test_split_lrt_speed__both_loops_do_the_same_work(bench, rng):
    rows, masks = ranked(MOTOR.but("", rows=bench.ROWS).period(rng)), [*bench.random_masks(5)]
    ours = split_lrt(rows, masks=masks).log_terms
    for fit in (bench.scipy_fit, bench.scikit_fit):
        assert np.median(np.abs(ours - bench.loop(rows, fit, masks))) < 1e-6


def test_split_lrt_table__a_flat_model_is_rejected_and_gaps_are_in_errors(bench, rng):
    assert all(bench.verdicts(0.3, MOTOR.but("", rows=10_000), rng))
    # 60% against 50%, of 1,000 runs each: 0.1 / √(0.55 × 0.45 × 2 / 1000).
    assert bench.beside_published(np.array([600]), 1000, [50]) == ["60.0 ± 1.5 (50)", "+4.5"]


def test_update_speed__timing_leaves_the_process_as_it_was(bench):
    process, sample = MOTOR.process(), Sample("poisson", [0.1, 0.2], [0, 1])
    assert bench.update_time(process, sample) > 0
    assert process.periods == 0


def test_outcomes__a_large_shift_and_a_jump_in_costs_are_found_at_once(bench, rng):
    assert bench.first_alarm(bench.outcome_books.LGD, rng, 200, 0.3, clean=2) == 1
    assert bench.first_alarm(bench.outcome_books.LGD, rng, 200, periods=5) == math.inf
    delay = rng.geometric(0.1, 5000).astype(float)
    claims = delay, np.full(5000, 10.0), delay * rng.gamma(4, 0.25, 5000)
    assert bench.first_warning(claims, rng, "Costs jump 25%", 6) <= 2
    assert bench.first_warning(claims, rng, "Settling 20% faster", 6) == math.inf
