"""Kafka addresses, client settings and clients. No setting's value is ever shown or stored."""

import logging
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from streambppm.errors import InputError, SettingsError

SCHEME = "kafka://"
ENVIRONMENT_PREFIX = "STREAMBPPM_KAFKA_"
TIMEOUT_SECONDS = 10.0

KafkaConfig = Mapping[str, Any] | str | os.PathLike[str] | None

_HOST = r"(?:[\w.-]+|\[[\da-fA-F:]+\])(?::\d{1,5})?"
_RANGE = r"\d{1,5}(?:-\d{1,5})?"
_ADDRESS = re.compile(
    rf"{SCHEME}({_HOST}(?:,{_HOST})*)/([\w.-]{{1,249}})(?:\?partitions=({_RANGE}(?:,{_RANGE})*))?", re.ASCII
)
_SECRET = re.compile(r"pass|secret|token|key|jaas|user|pem|assertion|oauthbearer\.(config|extensions)")
# The settings with these prefixes are the Schema Registry client's, and the others are librdkafka's.
_REGISTRY_PREFIXES = ("schema.registry.", "basic.auth.", "bearer.auth.")

_log = logging.getLogger("streambppm")


@dataclass(frozen=True)
class KafkaAddress:
    """`partitions` has those to be read, or is None for all. It takes no part in comparisons."""

    brokers: str
    topic: str
    partitions: frozenset[int] | None = field(default=None, compare=False)

    @classmethod
    def of(cls, url: str) -> "KafkaAddress":
        match = _ADDRESS.fullmatch(url)
        if match is None:  # not quoted, as it may hold a password
            raise SettingsError(
                "A Kafka address is written kafka://host:port/topic, with commas between brokers. "
                "A source may end in the partitions to read, like ?partitions=0-3,8. "
                "Credentials and other client settings go in --kafka-config."
            )
        partitions = None
        if match[3]:
            ranges = [sorted(map(int, text.split("-"))) for text in match[3].split(",")]
            partitions = frozenset(number for ends in ranges for number in range(ends[0], ends[-1] + 1))
        return cls(",".join(sorted(match[1].lower().split(","))), match[2], partitions)

    def __str__(self) -> str:
        chosen = f"?partitions={','.join(map(str, sorted(self.partitions)))}" if self.partitions else ""
        return f"{SCHEME}{self.brokers}/{self.topic}{chosen}"


class KafkaClient:
    """Makes librdkafka's clients from the user's settings. The environment overrides the file.

    Attributes:
        group: The user's `group.id`, if there is one.
        registry_settings: Those of the Schema Registry client, under its own names.
    """

    def __init__(self, address: KafkaAddress, config: KafkaConfig) -> None:
        self.address = address
        given = (
            dict(config) if isinstance(config, Mapping) else _read_properties(Path(config)) if config else {}
        )
        settings = given | {
            name.removeprefix(ENVIRONMENT_PREFIX).lower().replace("_", "."): value
            for name, value in os.environ.items()
            if name.startswith(ENVIRONMENT_PREFIX)
        }
        secrets = {str(value) for name, value in settings.items() if value and _SECRET.search(name)}
        self._secrets = sorted(secrets, key=len, reverse=True)
        self._settings = {
            name: value for name, value in settings.items() if not name.startswith(_REGISTRY_PREFIXES)
        }
        self.registry_settings = {
            name.removeprefix("schema.registry."): value
            for name, value in settings.items()
            if name not in self._settings
        }
        self.group: str | None = settings.get("group.id")
        self.last_error: str | None = None

    def without_secrets(self, text: object) -> str:
        text = str(text)
        for secret in self._secrets:
            text = text.replace(secret, "***")
        return text

    def log(self, level: int, form: str, *values: object) -> None:
        """The logger for librdkafka, whose messages would otherwise reach stderr with secrets unmasked."""
        shown = logging.INFO if "debug" in self._settings else logging.DEBUG
        _log.log(shown, "%s", self.without_secrets(form % values))

    def connect(
        self, role: str, defaults: dict[str, Any], fixed: dict[str, Any], on_error: Callable[[Any], None]
    ) -> Any:
        """Make a Consumer, Producer or AdminClient. The user's settings override `defaults`, not `fixed`."""
        try:
            import confluent_kafka
            from confluent_kafka.admin import AdminClient
        except ImportError:
            raise SettingsError(
                "Kafka needs confluent-kafka. Install the kafka extra: pip install confluent-kafka"
            ) from None

        def note(error: Any) -> None:
            if error.code() != confluent_kafka.KafkaError._ALL_BROKERS_DOWN or self.last_error is None:
                self.last_error = self.without_secrets(error.str())
            on_error(error)

        shared = {
            "client.id": "streambppm",
            "reconnect.backoff.max.ms": 2000,
            "socket.keepalive.enable": True,
        }
        wiring = {"bootstrap.servers": self.address.brokers, "error_cb": note, "logger": self}
        make: Any = AdminClient if role == "AdminClient" else getattr(confluent_kafka, role)
        try:
            return make(shared | defaults | self._settings | fixed | wiring)
        except (confluent_kafka.KafkaException, TypeError, ValueError) as error:
            raise SettingsError(
                f"The Kafka client refuses its settings: {self.cause(error)}. "
                f"Check --kafka-config and the variables {ENVIRONMENT_PREFIX}*."
            ) from None

    def cause(self, error: Exception) -> str:
        inner = error.args[0] if error.args else error
        return self.without_secrets(inner.str() if hasattr(inner, "str") else error)

    def unreachable(self, cause: str) -> InputError:
        return InputError(
            f"{self.address} cannot be used: {self.last_error or cause}. "
            "Check the address, the topic and --kafka-config."
        )


def _read_properties(path: Path) -> dict[str, str]:
    try:
        lines = path.read_text(encoding="utf-8-sig").splitlines()
    except (OSError, UnicodeError) as error:  # not named, in case a secret was given as the path
        cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8"
        raise SettingsError(f"The file given as --kafka-config cannot be read: {cause}.") from None
    settings = {}
    for number, line in enumerate(map(str.strip, lines), 1):
        if match := re.fullmatch(r"([a-z][a-z\d._]*)\s*=\s*(.*)", line):
            settings[match[1]] = match[2]
        elif line and not line.startswith(("#", "!")):
            raise SettingsError(
                f"Line {number} of {path} is no setting. Write each like security.protocol=SSL."
            )
    return settings
