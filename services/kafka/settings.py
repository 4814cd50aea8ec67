"""The `--kafka-config` file. It holds secrets, so no message repeats its values."""

import re
from collections.abc import Mapping

from ...alignment.errors import InputError
from .. import storage

_SECRET = re.compile(r"pass|secret|key|token|jaas|config|pem|user|proxy")
_REGISTRY = ("schema.registry.", "basic.auth.", "bearer.auth.")
_INSTEAD = "Use SASL/SCRAM, SASL/PLAIN, OAuth with sasl.oauthbearer.method=oidc, or TLS keys."

NO_KERBEROS = (
    "Kerberos (GSSAPI) is not supported, since confluent-kafka's wheels are built without it. "
    f"It is also what a missing sasl.mechanism means. {_INSTEAD}"
)


def read_properties(path: str | None) -> dict[str, str]:
    if not path:
        return {}
    try:
        with storage.open_file(path) as stream:
            lines = stream.read().decode("utf-8-sig").splitlines()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check --kafka-config.") from None
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text. Check --kafka-config.") from None
    settings: dict[str, str] = {}
    for number, line in enumerate(map(str.strip, lines), 1):
        if line and not line.startswith(("#", "!")):
            setting = re.fullmatch(r"([a-z][a-z0-9_]*(?:\.[a-z0-9_]+)*)\s*=\s*(.*)", line)
            if setting is None:
                raise InputError(f"{path}, line {number}: write one setting a line, as name=value.")
            settings[setting[1]] = setting[2]
    return settings


def for_brokers(properties: Mapping[str, str]) -> dict[str, str]:
    return {key: value for key, value in properties.items() if not key.startswith(_REGISTRY)}


def for_registry(properties: Mapping[str, str]) -> dict[str, str]:
    """The settings under the names that Confluent's Python client has for them."""
    settings = {
        key.removeprefix("schema.registry."): value
        for key, value in properties.items()
        if key.startswith(_REGISTRY)
    }
    if settings.pop("basic.auth.credentials.source", "").upper() == "SASL_INHERIT":
        user, password = (properties.get(f"sasl.{name}", "") for name in ("username", "password"))
        settings["basic.auth.user.info"] = f"{user}:{password}"
    return settings


def unsupported_login(settings: Mapping[str, str]) -> str | None:
    """Why the settings can never log in, where the client would say it badly or not at all."""
    mechanism = (settings.get("sasl.mechanism") or settings.get("sasl.mechanisms") or "").upper()
    module = settings.get("sasl.jaas.config", "")
    if mechanism == "AWS_MSK_IAM" or any("amazon.msk.auth" in v for v in settings.values()):
        return f"Amazon MSK's IAM authentication is not supported. {_INSTEAD}"
    if "Krb5LoginModule" in module:
        return NO_KERBEROS
    gets_tokens = "sasl.oauthbearer.method" in settings or any("unsecure" in k for k in settings)
    if mechanism == "OAUTHBEARER" and not gets_tokens:
        return (
            "OAUTHBEARER without a token endpoint, as Amazon MSK's IAM authentication uses it, is "
            f"not supported. {_INSTEAD}"
        )
    return None


def redact(message: str, properties: Mapping[str, str]) -> str:
    for key, value in sorted(properties.items(), key=lambda item: -len(item[1])):
        message = message.replace(f'"{value}"', '"..."')
        if value and _SECRET.search(key):
            message = message.replace(value, "...")
            if key.endswith("user.info") and (password := value.partition(":")[2]):
                message = message.replace(password, "...")
    return message
