"""What a live source must offer to be made into a feed by live_feed.py."""

from collections.abc import Collection, Mapping
from typing import Any, ClassVar, Protocol, runtime_checkable

from .feed import Delivery
from .present import Mark


class SourceReader(Protocol):
    def read(self, timeout: float) -> list[tuple[str, Delivery]]:
        """Deliveries of one case each, with their partitions."""
        ...

    def lagging(self) -> Collection[str]:
        """The partitions that have, or may have, events that are not read yet."""
        ...

    def mark(self) -> Mark | None:
        """None while it is not known what the source holds."""
        ...

    def position(self) -> Any:
        """JSON data from which `Source.open` resumes."""
        ...

    def close(self) -> None: ...


@runtime_checkable
class PartitionedReader(SourceReader, Protocol):
    """The reader of a source whose partitions several readers can share."""

    def split(self, readers: int) -> list[Any] | None:
        """Positions for up to so many readers, or None while the partitions are not known."""
        ...

    def share(self) -> tuple[int, int]:
        """This reader's number, and how many there are."""
        ...

    def elsewhere(self) -> list[tuple[str, Delivery]]:
        """A sample of the latest events in other readers' partitions. They are not to be used."""
        ...

    def silence(self) -> float:
        """The seconds for which no partition, of any reader, is known to have grown."""
        ...

    def lag(self) -> Mapping[str, int]: ...


class SourceListener(Protocol):
    def stored(self, position: Any) -> None: ...

    def close(self) -> None: ...


class Source(Protocol):
    kind: ClassVar[str]
    """The name under which checkpoints know this kind of source."""

    def open(self, position: Any) -> SourceReader: ...
