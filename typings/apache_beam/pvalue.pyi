from typing import Any, Generic, TypeVar

from apache_beam import Pipeline, Windowing

_T = TypeVar("_T", covariant=True)

class PValue:
    pipeline: Pipeline
    is_bounded: bool
    producer: object
    def __init__(
        self, pipeline: Pipeline | None, tag: str | None = None, *, is_bounded: bool = True
    ) -> None: ...

class PBegin(PValue): ...

class PCollection(PValue, Generic[_T]):
    @property
    def windowing(self) -> Windowing: ...

class DoOutputsTuple:
    def __getattr__(self, tag: str) -> PCollection[Any]: ...

class TaggedOutput:
    tag: str
    value: object
    def __init__(self, tag: str, value: object) -> None: ...

class AsSingleton:
    def __init__(self, pcoll: PCollection[object]) -> None: ...
