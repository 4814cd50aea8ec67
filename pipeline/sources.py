"""The source that the settings ask for, checked before the job starts."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from ..alignment.errors import InputError
from ..alignment.net import PetriNet
from ..formats.logs.log_set import LogSet
from ..formats.logs.messages.payloads import Payloads
from ..formats.logs.options import LogOptions
from ..formats.models.rules_file import document_of
from ..runners.flink.notes import digest
from ..services import storage
from ..services.feeds.follow import FolderSource
from ..services.feeds.kafka import KafkaSource
from ..services.feeds.live_feed import LiveFeed
from ..services.kafka.client import KafkaClient
from ..services.kafka.group import Group
from ..transforms.sources.read_logs import ReadLogs
from .payloads import payloads_of
from .settings import JobSettings


def source_of(
    settings: JobSettings, logs: LogSet, options: LogOptions, models: Sequence[str]
) -> Any:
    """`models` are the files of the models, which may lie in a followed folder."""
    if not settings.streaming:
        return ReadLogs(logs, in_parts=settings.runner != "direct")
    readers, tells, choice = settings.readers, None, options.choice
    if settings.follow:
        source = _folder_source(settings, options, models)
        logs.sources = [each for each in logs.sources if not source.covers(each.location)]
    else:
        payloads = payloads_of(settings)
        source = _kafka_source(settings, options, payloads)
        tells = _group_of(source.client)
        if payloads().needs_one_reader:
            readers = 1  # Two readers could each take another id for that of --avro-schema.
    feed = LiveFeed(
        source,
        logs,
        settings.stop_when_idle,
        reopens_within=settings.retention if settings.timeout else None,
        tells=tells,
        has_deadlines=bool(choice and choice.has_deadlines),
        wait=settings.wait,
    )
    if settings.runner == "direct":
        from ..runners.local.live import Identity, ReadLocalFeed

        names = settings.kafka_topics
        if settings.follow:
            names = os.fspath(settings.follow), storage.absolute(os.fspath(settings.follow))
        timing = f"{settings.timeout} {settings.retention} {settings.wait}"
        if choice and choice.has_violations:
            rules = [[str(each.rules.zone), document_of(each.rules)] for each in choice.entries]
            timing += f" {digest(rules)}"
        identity = Identity(source.kind, [ascii(name) for name in names], timing)
        return ReadLocalFeed(feed, settings.wait, identity, appends=settings.append)
    from ..transforms.sources.read_feed import ReadFeed

    return ReadFeed(replace(feed, shards=settings.shards), readers)


def _folder_source(
    settings: JobSettings, options: LogOptions, models: Sequence[str]
) -> FolderSource:
    folder = storage.absolute(os.fspath(settings.follow or ""))
    if storage.is_local(folder) and not (os.path.isdir(folder) and os.access(folder, os.R_OK)):
        raise InputError(f"{settings.follow} is no folder that can be read. Check --follow.")
    inside = storage.join(folder, "")
    if settings.out and storage.join(storage.absolute(os.fspath(settings.out)), "").startswith(
        inside
    ):
        raise InputError(
            f"the job would read its own output: {settings.out} is in {settings.follow}. "
            "Change --out."
        )
    inputs = [
        storage.absolute(os.fspath(path))
        for path in (settings.model, *models, settings.costs_file, settings.rules, settings.out)
        if path and not isinstance(path, PetriNet)
    ]
    source = FolderSource(folder, options, frozenset(inputs))
    source.check()
    return source


def _kafka_source(
    settings: JobSettings, options: LogOptions, payloads: Callable[[], Payloads]
) -> KafkaSource:
    topics = list(dict.fromkeys(settings.kafka_topics))
    # The idle limit counts only silence that the brokers have confirmed.
    every = 0.25 if settings.stop_when_idle else 1.0
    client = kafka_client(settings, topics)
    return KafkaSource(client, topics, options, payloads, every).starting_now()


def _group_of(client: KafkaClient) -> Callable[[], Group] | None:
    return partial(Group, client) if client.settings().get("group.id") else None


def kafka_of(settings: JobSettings) -> KafkaClient:
    config = storage.absolute(os.fspath(settings.kafka_config)) if settings.kafka_config else None
    return KafkaClient(settings.kafka_servers, config)


def kafka_client(settings: JobSettings, topics: list[str]) -> KafkaClient:
    client = kafka_of(settings)
    client.check(topics)
    return client
