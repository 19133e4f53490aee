import sys

import matplotlib
import numpy as np
import pytest

import steering_model as sm
from steering_model.report.figures import write_figures
from steering_model.report.trade_off import write_trade_off

pytestmark = pytest.mark.filterwarnings("error")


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


def test_mixed_rows_rates_and_norms_have_panels_with_their_bounds(verified, tmp_path, saved):
    group = sm.Constraints(
        0.1,
        [sm.Halfspace({"u": 1, "x": 1}, [2, 3, 4, 5])],
        rates={"u": 0.5},
        norms=[sm.Norm(["u"], 1.5, center=[0.25])],
        name="drive",
    )
    write_figures(verified(constraints=[group]), tmp_path)
    panels = {ax.get_ylabel(): ax for ax in saved["inputs"].axes}
    assert list(panels) == ["u", "x + u", "change of u", "|u - 0.25|"]
    mean, wall = (line.get_xydata() for line in panels["x + u"].lines)
    np.testing.assert_allclose(mean, [[0, 1], [1, 2], [2, 3], [3, 4]])
    np.testing.assert_allclose(wall[1:-2], [[0, 2], [1, 3], [2, 4], [3, 5]])
    # Without a previous input there is no change at step 0.
    assert panels["change of u"].lines[0].get_xydata()[0] == pytest.approx([1, 0])
    assert [line.get_ydata()[0] for line in panels["|u - 0.25|"].lines] == pytest.approx([0.75, 1.5])
    assert "x + u <= b[k]" in [text.get_text() for text in saved["risk"].axes[0].get_legend().get_texts()]


def test_each_plane_with_a_norm_or_an_obstacle_has_a_panel(verified, tmp_path, saved):
    group = sm.Constraints(
        0.1,
        norms=[sm.Norm(["u", "v"], 1.5)],
        obstacles=[sm.Obstacle(["x", "y"], center=[3, 0], radius=1)],
        bound="sum",
    )
    write_figures(verified(inputs=["u", "v"], B=np.eye(3)[:, ::2], R=[1, 1], constraints=[group]), tmp_path)
    assert [ax.get_xlabel() + ax.get_ylabel() for ax in saved["trajectories"].axes] == ["xy", "uv"]
    clearance = saved["states"].axes[-1]
    assert clearance.get_ylabel().split() == ["clearance", "of", "obstacle", "0"]
    assert clearance.lines[0].get_ydata()[:2] == pytest.approx([2, 5**0.5 - 1], abs=0.02)


def test_walls_that_stand_for_no_limit_change_no_view(verified, tmp_path, saved):
    def views(*walls, **others):
        limits = sm.Constraints(0.1, [sm.Halfspace({"x": 1, "y": 1}, 8.5), *walls], bound="sum", **others)
        write_figures(verified(constraints=[limits]), tmp_path)
        return [ax.axis() for name in ("trajectories", "states", "inputs") for ax in saved[name].axes]

    far = sys.float_info.max
    walls = sm.Halfspace({"x": 1e-3, "y": 1e-3}, far), sm.Halfspace({"x": -2}, far, steps=[2])
    assert views(*walls, upper={"u": far, "z": 1e30}, lower={"y": -far}) == views()


def test_a_long_horizon_is_drawn_with_fewer_runs(verified, tmp_path, saved):
    write_figures(verified(horizon=300, state_constraints=sm.Constraints(0.1, upper={"z": 9})), tmp_path)
    assert sum(map(len, saved["trajectories"].axes[0].collections[0].get_segments())) < 13_000


def point(status, objective, **settings):
    figures = {"objective": objective, "cost": objective, "risk": {}}
    return {"status": status, **figures, "distance": {}, **settings}


def test_a_trade_off_joins_only_the_certified_points_of_each_setting(tmp_path, saved):
    rows = [
        point("certified", 1.0, budget=0.1, policy="_a"),
        point("infeasible", 1e9, budget=1e-4, policy="_a"),
        point("certified", 2.0, budget=0.01, policy="_a"),
        point("uncertified", 3.0, budget=0.01, policy=None),
    ]
    write_trade_off(tmp_path / "sweep.png", ["budget", "policy"], rows)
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


def test_a_trade_off_has_a_panel_for_the_risk_of_each_group(tmp_path, saved):
    rows = [point("certified", -a, a=a) | {"risk": {"grid": a / 100, "hard": 0.0}} for a in (1, 2)]
    write_trade_off(tmp_path / "sweep.png", ["a"], rows)
    objective, risk = saved["sweep"].axes
    assert list(objective.lines[0].get_ydata()) == [-1, -2]
    assert (risk.get_ylabel(), list(risk.lines[0].get_ydata())) == ("grid risk", [0.01, 0.02])
