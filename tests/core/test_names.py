import pytest

from twinmend import InputError
from twinmend.names import Names


@pytest.mark.parametrize(
    "spelling", ["sensornoisy", "SENSOR_NOISY", " sensor-noisy ", "Sensor Noisy"]
)
def test_case_spaces_and_separators_do_not_matter(spelling):
    assert Names(["Nominal", "SensorNoisy"]).find(spelling) == 1


def test_an_exact_match_wins_and_a_loose_one_must_be_unique():
    names = Names(["a_b", "ab"], "label")
    assert names.find("ab") == 1
    with pytest.raises(InputError, match="ambiguous: write 'a_b' or 'ab'"):
        names.find("AB")


def test_a_number_is_a_name_and_never_a_position():
    assert Names(["2", "1", "0"]).find(0) == 2
    assert Names(["2", "1", "0"]).find(2.0) == 0
    with pytest.raises(InputError, match="never taken as a position"):
        Names(["Nominal", "Drift"]).find(1)


def test_a_negative_number_does_not_match_a_positive_one():
    with pytest.raises(InputError, match="unknown"):
        Names(["0", "1"]).find(-1)
