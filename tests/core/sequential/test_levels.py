import json

import numpy as np
import pytest

from calib_core import Sample, SegmentedEProcess


def watch(columns, *frames, **options):
    process = SegmentedEProcess("poisson", columns=columns, **options)
    for frame in frames:
        rows = len(next(iter(frame.values())))
        process.update(Sample("poisson", [0.5] * rows, np.arange(rows) % 2), frame)
        process = SegmentedEProcess.from_json(process.to_json())
    return process


def rows(process):
    return {level.level: level.rows for level in process.levels}


def test_numbers_are_banded_on_their_first_rows_and_listed_in_order():
    found = rows(watch(["age"], {"age": np.arange(1, 101)}, {"age": [500, None]}, bands=True))
    assert list(found)[:3] == ["up to 3", "4 to 10", "11 to 20"]
    assert (found["over 97"], found[None], sum(found.values())) == (4, 1, 102)


@pytest.mark.parametrize("values", [[1, 2, 3] * 40, [f"{n:03}" for n in range(60)]])
def test_grades_and_codes_keep_their_levels(values):
    assert set(rows(watch(["a"], {"a": values}, bands=True))) == set(map(str, values))


def test_the_smallest_levels_are_pooled_and_known_ones_stay():
    process = watch(["a"], {"a": list("aaabbcde")}, {"a": list("ffffa")}, max_levels=3)
    assert rows(process) == {"a": 4, "b": 2, "(other)": 7}


def test_two_columns_are_crossed():
    process = watch([["a", "b"]], {"a": list("xxy"), "b": ["p", None, "p"]})
    assert rows(process) == {"x × (missing)": 1, "x × p": 1, "y × p": 1}
    assert process.levels[0].column == "a × b"


def test_a_state_from_before_bands_keeps_its_levels_and_its_evidence():
    ages = {"age": np.arange(60)}
    saved = json.loads(watch(["age"], ages).to_json())
    for key in ("crossings", "banding", "bands", "scale"):
        del saved["state"][key]
    for segment in saved["state"]["segments"]:
        del segment["contrast"]
    process = SegmentedEProcess.from_json(json.dumps(saved))
    process.update(Sample("poisson", [0.5] * 60, np.arange(60) % 2), ages)
    expected = [(x.level, x.log_e, x.expected_at_book) for x in watch(["age"], ages, ages).levels]
    assert [(x.level, x.log_e, x.expected_at_book) for x in process.levels] == expected


@pytest.mark.parametrize("extra", [1.0, 1.3])
def test_a_level_is_compared_with_the_book_in_the_same_periods(extra):
    """The north grows while all claims rise, and only the south may be further off."""
    rng, process = np.random.default_rng(0), SegmentedEProcess("poisson", columns=["region"])
    for month in range(24):
        north = rng.random(6000) < (0.8 if month >= 12 else 0.33)
        mean = 0.2 * (1.22 * np.where(north, 1, extra) if month >= 12 else np.ones(6000))
        sample = Sample("poisson", np.full(6000, 0.2), rng.poisson(mean))
        process.update(sample, {"region": np.where(north, "north", "south")})
    north, south = process.levels
    assert north.alarmed
    assert north.log_e_beyond_book < 1
    assert (south.log_e_beyond_book > 5) == (extra > 1)
