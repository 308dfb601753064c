"""Requests to real services are captured where they would leave, and none is sent."""

import io
import json
from urllib.parse import parse_qs

import pytest
import requests

from calib_monitor.alerts.channels import Channel
from calib_monitor.alerts.messages import Message

LINK = "Alert 7: https://watch.example.com/monitors/motor_own"
DISCORD = f"discord://{'1' * 18}/{'t' * 64}"
SLACK = "slack://T1JJ3T3L2/A1BRTD4JD/TIiajkdnlazkcOXrIdevi7FQ"
TELEGRAM = "tgram://123456789:abcdefg_hijklmnop/100"
#: The field that holds the text, and the service's published limit on it.
SERVICES = {
    DISCORD: ("content", 2000),
    f"pover://{'u' * 30}@{'a' * 30}": ("message", 1024),
    TELEGRAM: ("text", 4096),
    f"twilio://AC{'a' * 32}:{'b' * 32}@15005550006/15005550007": ("Body", 160),
}


@pytest.fixture
def capture(monkeypatch):
    seen = []

    def send(adapter, request, **options):
        seen.append(request.body if isinstance(request.body, str) else request.body.decode())
        response = requests.Response()
        response.status_code, response.request = 200, request
        response.raw = io.BytesIO(b"ok" if "slack" in request.url else b'{"ok": true}')
        return response

    monkeypatch.setattr(requests.adapters.HTTPAdapter, "send", send)

    def sent(url, message):
        assert Channel("test", (), url).send(message) is None
        (body,) = seen
        if body.startswith("{"):
            return json.loads(body)
        return {key: values[0] for key, values in parse_qs(body).items()}

    return sent


@pytest.mark.parametrize("url", SERVICES, ids=lambda url: url.partition(":")[0])
@pytest.mark.parametrize("filler", ["A line of detail & <more>.\n" * 300, "é*@x" * 3000])
def test_a_long_message_keeps_its_finding_and_its_link(capture, url, filler):
    finding = f"Predictions are too low. {filler}"
    message = Message("motor: drift found", finding, "failure", ("x" * 900,), link=LINK)
    field, limit = SERVICES[url]
    payload = capture(url, message)
    assert len(payload[field]) <= limit
    assert "Predictions are too low." in payload[field]
    assert payload[field].replace("&nbsp;", " ").endswith(LINK)
    assert "motor: drift found" in payload.get("title", payload[field])


def test_what_fits_is_sent_whole_and_the_other_alerts_shrink_first(capture):
    notes = "The promise.", "The advice."
    message = Message("title", "Found.", "warning", notes, ("x" * 2000,), "Also: one more.", LINK)
    expected = f"title\r\nFound.\n\nThe promise.\n\nThe advice.\n\nAlso: one more.\n\n{LINK}"
    assert capture(DISCORD, message)["content"] == expected


@pytest.mark.parametrize(
    "url",
    [
        DISCORD,
        f"{DISCORD}?format=markdown",
        SLACK,
        TELEGRAM,
        "mmost://127.0.0.1/3ccdd113474722377935511fc85d3dd4",
        "workflow://127.0.0.1:443/workflow1/signature",
        "gchat://workspace/key/token",
    ],
    ids=lambda url: url.partition(":")[0],
)
def test_labels_stay_text(capture, url):
    obeyed = ["@everyone", "@here", "<@123>", "<@&45>", "<!channel>", "<at>Ann</at>", "](https"]
    label = f"{' '.join(obeyed[:-1])} <users/all> [pay](https://example.com) **loud**"
    payload = capture(url, Message(f"where {label}", label, "warning", link=LINK))
    text = json.dumps(payload, ensure_ascii=False)
    assert "everyone" in text
    for word in [*obeyed, "<users/all>", "allow_mentions", '"mention"']:
        assert word not in text
    if url == DISCORD:
        assert r"\*\*loud\*\*" in payload["content"]
