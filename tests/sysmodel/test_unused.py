"""The rules that every reader shares for input that it did not use."""

import pytest

from sysmodel.errors import Location, ModelError
from sysmodel.parsing.unused import Unused, look_alikes

KNOWN = ("failure_rate", "mttr")


def test_extra_names_make_one_warning_and_harmless_ones_none():
    unused = Unused()
    unused.add("column", "Label", Location("f", 1), KNOWN, harmless=["label"])
    assert unused.notices() == []
    for line, name in enumerate(["owner", "failure_notes", "owner"], 2):
        unused.add("column", name, Location("f", line), KNOWN)
    (warning,) = unused.notices()
    assert warning.message == (
        "f:2: not read, and so ignored: the column owner; the column failure_notes (nearest known: failure_rate) at f:3"
    )


@pytest.mark.parametrize(("name", "bearing"), [("Falure Rate", False), ("failure_mode_rate", True)])
def test_a_slip_or_a_name_that_bears_on_the_answer_is_an_error(name, bearing):
    with pytest.raises(ModelError, match=r"(?s)f:7: .*could change the answer.*failure_rate"):
        Unused().add("column", name, Location("f", 7), KNOWN, bearing=bearing)


@pytest.mark.parametrize(("a", "b"), [("Leeds", "leeds"), ("New York", "New  York"), ("caf\u00e9", "cafe\u0301")])
def test_look_alike_names_are_reported_where_the_second_stands(a, b):
    (warning,) = look_alikes("nodes", [(a, Location("f", 1)), (a, Location("f", 2)), (b, Location("f", 3))])
    assert warning.message.startswith("f:3:") and repr(a) in warning.message and repr(b) in warning.message
    assert look_alikes("nodes", [(a, None), (a, None), ("other", None)]) == []
