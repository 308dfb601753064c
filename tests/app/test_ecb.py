"""The yearly validation tables."""

import json

import numpy as np
import pandas as pd
import pytest
from fastapi.testclient import TestClient
from scipy import stats
from sklearn.metrics import roc_auc_score

from calib_app.dashboard import create_app

PDS = np.array([0.02, 0.05, 0.12, 0.3])
NAMES = np.array(["Top", "=Good", "<b>Fair", "Bad"])
COLUMNS = {"id": "id", "time": "day", "prediction": "prediction", "outcome": "outcome"}
FLAGS = ("--family", "bernoulli", "--time", "day", "--id", "id", "--grade", "grade")


def snapshots(days, rows=1500, blind=()):
    """Customers change grades, and a tenth are replaced. On `blind` days grades say nothing."""
    rng, frames = np.random.default_rng(3), []
    ids, grade = np.arange(rows), rng.integers(0, 4, rows)
    for number, day in enumerate(days, 1):
        bad = rng.random(rows) < (PDS.mean() if day in blind else PDS[grade])
        columns = {"id": ids, "day": day, "grade": NAMES[grade], "prediction": PDS[grade]}
        frames.append(pd.DataFrame(columns | {"outcome": bad.astype(int), "ead": 1.0 + grade}))
        new = bad | (rng.random(rows) < 0.1)
        ids = np.where(new, number * rows + np.arange(rows), ids)
        grade = np.where(
            new, rng.integers(0, 4, rows), (grade + rng.integers(-1, 2, rows)).clip(0, 3)
        )
    return pd.concat(frames, ignore_index=True)


YEARS = snapshots(["2020-01-01", "2021-01-01", "2022-01-01"], blind=["2021-01-01"])


@pytest.fixture
def of_file(cli, tmp_path):
    def run(frame, *flags):
        frame.to_csv(tmp_path / "rows.csv", index=False)
        return cli("ecb", tmp_path / "rows.csv", *flags)

    return run


def parsed(result, status=0):
    assert result.exit_code == status, result.output
    return json.loads(result.stdout)


def credit(book, frame, **settings):
    columns = COLUMNS | {"grade": "grade"} | settings.pop("columns", {})
    return book.configure(family="bernoulli", columns=columns, maturity=0, **settings).load(frame)


def test_the_grades_equal_pdtoolkit(of_file, portfolio, reference):
    loans = portfolio("lendingclub_graded")[["prediction", "outcome", "grade"]]
    expected = reference("jeffreys_lendingclub_graded.csv").query("term == 'all'")
    found = parsed(of_file(loans, "--family", "bernoulli", "--grade", "grade", "--json"))
    rows = pd.DataFrame([*found["grades"], found["overall"]])
    assert rows.grade.tolist()[:-1] == expected.grade.tolist()[:-1]
    assert rows.actual.tolist() == expected.defaults.tolist()
    np.testing.assert_allclose(rows.p_value, expected.jeffreys, rtol=1e-6)
    assert found["auc"]["value"] == pytest.approx(roc_auc_score(loans.outcome, loans.prediction))
    assert found["migration"] is found["auc"]["p_value"] is found["year"] is None


@pytest.mark.parametrize("estimates", [5, 200])
def test_loss_rates_equal_scipy(of_file, estimates):
    rng = np.random.default_rng(estimates)
    prediction = np.sort(rng.choice(rng.uniform(0.02, 0.9, estimates).round(4), 900))
    outcome = (prediction + rng.normal(0.01, 0.3, 900)).clip(0, 1).round(2)
    days = np.repeat(["2021-02-01", "2021-06-01", "2021-12-01"], 300)
    frame = pd.DataFrame({"day": days, "prediction": prediction, "outcome": outcome})
    found = parsed(of_file(frame, "--family", "bounded", "--time", "day", "--json"))
    cuts = np.unique(prediction) if estimates == 5 else [0.05, *np.arange(1, 11) / 10]
    classes = [np.digitize(x, cuts, right=estimates == 5) for x in (prediction, outcome)]
    assert found["auc"]["value"] == pytest.approx((1 + stats.somersd(*classes).statistic) / 2)
    parts = [part for _, part in frame.groupby(classes[0])]
    for row, part in zip([*found["grades"], found["overall"]], [*parts, frame], strict=True):
        twin = stats.ttest_rel(part.outcome, part.prediction, alternative="greater")
        assert row["p_value"] == pytest.approx(twin.pvalue)
    assert found["concentration"] is found["migration"] is None


def test_a_year_is_compared_with_the_first_and_followed_into_the_next(of_file):
    found = parsed(of_file(YEARS, *FLAGS, "--amount", "ead", "--year", 2021, "--json"))
    first, start, end = (part for _, part in YEARS.groupby("day"))
    assert found["auc"]["initial"] == pytest.approx(roc_auc_score(first.outcome, first.prediction))
    assert found["auc"]["p_value"] < 1e-6
    shares = start.groupby("grade").ead.sum() / start.ead.sum()
    index = 1 + np.log((shares**2).sum()) / np.log(4)
    assert found["concentration"]["index_by_exposure"] == pytest.approx(index)
    later = start.id.map(end.set_index("id").grade).fillna("gone").mask(start.outcome > 0, "bad")
    twin, moves = pd.crosstab(start.grade, later).loc[NAMES], found["migration"]
    assert moves["grades"] == NAMES.tolist()
    assert moves["counts"] == twin[NAMES].to_numpy().tolist()
    assert (moves["defaulted"], moves["gone"]) == (twin.bad.tolist(), twin.gone.tolist())


def test_monthly_snapshots_count_once_and_need_no_outcomes_a_year_later(of_file):
    frame = snapshots(pd.date_range("2020-01", "2021-01", freq="MS").astype(str), 400)
    frame["outcome"] = frame.outcome.where(frame.day < "2021")
    flags = ("--maturity", "12 months", "--as-of", "2022-01-15", "--json")
    found = parsed(of_file(frame, *FLAGS, *flags))
    assert (found["year"], found["overall"]["rows"]) == ("2020", 400)
    stayed = set(frame.id[:400]) & set(frame.id[-400:])
    assert np.sum(found["migration"]["counts"]) == len(stayed)


def test_loans_scored_once_all_count_and_have_no_migration(of_file):
    frame = snapshots(["2020-03-01", "2020-12-01", "2021-03-01"]).assign(id=range(4500))
    found = parsed(of_file(frame, *FLAGS, "--json"))
    assert (found["year"], found["overall"]["rows"], found["migration"]) == ("2020", 3000, None)
    assert any("do not recur" in note for note in found["notes"])


def test_a_monitor_gives_what_its_file_gives_and_takes_initial_figures(cli, book, of_file):
    command = ("ecb", "motor", "-c", credit(book, YEARS).path, "--year", 2021, "--json")
    twin = parsed(of_file(YEARS, *FLAGS, "--year", 2021, "--json"))
    assert parsed(cli(*command)) == twin | {"name": "motor"}
    book.configure(initial={"auc": 0.5, "cv": 0.3})
    found = parsed(cli(*command))
    assert (found["auc"]["initial"], found["concentration"]["initial_cv"]) == (0.5, 0.3)
    assert parsed(cli(*command, "--initial", 2020))["auc"] == twin["auc"]


def test_a_group_has_one_workbook_in_which_grades_stay_text(cli, book, tmp_path):
    frame = YEARS.assign(book=np.where(YEARS.id % 2, "retail", "sme"))
    frame.loc[(frame.day > "2022") & (frame.id % 7 == 0), "book"] = "new"
    command = ("-c", credit(book, frame, each="book").path, "--year", 2021)
    result = cli("ecb", "motor", *command, "-o", tmp_path / "out.xlsx")
    assert result.exit_code == 0, result.output
    assert "motor/new has no closed period in 2021" in result.stderr
    assert "has fallen" in result.stdout
    sheets = pd.read_excel(tmp_path / "out.xlsx", sheet_name=None, engine="calamine")
    assert sheets["Grades"].grade.tolist() == [*NAMES, "all"] * 2
    assert sheets["Migration"].customers.sum() == 1500
    member = parsed(cli("ecb", "motor/sme", *command, "--json"))
    assert parsed(cli("ecb", "motor", *command, "--json"))[1] == member
    assert "did you mean" in cli("ecb", "motor/retial", *command).stderr


def test_each_year_takes_its_commonest_version(cli, book, of_file):
    frame = YEARS.assign(model=np.where(YEARS.day < "2021", "old", "new"))
    frame = pd.concat([frame, frame[1500:1600].assign(model="old")])
    credit(book, frame, columns={"version": "model"})
    found = parsed(cli("ecb", "motor", "-c", book.path, "--year", 2021, "--json"))
    assert (found["version"], found["overall"]["rows"]) == ("new", 1500)
    twin = parsed(of_file(frame, *FLAGS, "--version", "model", "--year", 2021, "--json"))
    assert found == twin | {"name": "motor"}


def test_a_held_period_is_named_and_left_out(cli, book):
    frame = snapshots(["2020-01-01", "2020-12-01", "2021-01-01"]).assign(id=range(4500))
    frame.loc[1500:, "outcome"] = frame.outcome[1500:].mask(frame.id % 5 == 0)
    command = ("ecb", "motor", "-c", credit(book, frame).path, "--json")
    found = parsed(cli(*command), 4)
    assert (found["held"], found["overall"]["rows"]) == (["2020-12"], 1500)
    assert parsed(cli(*command, "--year", 2021), 4)["held"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ((), "needs --family"),
        (("--grade", "grade"), "also needs --family"),
        (("--family", "poisson"), "these tables are for a PD"),
        (("--family", "bernoulli", "--year", 2021), "needs --time"),
        ((*FLAGS, "--year", 2019), "choose a year of 2020 to 2022"),
        ((*FLAGS, "--year", 2021, "--initial", 2022), "must be an earlier year"),
        ((*FLAGS, "--grade", "rating"), "--grade: "),
        ((*FLAGS, "--grade", "id"), "more than 100 values"),
        ((*FLAGS, "-o", "tables.csv"), ".xlsx"),
    ],
)
def test_bad_input_is_explained(of_file, flags, message):
    result = of_file(YEARS, *flags)
    assert (result.exit_code, message in result.stderr) == (2, True), result.output


def test_the_page_and_the_report_show_the_grades_and_a_fall_of_the_gini(cli, book, tmp_path):
    credit(book, YEARS[:3000], period="year", audit={"splits": 10}).run(24)
    assert cli("report", "motor", "-c", book.path, "-o", tmp_path / "r.html").exit_code == 0
    page = TestClient(create_app(book.config), base_url="http://localhost").get("/monitors/motor")
    for text in (page.text, (tmp_path / "r.html").read_text()):
        assert "predictions too low in Top, =Good" in text
        assert "&lt;b&gt;Fair" in text
        assert ": a fall of 0." in text
