import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

import steering_model as sm
from steering_model.report.figures import write_figures
from steering_model.report.trade_off import write_trade_off

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def saved(monkeypatch):
    """The figures that were saved, by the stem of their file."""
    figures, save = {}, Figure.savefig

    def record(figure, path, **options):
        figures[path.stem] = figure
        save(figure, path, **options)

    monkeypatch.setattr(Figure, "savefig", record)
    return figures


def test_every_figure_is_written_with_its_legends_clear_of_the_data(walled, tmp_path, saved):
    paths = write_figures(walled, tmp_path)
    assert [path.stem for path in paths] == ["trajectories", "states", "inputs", "terminal", "risk"]
    assert all(path.read_bytes().startswith(b"\x89PNG") for path in paths)
    assert [ax.get_ylabel() for ax in saved["states"].axes] == ["x", "z", "y", "x + y"]
    for figure in saved.values():
        for legend in figure.legends or [ax.get_legend() for ax in figure.axes]:
            box = legend.get_window_extent()
            assert figure.bbox.count_contains(box.corners()) == 4
            assert not any(box.overlaps(ax.bbox) for ax in figure.axes)


def test_figures_with_nothing_to_show_are_left_out(verified, failed, tmp_path):
    still = verified(horizon=1, states=["x"], A=1, B=0, D=1, Q=1, initial=[0], disturbance=[0])
    assert [path.name for path in write_figures(still, tmp_path)] == ["trajectories.png", "inputs.png"]
    assert write_figures(failed, tmp_path) == []


def test_odd_names_and_the_users_settings_do_no_harm(oddly_named, tmp_path, saved):
    with matplotlib.rc_context({"text.usetex": True, "font.size": 40}):
        write_figures(oddly_named, tmp_path)
        assert matplotlib.rcParams["font.size"] == 40
    assert saved["states"].axes[1].get_ylabel() == "$\\bad{$"


def test_a_tube_is_drawn_at_a_few_steps_and_its_risk_by_side(verified, tmp_path, saved):
    tube = [
        sm.Halfspace({name: side}, side * step + 0.4 * step**0.5, steps=[step])
        for step in range(1, 21)
        for name in "xy"
        for side in (1, -1)
    ]
    write_figures(verified(horizon=20, state_constraints=sm.Constraints(0.1, tube)), tmp_path)
    (plane,), (risk,) = saved["trajectories"].axes, saved["risk"].axes
    assert sum(bool(line.get_path_effects()) for line in plane.lines) == 5 * 4
    assert "other steps" in plane.get_title("right")
    sides = {text.get_text() for text in risk.get_legend().get_texts()[2:]}
    assert sides == {"x <= b[k]", "x >= b[k]", "y <= b[k]", "y >= b[k]"}


def point(status, objective, **settings):
    figures = {"objective": objective, "cost": objective, "state_risk": None, "input_risk": None}
    return {"status": status, **figures, "distance": {}, **settings}


def test_a_trade_off_joins_only_the_certified_points_of_each_setting(tmp_path, saved):
    rows = [
        point("certified", 1.0, risk=0.1, policy="_a"),
        point("infeasible", 1e9, risk=1e-4, policy="_a"),
        point("certified", 2.0, risk=0.01, policy="_a"),
        point("uncertified", 3.0, risk=0.01, policy=None),
    ]
    write_trade_off(tmp_path / "sweep.png", ["risk", "policy"], rows)
    (ax,), (legend,) = saved["sweep"].axes, saved["sweep"].legends
    np.testing.assert_equal(ax.lines[0].get_xydata(), [[1e-4, np.nan], [0.01, 2], [0.1, 1]])
    assert [
        line.get_ydata()[0] for line in ax.lines if line.get_mfc() == "white" and len(line.get_xdata())
    ] == [3]
    assert ax.get_xscale() == "log"
    assert ax.get_xlim()[0] < 1e-4
    assert ax.get_ylim()[1] < 4
    assert [text.get_text() for text in legend.get_texts()] == ["_a", "null", "not certified", "infeasible"]


def test_a_trade_off_over_values_that_are_not_numbers_has_categories(tmp_path, saved):
    rows = [point("certified", 1.0, a=value, distance={"x": 0.1}) for value in ("$\\bad{$", True, [1, 2], 3)]
    write_trade_off(tmp_path / "sweep.png", ["a"], rows)
    objective, distance = saved["sweep"].axes
    assert [text.get_text() for text in objective.get_xticklabels()] == ["$\\bad{$", "true", "[1, 2]", "3"]
    assert distance.get_ylabel() == "D of x"


def test_a_sweep_in_which_every_point_failed_has_a_figure(tmp_path, saved):
    write_trade_off(tmp_path / "sweep.png", ["a"], [point("failed", None, a=value) for value in (1, 1000)])
    low, high = saved["sweep"].axes[0].get_xlim()
    assert low < 1 < 1000 < high


def test_a_trade_off_says_when_it_leaves_targets_out(tmp_path, saved):
    row = point("certified", 1.0, a=1, distance={f"x{index}": 0.1 for index in range(10)})
    write_trade_off(tmp_path / "sweep.png", ["a"], [row])
    (legend,) = saved["sweep"].legends
    assert saved["sweep"].axes[-1].get_ylabel() == "D of x7"
    assert [text.get_text() for text in legend.get_texts()] == ["D of the first 8 of 10 targets"]
