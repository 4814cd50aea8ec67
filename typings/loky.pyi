from concurrent.futures import Executor
from typing import Any

def cpu_count() -> int: ...

class ProcessPoolExecutor(Executor):
    def __init__(
        self, max_workers: int, *, initializer: Any, initargs: tuple[Any, ...]
    ) -> None: ...
    def shutdown(self, wait: bool = True, kill_workers: bool = False) -> None: ...  # pyright: ignore[reportIncompatibleMethodOverride]
