"""Fetches Flink through pip and Beam's Flink runner through Maven, once, into the user's cache."""

import hashlib
import logging
import os
import re
import shutil
import subprocess
import sys
import tarfile
import tempfile
import zipfile
from collections.abc import Callable, Sequence
from pathlib import Path

from ...alignment.errors import InputError

FLINK_VERSION = "2.0.1"
"""The Flink that the runner in pom.xml is built for."""

_HERE = Path(__file__).parent
# javac wants a file named after its class.
_SOURCES = {
    _HERE / "Submit.java": "Submit.java",
    _HERE / "LoopbackProvider.java": "ExternalEnvironmentFactory$Provider.java",
}
_MANIFEST = "files.txt"
_COPY_DEPENDENCIES = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies"
_INSTALL_JAVA = (
    "Install a JDK 17 or later (on Debian: apt install default-jdk-headless), or set JAVA_HOME."
)
_OPENED = (
    "java.io java.lang java.lang.reflect java.net java.nio java.text java.time java.util "
    "java.util.concurrent java.util.concurrent.atomic java.util.concurrent.locks sun.nio.ch"
)


def java(classpath: Sequence[Path], *flags: str) -> list[str]:
    """The start of a command that runs a class of Flink's, logging to standard output."""
    return [
        java_tool("java"),
        *(f"--add-opens=java.base/{package}=ALL-UNNAMED" for package in _OPENED.split()),
        "--add-exports=java.base/sun.net.util=ALL-UNNAMED",
        f"-Dlog4j.configurationFile={(_HERE / 'log4j2.properties').as_uri()}",
        *flags,
        "-classpath",
        os.pathsep.join(map(str, classpath)),
    ]


def java_tool(name: str) -> str:
    home = os.environ.get("JAVA_HOME")
    tool = shutil.which(name, path=str(Path(home, "bin")) if home else None)
    if tool is None:
        where = f"JAVA_HOME ({home}) has no bin/{name}" if home else f"{name} is not on the PATH"
        raise InputError(f"Flink needs Java, and {where}. {_INSTALL_JAVA}")
    return tool


def check_java() -> None:
    tool = java_tool("java")
    said = subprocess.run([tool, "-version"], capture_output=True, text=True, check=False).stderr
    found = re.search(r'version "(\d+)', said)
    if found is None or int(found[1]) < 17:
        raise InputError(f"{tool} is not Java 17 or later: {said.strip()[:200]}\n{_INSTALL_JAVA}")


def flink_jars() -> list[Path]:
    return sorted(cached(f"flink-{FLINK_VERSION}", _fetch_flink).glob("*.jar"))


def runner_jars() -> list[Path]:
    return sorted(_runner().glob("*.jar"))


def runner_options() -> dict[str, str]:
    """The name and type of each option of Beam's Java side."""
    lines = (_runner() / "options.txt").read_text(encoding="utf-8").splitlines()
    return {line.split()[0]: line.split()[1] for line in lines}


def cached(name: str, fetch: Callable[[Path], None]) -> Path:
    """A folder of the cache, fetched again if it or any of its files is missing."""
    base = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    cache = Path(os.environ.get("ALIGNSTREAM_CACHE") or Path(base, "alignstream")).absolute()
    folder = cache / name
    if _whole(folder):
        return folder
    logging.getLogger(__name__).info(f"Fetching {name} into {cache} (once)...")
    try:
        cache.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=cache, prefix=".fetching-") as scratch:
            fresh = Path(scratch, name)
            fresh.mkdir()
            fetch(fresh)
            (fresh / _MANIFEST).write_text("\n".join(os.listdir(fresh)), encoding="utf-8")
            # Another run may have fetched it meanwhile, and be using it.
            if not _whole(folder):
                shutil.rmtree(folder, ignore_errors=True)
                fresh.rename(folder)
    except OSError as error:
        raise InputError(
            f"cannot write to the cache {cache}: {error.strerror}. "
            "Set ALIGNSTREAM_CACHE to a folder with 1 GB free."
        ) from error
    return folder


def resolve_with_maven(pom: Path, folder: Path) -> None:
    maven = shutil.which("mvn")
    if maven is None:
        raise InputError(
            f"the jars of {folder.name} are missing, and so is Maven, which fetches them. Install "
            "it (on Debian: apt install maven), or set ALIGNSTREAM_CACHE to a copy of the cache "
            "of a machine that has run a job on Flink."
        )
    # Maven writes beside the file, and the package may be read-only.
    copy = str(shutil.copy(pom, folder.parent))
    goal = [_COPY_DEPENDENCIES, "-DincludeScope=runtime", f"-DoutputDirectory={folder}"]
    _run(
        [maven, "--batch-mode", "--quiet", "--file", copy, *goal],
        f"Maven could not fetch the jars of {folder.name}. Check the connection, and the mirror "
        "and proxy in ~/.m2/settings.xml.",
    )


def _whole(folder: Path) -> bool:
    try:
        names = (folder / _MANIFEST).read_text(encoding="utf-8").splitlines()
    except OSError:
        return False
    return all((folder / name).exists() for name in names)


def _runner() -> Path:
    recipe = b"".join(path.read_bytes() for path in [_HERE / "pom.xml", *_SOURCES])
    return cached(f"beam-runner-{hashlib.sha256(recipe).hexdigest()[:8]}", _fetch_runner)


def _fetch_flink(folder: Path) -> None:
    # Maven Central lacks flink-dist, the jar that a cluster runs. PyPI has it.
    download = [sys.executable, "-m", "pip", "download", "--no-deps", "--dest", str(folder.parent)]
    _run(
        [*download, f"apache-flink-libraries=={FLINK_VERSION}"],
        "pip could not fetch Flink. Check that this Python has pip, and pip's index and proxy.",
    )
    with tarfile.open(next(folder.parent.glob("*.tar.gz")), "r|gz") as archive:
        for member in archive:
            wanted = re.search(r"/deps/lib/((flink-dist|log4j)[\w.-]*\.jar)$", member.name)
            if wanted and (content := archive.extractfile(member)):
                (folder / wanted[1]).write_bytes(content.read())


def _fetch_runner(folder: Path) -> None:
    javac = java_tool("javac")
    resolve_with_maven(_HERE / "pom.xml", folder)
    classpath = [*flink_jars(), *sorted(folder.glob("*.jar"))]
    classes = folder.parent / "classes"
    flags = ["--release", "11", "-proc:none", "-cp", os.pathsep.join(map(str, classpath))]
    sources = [str(shutil.copy(path, folder.parent / name)) for path, name in _SOURCES.items()]
    _run([javac, *flags, "-d", str(classes), *sources], f"javac failed. {_INSTALL_JAVA}")
    _merge(classes, next(folder.glob("beam-runners-java-fn-execution-*.jar")))
    _run(
        [*java(classpath), "alignstream.Submit", "--describe", str(folder / "options.txt")],
        f"Beam's Flink runner does not start. {_INSTALL_JAVA}",
    )


def _merge(classes: Path, jar: Path) -> None:
    """Put our classes into Beam's jar, since one must win whatever the class path's order."""
    with zipfile.ZipFile(jar) as old:
        entries = {name: old.read(name) for name in old.namelist()}
    for path in classes.rglob("*.class"):
        entries[path.relative_to(classes).as_posix()] = path.read_bytes()
    with zipfile.ZipFile(jar, "w", zipfile.ZIP_DEFLATED) as new:
        for name, content in entries.items():
            new.writestr(name, content)


def _run(command: list[str], failure: str) -> None:
    done = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    if done.returncode:
        lines = (done.stdout + done.stderr).strip().splitlines()
        errors = [line for line in lines if "error" in line.lower()] or lines
        raise InputError("\n".join([failure, *(f"  {line[:400]}" for line in errors[:4])]))
