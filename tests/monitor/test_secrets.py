import pytest

from calib_monitor.secrets import Secret, redact


@pytest.mark.parametrize(
    ("url", "quoted"),
    [
        ("postgresql://u:plain-one@db/x", "password plain-one was refused"),
        ("postgresql://u:fir5t@sec0nd@db/x", "cannot resolve host 'sec0nd@db'"),
        ("postgresql://u:ha1f/0ther@db/x", "invalid port 'ha1f'"),
        ("postgresql://u:esc%40ped9@db/x", "esc@ped9"),
        ("postgresql://u:n0-at-sign/x", "invalid port 'n0-at-sign'"),
        ("postgresql:/u:one-s1ash@db/x", "cannot parse postgresql:/u:one-s1ash@db/x"),
        ("postgresql://db/x?password=in-query7", "in-query7 was refused"),
    ],
)
def test_a_revealed_password_is_hidden_even_in_pieces(url, quoted):
    Secret(url).reveal("url")
    pieces = ["plain-one", "sec0nd", "ha1f", "ped9", "n0-at-sign", "one-s1ash", "in-query7"]
    assert not [piece for piece in pieces if piece in redact(quoted)]


def test_hosts_and_ports_stay_readable():
    Secret("postgresql://warehouse:5432/book").reveal("url")
    assert redact("warehouse:5432 refused book") == "warehouse:5432 refused book"


def test_a_secret_does_not_print():
    secret = Secret("json://u:hunter2@hook")
    assert "hunter2" not in f"{secret} {secret!r}"


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://analyst@warehouse.example:5432/pricing",
        "mailto://analyst:Zq7vv@warehouse.example:25?from=a@example.com&to=b@example.com",
        "mailto://warehouse.example:25?to=analyst@example.com",
    ],
)
def test_users_and_hosts_are_not_taken_for_passwords(url):
    Secret(url).reveal("url")
    text = "analyst cannot reach warehouse.example"
    assert redact(text) == text
