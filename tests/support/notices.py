"""What the package logs, whether or not an earlier test has run the command in this process."""

import logging

import pytest


@pytest.fixture
def notices(monkeypatch):
    log, found, handler = logging.getLogger("alignstream"), [], logging.Handler()
    handler.emit = lambda record: found.append(record.getMessage())
    monkeypatch.setattr(log, "handlers", [handler])
    level = log.level
    log.setLevel(logging.INFO)
    yield found
    log.setLevel(level)
