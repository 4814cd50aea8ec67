from apache_beam.pvalue import PValue
from apache_beam.utils.windowed_value import WindowedValue

class BundleFactory:
    def __init__(self, stacked: bool) -> None: ...

class _Bundle:
    tag: str | None
    @property
    def pcollection(self) -> PValue: ...
    def add(self, element: WindowedValue) -> None: ...
