"""The account of waiting alerts, and their delivery."""

import json
from datetime import UTC, datetime

import pytest

from alignstream import InputError
from alignstream.schemas.news import News
from alignstream.services.outage import Outage
from alignstream.services.webhook import SECRET, Delivery, check_url, signer
from alignstream.transforms.sinks import outbox as module
from alignstream.transforms.sinks.outbox import Outbox, escaped, unpacked
from tests.support.live import until
from tests.support.rules import Receiver


def alert(outbox, case, now, turn=1):
    record = {"process": None, "case_id": case, "opened_at": datetime(2026, 1, 1, tzinfo=UTC)}
    return outbox.add(News("alignments", record, turn), lambda _: "text", now)


def test_an_id_names_the_case_and_its_turn():
    ids = [
        unpacked(alert(Outbox(), *args))[1] for args in [("1", 5), ("1", 9), ("2", 5), ("1", 5, 2)]
    ]
    assert ids[0] == ids[1] and len(set(ids)) == 3


def test_past_the_limit_alerts_are_counted_until_there_is_room(monkeypatch):
    monkeypatch.setattr(module, "MAX_WAITING", 3)
    outbox = Outbox()
    kept = [alert(outbox, f"{n}", 100 * n) for n in range(1, 6)]
    assert [bool(message) for message in kept] == [True, True, True, False, False]
    assert outbox.summary(10_000) is None
    outbox.sent = 1
    summary = json.loads(unpacked(outbox.summary(10_000))[2])
    assert summary["data"] == {"counts": {"case.deviates": 2}, "case_ids": ["4", "5"]}


def test_users_text_makes_no_mention_and_no_link():
    text = escaped("<@U1> @all [a](http://b) x@y.z")
    assert text == "&lt;@U1&gt; @\u2060all [a]\u2060(http://b) x@y.z"


def test_a_message_that_is_refused_holds_up_no_other(caplog):
    with Receiver(413) as receiver:
        delivery = Delivery(receiver.url, [("a", b"{}"), ("b", b"{}")], Outage("It"))
        assert (delivery.done(wait=60), delivery.refused) == (2, 2)
    assert "refused the alert a with status 413" in caplog.text


def test_an_outage_does_not_name_the_url(caplog):
    with Receiver() as receiver:
        pass
    delivery = Delivery(receiver.url, [("a", b"{}")], Outage("It"))
    until(lambda: "It is away (ConnectionError)" in caplog.text)
    delivery.stop()
    assert delivery.done(wait=60) == 0 and "very-secret" not in caplog.text


@pytest.mark.parametrize(
    "url", ["", "hooks/very-secret", "ftp://a/very-secret", "http://a:b/very-secret"]
)
def test_a_wrong_url_is_not_repeated(url):
    with pytest.raises(InputError, match="--webhook is no URL") as error:
        check_url(url)
    assert "very-secret" not in str(error.value) and error.value.__context__ is None


def test_a_secret_must_be_base64(monkeypatch):
    monkeypatch.setenv(SECRET, "my pass phrase!")
    with pytest.raises(InputError, match="not in Base64"):
        signer()


def test_the_http_library_does_not_log_the_url(caplog):
    caplog.set_level("DEBUG")
    with Receiver() as receiver:
        assert Delivery(receiver.url, [("a", b"{}")], Outage("It")).done(wait=60) == 1
    assert "very-secret" not in caplog.text
