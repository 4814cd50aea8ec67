"""Choosing keys so that a few of them spread evenly over a runner's tasks.

Flink sends a key to a task by its hash. Two keys taken by chance would share one of two tasks half
of the time. The hash is that of Beam's `FlinkKey` and Flink's `KeyGroupRangeAssignment`. Were they
to change it, or on another runner, the keys would still work and be spread by chance.
"""

from dataclasses import dataclass
from itertools import count

import mmh3
from apache_beam import Pipeline
from apache_beam.options.pipeline_options import FlinkRunnerOptions


@dataclass(frozen=True)
class Placement:
    tasks: int
    key_groups: int

    @classmethod
    def of(cls, pipeline: Pipeline) -> "Placement":
        options = pipeline.options.view_as(FlinkRunnerOptions)
        tasks = max(options.parallelism, 1)
        usual = min(max(1 << (tasks + tasks // 2 - 1).bit_length(), 128), 32_768)
        return cls(tasks, options.max_parallelism if options.max_parallelism > 0 else usual)

    def key(self, content: bytes, number: int, among: int) -> bytes:
        """`content` behind a prefix that ends in a space, as key `number` of `among`.

        A task owns a range of key groups, so keys at equal distances stay spread after a rescale.
        """
        wanted = (2 * number + 1) * self.key_groups // (2 * among)
        keys = (b"%d %b" % (salt, content) for salt in count())
        return next(key for key in keys if self.key_group(key) == wanted)

    def key_group(self, key: bytes) -> int:
        length, prefix = len(key), bytearray()
        while length > 127:
            prefix.append(length & 127 | 128)
            length >>= 7
        encoded = bytes([*prefix, length]) + key
        return abs(mmh3.hash(mmh3.hash_bytes(encoded)[:4])) % self.key_groups
