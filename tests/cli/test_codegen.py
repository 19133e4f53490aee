import json
from dataclasses import replace
from pathlib import Path

import pytest
from c_programs import CompiledController
from tiny_problem import snapshot, steered_to, tiny_problem, with_status

import steering_model as sm


def test_codegen_writes_the_saved_law_and_names_its_signals(run):
    sm.save_solution(steered_to(0.5), "saved", plots=False)
    before = snapshot(Path("saved"))
    assert run("codegen saved out/c --prefix cart").code == 0
    header = Path("out/c/cart.h").read_text()
    assert all(text in header for text in ('y[0]  "x"', 'u[0]  "u"', "Certified"))
    assert CompiledController(Path("out/c").resolve(), "cart").run([[0], [2]]).tolist() == [[0.5], [-1.5]]
    assert snapshot(Path("saved")) == before


@pytest.mark.parametrize("has_lapsed", [False, True])
def test_an_uncertified_controller_is_refused_unless_the_user_insists(run, has_lapsed):
    sm.save_solution(with_status("certified" if has_lapsed else "uncertified"), "saved", plots=False)
    if has_lapsed:
        document = json.loads(Path("saved/problem.json").read_text())
        document["state_constraints"] = {"risk": 0.1, "upper": [0.5]}
        Path("saved/problem.json").write_text(json.dumps(document))
    refused = run("codegen saved out")
    assert (refused.code, Path("out").exists()) == (3, False)
    assert "over its budget" in refused.err
    assert "--allow-uncertified" in refused.err

    insisted = run("codegen saved out --allow-uncertified")
    assert insisted.code == 0
    assert "warning: the controller is not certified" in insisted.err
    assert "NOT CERTIFIED" in Path("out/controller.h").read_text()


def test_a_fragile_design_says_so_even_if_its_folder_does_not(run):
    calm = [{"law": "normal", "mean": 0, "std": 0.001}]
    solution = steered_to(0.995, tiny_problem(disturbance=calm))
    for folder, warnings in (("new", solution.warnings), ("old", ())):
        sm.save_solution(replace(solution, warnings=warnings), folder, plots=False)
        assert run(f"codegen {folder} out").err.count("The design is fragile") == 1
        assert Path("out/controller.h").read_text().count("The design is fragile") == 1


@pytest.mark.parametrize("status", ["infeasible", "failed"])
def test_insisting_cannot_deploy_a_result_without_a_controller(run, status):
    sm.save_solution(with_status(status), "saved", plots=False)
    result = run("codegen saved out --allow-uncertified")
    assert (result.code, Path("out").exists()) == (3, False)
    assert f"the result is {status}" in result.err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("absent out", "expected a result folder"),
        ("saved tiny.yaml", "is not a folder"),
        ("saved out --prefix 2x", "prefix"),
    ],
)
def test_bad_input_exits_2(run, words, message):
    sm.save_solution(steered_to(0.5), "saved", plots=False)
    result = run(f"codegen {words}")
    assert (result.code, Path("out").exists()) == (2, False)
    assert message in result.err
