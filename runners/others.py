"""What a job needs on a Beam runner whose workers are neither this process nor our Flink's."""

from collections.abc import Sequence

from ..alignment.errors import InputError
from ..services import storage

_BRING_THE_PACKAGE = {
    *("--sdk_container_image", "--extra_package", "--extra_packages", "--setup_file"),
    *("--requirements_file", "--environment_type", "--environment_config"),
}


def check_runner(runner: str, beam_args: Sequence[str], paths: Sequence[str]) -> None:
    """Refuse a job that would only fail on the workers. `paths` are the files that they use."""
    name, flags = runner.lower(), {argument.partition("=")[0] for argument in beam_args}
    remote = "dataflow" in name or "--spark_master_url" in flags
    missing: list[str] = []
    if (remote or "portable" in name) and not flags & _BRING_THE_PACKAGE:
        missing.append(
            "alignstream itself: give --sdk_container_image an image of Beam's SDK with it "
            "installed, or --extra_package its wheel"
        )
    if "dataflow" in name and (local := [path for path in paths if storage.is_local(path)]):
        missing.append(f"{', '.join(local[:3])}: use object storage, such as gs://")
    if missing:
        raise InputError(f"the workers of {runner} would lack {'; and '.join(missing)}.")
