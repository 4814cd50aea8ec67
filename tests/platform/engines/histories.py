"""Has the real Camunda or Flowable run random models, in process on H2, and export the history."""

import json
import os
import subprocess
from pathlib import Path
from typing import NamedTuple

from alignstream.runners.flink import jars
from tests.platform.engines.models import DEPARTURES, draw
from tests.platform.engines.writing import Document
from tests.platform.services import cached

HERE = Path(__file__).parent
ENGINES = ("camunda", "flowable")
CLOCKS = ("steps", "real", "skewed")


class History(NamedTuple):
    folder: Path
    """model.bpmn, actinst.csv, procinst.csv, used.json, outcome.json and Camunda's rest.json."""
    used: set
    """The model's constructs, "job retried" if one was, and the keys of DEPARTURES that apply."""
    instances: dict
    """By the id of each instance of `main`: "ended", "deleted", "running", "running, only jobs
    wait", or "stuck" if it has not ended and waits for nothing."""
    skipped: list
    """What the engine threw, for each instance that is left out of the files."""


class Run(NamedTuple):
    histories: dict
    """By seed."""
    skipped: dict
    """By seed, what the engine threw when it refused the model or failed in every instance."""


def run(engine, seeds, folder, *, instances=12, clock="steps"):
    assert engine in ENGINES
    assert clock in CLOCKS
    models = {seed: draw(seed) for seed in seeds}
    for seed, model in models.items():
        (folder / str(seed)).mkdir(parents=True)
        (folder / str(seed) / "model.bpmn").write_text(Document(model, engine).xml())
    flags = ["-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-Duser.timezone=UTC"]
    command = [jars.java_tool("java"), *flags, "-classpath", _classpath(engine), engine.title()]
    subprocess.run([*command, folder, clock, str(instances), *map(str, models)], check=True)

    result = Run({}, {})
    for seed, model in models.items():
        place = folder / str(seed)
        outcome = json.loads((place / "outcome.json").read_text())
        if not outcome["instances"]:
            result.skipped[seed] = outcome["skipped"][0]
            continue
        used = set(+model.used) | ({"job retried"} if outcome["retries"] else set())
        used |= {k for k, needs in DEPARTURES.items() if k.startswith(engine) and needs <= used}
        (place / "used.json").write_text(json.dumps(sorted(used)))
        result.histories[seed] = History(place, used, outcome["instances"], outcome["skipped"])
    return result


def _classpath(engine):
    pom = HERE / f"{engine}.xml"
    sources = [HERE / f"{name}.java" for name in ("Dice", "Driver", "Tables", engine.title())]
    libraries = cached(engine, [pom], lambda fresh: jars.resolve_with_maven(pom, fresh)) / "*"
    javac = [jars.java_tool("javac"), "-proc:none", "-classpath", libraries, *sources, "-d"]
    classes = cached(
        f"{engine}-driver",
        [pom, *sources],
        lambda fresh: subprocess.run([*javac, fresh], check=True),
    )
    return f"{classes}{os.pathsep}{libraries}"
