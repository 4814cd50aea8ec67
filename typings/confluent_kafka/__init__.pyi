# The library's own types. Without this file, pyright would find only `admin` in the package.
from confluent_kafka._model import *  # noqa: F403
from confluent_kafka.cimpl import *  # noqa: F403
