import pytest

from alignstream.runners.faults import find_fault


@pytest.mark.parametrize(
    ("error", "fault"),
    [
        ("InputError: a.csv is cut. [while running 'Read']", ("a.csv is cut.", True)),
        ("RuntimeError: alignstream.alignment.errors.InputError: a\nb", ("a\nb", True)),
        ("OSError: [Errno 28] No space left [while running 'x']", ("No space left", False)),
        ("DeliveryError: no broker.\n\nTraceback", ("no broker.", False)),
        ("KeyError: 'x'", None),
    ],
)
def test_a_users_fault_is_found_in_a_workers_error(error, fault):
    assert find_fault(error) == fault
