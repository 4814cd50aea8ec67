"""The sinks that the settings ask for, checked before the job starts."""

import logging
import math
from collections.abc import Mapping
from datetime import timedelta
from functools import partial

from ..alignment.costs import Costs
from ..report.alerts import news_text
from ..services.delta.upkeep import Keep
from ..services.outage import PATIENCE
from ..services.webhook import SECRET, check_url, signer
from ..transforms.sinks.bigquery import WriteToBigQuery
from ..transforms.sinks.files import WriteFiles
from ..transforms.sinks.webhook import SendAlerts
from .job import Sink
from .output_folder import OutputFolder
from .settings import JobSettings
from .sources import kafka_client


def sinks_of(settings: JobSettings, folder: OutputFolder | None) -> dict[str, Sink]:
    sinks: dict[str, Sink] = {}
    if folder is not None:
        # People watch a local job's files, and a cluster would write one for each task.
        usual = timedelta(seconds=1 if settings.runner == "direct" else 10)
        roll_every = (settings.roll_every or usual) if settings.streaming else None
        keep = Keep(settings.keep, settings.held) if settings.keep else None
        sinks["Files"] = WriteFiles(folder.target, settings.file_format, roll_every, keep)
    if settings.kafka_out:
        from ..transforms.sinks.kafka import WriteToKafka

        client = kafka_client(settings, [settings.kafka_out])
        client.check_writing()
        sinks["Kafka"] = WriteToKafka(client, settings.kafka_out, wait=_waits(settings))
    return sinks


def bigquery_of(settings: JobSettings, *, resumed: bool = False) -> WriteToBigQuery | None:
    """A `resumed` job finds its own earlier rows in the tables."""
    if not settings.bigquery:
        return None
    return WriteToBigQuery(
        settings.bigquery,
        endpoint=settings.bigquery_endpoint,
        append=settings.appends or resumed,
        patience=math.inf if _waits(settings) else PATIENCE,
    )


def alerts_of(settings: JobSettings, costs: Mapping[str, Costs]) -> SendAlerts | None:
    if settings.webhook is None or not settings.streaming:
        return None
    check_url(settings.webhook)
    if signer() is None:
        logging.getLogger(__name__).info(f"Alerts are not signed, since {SECRET} is not set.")
    return SendAlerts(settings.webhook, partial(news_text, costs))


def _waits(settings: JobSettings) -> bool:
    """Nothing restarts a local stream that fails, so it waits out an outage of any length."""
    return settings.streaming and settings.runner == "direct"
