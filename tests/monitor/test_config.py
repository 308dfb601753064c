import pytest

from calib_monitor import limits
from calib_monitor.config import load_config
from calib_monitor.errors import ConfigError

MINIMAL = """
monitors:
  pd:
    source: {url: "sqlite:///book.db", table: loans}
    columns: {id: id, time: date, prediction: pd, outcome: bad}
    family: bernoulli
    period: month
"""


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "calibwatch.yaml").write_text(text)
        return load_config(tmp_path / "calibwatch.yaml")

    return load


def test_four_keys_are_enough(load):
    monitor = load(MINIMAL).monitor("pd")
    assert (monitor.alpha, monitor.tolerance, monitor.timezone) == (0.05, 0, "UTC")
    assert (monitor.audit.every, str(monitor.audit.window)) == ("quarter", "12 months")


def test_words_that_yaml_would_convert_stay_as_typed(load):
    assert load(MINIMAL + "    segments: [no, 007]").monitor("pd").segments == ("no", "007")


def test_a_file_is_found_beside_the_config(load, tmp_path):
    text = MINIMAL.replace('url: "sqlite:///book.db", table: loans', "file: book.csv")
    assert load(text).monitor("pd").source.file == tmp_path / "book.csv"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MINIMAL + "    tolerence: 0.1", "monitors.pd: there is no key 'tolerence'; did you mean"),
        (MINIMAL + "    alpha: 5", "monitors.pd.alpha: 5 is wrong; it must be less than 1"),
        (MINIMAL + "    maturity: 15", "monitors.pd.maturity: it must be a number and a unit"),
        (MINIMAL + "    timezone: Europe/Pariss", "'Europe/Paris'"),
        (MINIMAL + "    schedule: daily", "not a cron schedule"),
        (MINIMAL + "    start: 2024-13-01", "monitors.pd.start"),
        (MINIMAL + "    family: poisson", "line 8: the key 'family' is given twice"),
        (MINIMAL + "    audit: {every: quater}", "audit.every: 'quater' .* did you mean 'quarter'"),
        (MINIMAL.replace("month", "monthly"), "did you mean 'month'"),
        (MINIMAL.replace("bernoulli", "bernouli"), "did you mean 'bernoulli'"),
        (MINIMAL.replace("outcome: bad", "outcome: bad, weight: ead"), "amount"),
        (MINIMAL.replace(", outcome: bad", ""), "either columns.outcome or an outcomes section"),
        (MINIMAL.replace("    period: month\n", ""), "monitors.pd.period: this key is required"),
        (MINIMAL.replace("loans", '"${NO_SUCH_TABLE}"'), "NO_SUCH_TABLE"),
        ("", "must hold keys and values"),
        ("a: &a [*a]", "refers to itself"),
    ],
)
def test_an_error_names_the_key_and_the_cure(load, text, message):
    with pytest.raises(ConfigError, match=message):
        load(text)


@pytest.mark.parametrize(
    "line",
    [
        'store: "postgresql://u:hunter2@db/x',
        "stoer: postgresql://u:hunter2@db/x",
        "store: [postgresql://u:hunter2@db/x]",
        "notify: [{json://u:hunter2@db}]",
        "notify: [{url: x, kinds: slack://hunter2/a}]",
        "dashboard: postgresql://u:hunter2@db/x",
    ],
)
def test_an_error_quotes_no_password(load, line):
    with pytest.raises(ConfigError) as caught:
        load(f"{line}\n{MINIMAL}")
    assert "hunter2" not in str(caught.value)


def test_an_unset_secret_is_named_only_when_it_is_needed(load):
    url = load(MINIMAL.replace("sqlite:///book.db", "${NO_SUCH_URL}")).monitor("pd").source.url
    with pytest.raises(ConfigError, match="NO_SUCH_URL"):
        url.reveal("source.url")


def test_oversized_configs_are_refused(load):
    with pytest.raises(ConfigError, match="above the limit"):
        load("#" * (limits.CONFIG_BYTES + 1))
    layers = [f"a{i + 1}: &a{i + 1} [{', '.join([f'*a{i}'] * 10)}]" for i in range(12)]
    with pytest.raises(ConfigError, match="expands to more than"):
        load("\n".join(["a0: &a0 x", *layers]))
