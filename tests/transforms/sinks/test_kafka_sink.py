# ruff: noqa: F811
"""The Kafka sink, and the checks of a client at launch."""

import json
import logging
import socket
import threading

import apache_beam as beam
import pytest
from confluent_kafka import KafkaError

from alignstream.alignment import InputError
from alignstream.runners.local.batch import run_batch
from alignstream.schemas.event import reject
from alignstream.services.kafka.client import KafkaClient
from alignstream.transforms.sinks.kafka import WriteToKafka
from tests.support.faulty_kafka import FaultyKafka
from tests.support.live import until
from tests.support.notices import notices  # noqa: F401

TOO_LARGE = KafkaError.MSG_SIZE_TOO_LARGE


@pytest.fixture
def cluster():
    with FaultyKafka() as cluster:
        yield cluster


@pytest.fixture
def nobody(monkeypatch):
    """The address of a port of ours on which nothing listens."""
    monkeypatch.setattr("alignstream.services.kafka.client.CONNECT_SECONDS", 0.5)
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{held.getsockname()[1]}"


@pytest.fixture
def client(tmp_path):
    def make(servers, *settings):
        (tmp_path / "c").write_text("\n".join(settings))
        return KafkaClient(servers, str(tmp_path / "c"))

    return make


def send(client, table, elements, **options):
    sink = WriteToKafka(client, "t", **options)
    run_batch(lambda p: {table: p | beam.Create(elements, reshuffle=False)} | sink, [])


def stored(cluster):
    found = {}
    for message in cluster.read("t"):
        table = dict(message.headers())["table"].decode()
        found.setdefault(table, []).append(json.loads(message.value()))
    return found


def records(count, case="A"):
    return [{"case_id": case or str(n), "events": n} for n in range(count)]


def numbers(cluster):
    return sorted(record["events"] for record in stored(cluster)["cases"])


def test_lists_are_sent_through_a_full_queue(cluster, client):
    small_queue = client(cluster.servers, "queue.buffering.max.messages=50")
    send(small_queue, "cases", [records(300)[:200], [], records(300)[200:]])
    assert [record["events"] for record in stored(cluster)["cases"]] == list(range(300))


@pytest.mark.slow
def test_a_batch_that_is_too_large_costs_no_record(cluster, client):
    cluster.refuse_writes(TOO_LARGE)
    send(client(cluster.servers, "linger.ms=200"), "cases", records(40))
    assert (list(stored(cluster)), numbers(cluster)) == (["cases"], list(range(40)))


@pytest.mark.slow
def test_a_record_that_is_too_large_alone_is_reported_in_the_topic(cluster, client, notices):
    large = {"case_id": "A", "moves": ["x" * 2_000_000]}
    send(client(cluster.servers), "cases", [large, *records(2)])
    (rejected,) = stored(cluster)["rejected"]
    assert numbers(cluster) == [0, 1] and rejected["raw"].startswith('{"case_id":"A"')
    assert "max.message.bytes" in notices[0]


def test_a_topic_that_takes_nothing_fails_the_job(cluster, client):
    cluster.refuse_writes(*[TOO_LARGE] * 3, KafkaError.TOPIC_AUTHORIZATION_FAILED)
    with pytest.raises(InputError, match="even small records"):
        send(client(cluster.servers), "cases", records(1))
    with pytest.raises(InputError, match="authorization failed"):
        send(client(cluster.servers), "cases", records(1))


def test_a_record_that_is_not_delivered_fails_the_bundle_with_the_cause(nobody, client):
    with pytest.raises(InputError, match=r"did not take a record.*Connection refused"):
        send(client(nobody, "message.timeout.ms=200"), "rejected", [reject("s", 1, "", "why")])


@pytest.mark.slow
@pytest.mark.parametrize("timeout", [200, 60_000])
def test_a_live_sink_waits_for_a_broker_and_says_so(timeout, cluster, client, notices, monkeypatch):
    monkeypatch.setattr("alignstream.services.kafka.sender.SILENCE", 1.5)
    cluster.stop(2)
    repair = threading.Thread(target=lambda: until(lambda: notices) and cluster.start(2))
    repair.start()
    settings = f"message.timeout.ms={timeout}", "reconnect.backoff.max.ms=100"
    send(client(cluster.servers, *settings), "cases", [records(20, case=None)], wait=True)
    repair.join()
    assert set(numbers(cluster)) == set(range(20))
    away, back = notices
    assert "'t' is away" in away and "'t' is back" in back


def test_acks_1_works_with_a_warning(cluster, client, notices):
    leader_only = client(cluster.servers, "acks=1")
    send(leader_only, "cases", records(3))
    leader_only.check_writing()
    assert numbers(cluster) == [0, 1, 2] and "can lose records" in notices[0]


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ("acks=0", "acks=0"),
        ("acks=1\nenable.idempotence=true", "acks"),
        ("retries=0", "retries"),
        ("transactional.id=x", "transactional.id"),
    ],
)
def test_settings_that_the_sink_cannot_use_are_refused_at_launch(settings, said, nobody, client):
    with pytest.raises(InputError, match=said):
        client(nobody, settings).check_writing()


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ("sasl.password=hunter2", "no Kafka broker answers at 127.0.0.1.*Connection refused"),
        ("security.protocol=hunter2", "security.protocol"),
        ('sasl.jaas.config=x required password="hunter2";', "sasl.password"),
        ("hunter2", "line 1"),
        ("security.protocol=SASL_SSL\nsasl.mechanism=AWS_MSK_IAM", "IAM .* not supported"),
        ("security.protocol=SASL_SSL\nsasl.mechanism=OAUTHBEARER", "IAM .* not supported"),
        ("security.protocol=SASL_SSL\nsasl.mechanism=GSSAPI", "Kerberos .* not supported"),
        ("sasl.jaas.config=com.sun.security.auth.module.Krb5LoginModule required;", "Kerberos"),
    ],
)
def test_faults_are_clear_and_keep_secrets(settings, said, nobody, client, capfd):
    with pytest.raises(InputError, match=said) as caught:
        client(nobody, settings).check(["t"])
    assert "hunter2" not in str(caught.value)
    assert capfd.readouterr() == ("", "")


def test_the_clients_own_log_can_be_shown_and_keeps_secrets(nobody, client, caplog):
    caplog.set_level(logging.DEBUG)
    with pytest.raises(InputError):
        client(nobody, "sasl.password=hunter2", "client.id=hunter2", "debug=all").check(["t"])
    assert "Connection refused" in caplog.text and "hunter2" not in caplog.text


def test_a_missing_topic_is_named_and_a_sound_one_draws_no_warning(cluster, notices):
    KafkaClient(cluster.servers).check(["t"])
    assert notices == []
    with pytest.raises(InputError, match="'absent' cannot be used"):
        KafkaClient(cluster.servers).check(["t", "absent"])


@pytest.mark.parametrize(("refusals", "is_down"), [(4, False), (1000, True)])
def test_a_new_leader_gets_a_moment_to_take_over(refusals, is_down, cluster, notices, monkeypatch):
    monkeypatch.setattr("alignstream.services.kafka.client.CONNECT_SECONDS", 3.0 if is_down else 60)
    cluster.refuse_offsets(*[KafkaError.NOT_LEADER_FOR_PARTITION] * refusals)
    KafkaClient(cluster.servers).check(["t"])
    assert any("is down" in text for text in notices) == is_down


@pytest.mark.parametrize("known", [False, True])
def test_a_leader_that_is_down_at_launch_is_named(known, cluster, notices, monkeypatch):
    monkeypatch.setattr("alignstream.services.kafka.client.CONNECT_SECONDS", 3.0)
    cluster.stop(2)
    for partition in (2, 3) if known else ():
        cluster.lead(partition, -1)
    KafkaClient(cluster.servers).check(["t"])
    assert "the leader of t/2, t/3 is down" in notices[0]
