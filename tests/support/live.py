"""A live job as a user runs it, an in-process Kafka broker, and a small model to run them on."""

import contextlib
import csv
import json
import signal
import subprocess
import threading
import time
from datetime import UTC, datetime, timedelta

import confluent_kafka

from tests.support.cli import COMMAND

START = datetime(2014, 5, 1, tzinfo=UTC)


def abc_model(folder):
    """A net that allows only a, b, c."""
    nodes = '<place id="p0"><initialMarking><text>1</text></initialMarking></place>'
    for n, label in enumerate("abc"):
        nodes += (
            f'<place id="p{n + 1}"/><transition id="{label}"><name><text>{label}</text></name>'
            f'</transition><arc id="i{n}" source="p{n}" target="{label}"/>'
            f'<arc id="o{n}" source="{label}" target="p{n + 1}"/>'
        )
    path = folder / "abc.pnml"
    path.write_text(f'<pnml><net id="n"><page id="g">{nodes}</page></net></pnml>')
    return path


def at(minutes):
    return START + timedelta(minutes=minutes)


def write_log(path, rows):
    """Rows are (case, activity, minutes after START or a time), and perhaps an event id."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["case_id", "activity", "timestamp", "event_id"][: len(rows[0])])
        writer.writerows((case, activity, _time(t), *rest) for case, activity, t, *rest in rows)
    return path


def message(case, activity, when, event_id=None):
    fields = {"case_id": case, "activity": activity, "timestamp": _time(when)}
    return json.dumps(fields | ({"event_id": event_id} if event_id else {})).encode()


def _time(when):
    return (when if isinstance(when, datetime) else at(when)).isoformat()


def until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
    return found


class LiveJob(contextlib.AbstractContextManager):
    def __init__(self, *arguments, command=COMMAND):
        self.process = subprocess.Popen(
            [command, "run", *map(str, arguments)],
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        self.lines = []
        self._listener = threading.Thread(target=self._listen)
        self._listener.start()

    def _listen(self):
        for line in self.process.stdout:
            self.lines.append(line)

    @property
    def said(self):
        return "".join(self.lines)

    def until(self, condition):
        until(lambda: condition() or self.process.poll() is not None)
        assert condition(), self.said

    def until_said(self, text):
        self.until(lambda: text in self.said)

    def stop(self, number=signal.SIGINT):
        self.process.send_signal(number)
        self.process.wait(60)
        self._listener.join()
        assert self.process.returncode == 0, self.said

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        self._listener.join()
        self.process.stdout.close()


class Broker:
    """librdkafka's own broker. It makes a topic of four partitions when a producer asks."""

    def __init__(self):
        self._host = confluent_kafka.Producer({"test.mock.num.brokers": 1, "log_level": 0})
        (broker,) = self._host.list_topics(timeout=10).brokers.values()
        self.servers = f"{broker.host}:{broker.port}"

    def create(self, topic):
        self._host.list_topics(topic, timeout=10)

    def send(self, topic, values, partition=0):
        for value in values:
            self._host.produce(topic, value, partition=partition)
        assert self._host.flush(30) == 0

    def read(self, topic):
        settings = {"group.id": "test", "enable.partition.eof": True, "enable.auto.commit": False}
        consumer = confluent_kafka.Consumer({"bootstrap.servers": self.servers, **settings})
        start = confluent_kafka.OFFSET_BEGINNING
        consumer.assign([confluent_kafka.TopicPartition(topic, n, start) for n in range(4)])
        messages, ends = [], 0
        while ends < 4:
            found = consumer.poll(30)
            if found.error():
                ends += 1
            else:
                messages.append(found)
        consumer.close()
        return messages

    def close(self):
        host, self._host = self._host, None
        if host is not None:
            host.close()
