import pytest
from heat_cases import LIEGE, destest_week_kwh, liege_error_k, pongau_errors_k


@pytest.mark.parametrize("test", LIEGE)
def test_the_measured_pipe_in_liege(shared, test):
    assert liege_error_k(shared / "data", test, step_s=5) < 0.8


def test_the_measured_network_in_pongau(shared):
    errors_k = pongau_errors_k(shared / "data")
    assert all(read_k < 1.1 * theirs_k for _, read_k, theirs_k in errors_k.values())
    assert all(water_k < 1.1 * theirs_k for water_k, _, theirs_k in (errors_k["2"], errors_k["3"]))


def test_the_destest_week_agrees_with_three_other_tools(shared):
    fed_kwh, lost_kwh = destest_week_kwh(shared / "data")
    assert [fed_kwh] * 3 == pytest.approx([14444, 14319, 14352], rel=0.01)
    assert [lost_kwh] * 3 == pytest.approx([535, 544, 535], rel=0.1)
