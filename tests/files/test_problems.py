import json
import os
import subprocess
import sys
from pathlib import Path

import jsonschema
import pytest
from ruamel.yaml import YAML

from steering_model.errors import ProblemError
from steering_model.files.problems import load_problem, problem_to_document, save_problem, starter_text
from steering_model.files.schema import json_schema

ROOT = Path(__file__).parents[2]
DATA = ROOT / "data"
SUFFIXES = [".yaml", ".json", ".toml", ".dat"]
STARTER = starter_text(".yaml")


@pytest.fixture
def load(tmp_path):
    def load(content, suffix=".yaml"):
        path = tmp_path / f"problem{suffix}"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_problem(path)

    return load


@pytest.fixture
def faults(load):
    def faults(content, suffix=".yaml"):
        with pytest.raises(ProblemError) as caught:
            load(content, suffix)
        return caught.value.faults

    return faults


def edited(text, *pairs):
    for old, new in pairs:
        assert old in text
        text = text.replace(old, new, 1)
    return text


def line_of(words, text):
    return text[: text.index(words)].count("\n") + 1


@pytest.mark.parametrize("suffix", SUFFIXES[1:])
def test_every_format_gives_the_same_problem(suffix, load):
    assert load_problem(DATA / f"paper_laplace{suffix}") == load_problem(DATA / "paper_laplace.yaml")
    starter = load(STARTER).replace(cases=()) if suffix == ".dat" else load(STARTER)
    assert load(starter_text(suffix), suffix) == starter


def test_the_published_schema_is_current():
    published = json.loads((ROOT / "docs/problem.schema.json").read_text())
    assert published == json_schema(), "run: python -m steering_model.files.schema > docs/problem.schema.json"


@pytest.mark.parametrize("path", sorted(DATA.glob("*.yaml")), ids=lambda path: path.stem)
def test_the_schema_accepts_each_example_as_written_and_as_saved(path):
    validator = jsonschema.Draft202012Validator(json_schema())
    validator.validate(YAML(typ="safe").load(path))
    validator.validate(problem_to_document(load_problem(path)))


@pytest.mark.parametrize("mistake", [("horizon", "horizn"), ("law: gamma", "law: gama"), ("0.05  ", "5  ")])
def test_the_schema_accepts_the_starter_but_not_a_mistake_in_it(mistake):
    validator = jsonschema.Draft202012Validator(json_schema())
    assert validator.is_valid(YAML(typ="safe").load(STARTER))
    assert not validator.is_valid(YAML(typ="safe").load(edited(STARTER, mistake)))


def test_loading_yaml_imports_nothing_heavy():
    script = (
        "import sys; from steering_model.files.problems import load_problem; load_problem(sys.argv[1]);"
        "print(sorted({'pyomo', 'pandas', 'scipy.stats', 'scipy.signal'} & sys.modules.keys()))"
    )
    output = subprocess.check_output([sys.executable, "-c", script, DATA / "paper_laplace.yaml"], text=True)
    assert output.strip() == "[]"


SAVED_AS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 with no mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "old mac line ends": lambda text: text.replace("\n", "\r"),
    "no-break spaces": lambda text: text.replace(" ", "\xa0"),
    "letter case": lambda text: (
        text.replace("horizon", "HORIZON").replace("gamma", "Gamma").replace("Q", "q")
    ),
    "exponent": lambda text: text.replace("0.05", "5e-2"),
    "whole float": lambda text: text.replace(" 6", " 6.0", 1),
}


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("variant", SAVED_AS)
def test_a_file_as_people_save_it_gives_the_same_problem(variant, suffix, load):
    text = starter_text(suffix).replace("speed", "Größe" if suffix != ".toml" else "speed")
    assert load(SAVED_AS[variant](text), suffix.upper()) == load(text, suffix)


@pytest.mark.parametrize(("words", "encoding"), [("Стена", "cp1251"), ("表示壁", "cp932"), ("墙壁", "gbk")])
def test_another_code_page_is_harmless_in_a_comment_and_refused_in_a_name(words, encoding, load, faults):
    assert load(f"# {words}\n{STARTER}".encode(encoding)) == load(STARTER)
    (fault,) = faults(edited(STARTER, ("name: wall", f'name: "{words}"')).encode(encoding))
    assert "save the file as UTF-8" in fault.message


def test_a_stray_byte_does_not_garble_the_rest(load):
    content = edited(STARTER, ("name: wall", "name: Süd")).encode() + b"# 20 \xb0C\n"
    assert load(content).groups[0].names[0] == "Süd"


def test_yaml_is_version_1_2_with_anchors_and_merges(load):
    text = edited(
        STARTER,
        ("horizon: 6", "horizon: 010"),
        ("name: wall", "name: no"),
        ("- {law: normal, mean: 0, std: 0.1}", "- &start {law: normal, mean: 3, std: '0.1'}"),
        ("{law: normal, mean: 0, std: 0.05}", "{<<: *start, std: 2}"),
        ("upper: {force: 2}", "upper: [.inf]"),
    )
    problem = load(f"---\n{text}...\n")
    assert (problem.horizon, problem.groups[0].names[0], len(problem.groups[1])) == (10, "no", 10)
    assert problem.initial[1].describe() == {"law": "normal", "mean": 3, "std": 2}


def test_a_sampling_period_in_a_file_samples_the_plant(load):
    continuous = [("[1, 0.5]", "[0, 1]"), ("- [0, 1]\n  B: [0.125, 0.5]", "- [0, 0]\n  B: [0, 1]")]
    problem = load(edited(STARTER, *continuous, ("D: [0.125, 0.5]", "D: [0, 1]\n  sampling_period: 0.5")))
    for name in "ABD":
        assert getattr(problem, name) == pytest.approx(getattr(load(STARTER), name))


def test_faults_of_keys_laws_side_files_and_shapes_come_together_with_their_lines(faults):
    mistakes = {
        "policy": (
            "policy: feedback",
            "policy: feedback\npolicy: open_loop",
            "policy: open_loop",
            "duplicate",
        ),
        "dynamics.A.1": ("[0, 1]", "[0, 1, 7]", "[0, 1, 7]", "ragged"),
        "dynamics.D.file": ("D: [0.125, 0.5]", "D: {file: lost.csv}", "lost.csv", "no such file"),
        "initial.0.std": ("std: 0.1}", "std: -0.1}", "-0.1", "positive"),
        "initial.1.mean": ("mean: 0, std: 0.05", "mean: .nan, std: 0.05", ".nan", "NaN"),
        "disturbance.0.law": ("law: gamma", "law: gama", "gama", "did you mean 'gamma'?"),
        "cost.R": ("R: 0.5", "R: -0.5", "R: -0.5", "positive semidefinite"),
        "cost.refrence": ("  reference:", "  refrence:", "refrence", "did you mean 'reference'?"),
        "state_constraints.risk": ("risk: 0.05 ", "risk: 10 ", "risk: 10", "write 0.1"),
        "state_constraints.halfspaces.0.steps.0": ("b: 2}", "b: 2, steps: [7]}", "[7]", "outside 1..6"),
    }
    text = edited(STARTER, *(mistake[:2] for mistake in mistakes.values()))
    found = faults(text)
    assert [".".join(map(str, fault.key)) for fault in found] == list(mistakes)
    for fault, (_, _, words, message) in zip(found, mistakes.values(), strict=True):
        assert (Path(fault.file).name, fault.line) == ("problem.yaml", line_of(words, text))
        assert message in fault.message


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize(("old", "new"), [("0.125", "nan"), ("0.06", "-0.06"), ("gamma", "gama")])
def test_each_format_knows_the_line_of_a_fault(suffix, old, new, faults):
    new = "NaN" if (new, suffix) == ("nan", ".json") else new
    text = starter_text(suffix).replace("exponential, gamma", "")
    (fault,) = faults(edited(text, (old, new)), suffix)
    assert fault.line == line_of(old, text)


def test_lines_in_toml_follow_arrays_of_tables_and_dotted_keys(faults):
    text = starter_text(".toml").split("[state_constraints]")[0] + (
        "[state_constraints]\nrisk = 0.1 # [not] a = table\n"
        '[[state_constraints.halfspaces]]\nname = """one\\\n  ["""\na.position = 1\nb = 1\n'
        "[[state_constraints.halfspaces]]\nb = 1\n[state_constraints.halfspaces.a]\n'sped' = 1\n"
    )
    (fault,) = faults(text, ".toml")
    assert (fault.key[-3:], fault.line) == ((1, "a", "sped"), line_of("sped", text))


GAMMA = "{law: gamma, shape: 3, scale: 0.05}"


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("horizon: 6", "horizn: 6", "horizn: unknown key; did you mean 'horizon'?"),
        ("horizon: 6", "", "horizon: is missing"),
        ("R: 0.5", "", "cost.R: is missing; write 0 for no such cost"),
        ("horizon: 6", "horizon:", "horizon: has no value"),
        ("horizon: 6", "horizon: 6\nHorizon: 7", "duplicate key"),
        ("version: 1", "version: 2", "reads version 1"),
        ("  Q:", "  QQ:", "did you mean 'Q'?"),
        ("  R: 0.5", "  R: 0.5\n  Qf: [1, 1]", "did you mean 'Q_final'?"),
        ("\ninitial:", "\nx0:", "did you mean 'initial'?"),
        ("std: 0.1}", "sigma: 0.1}", "did you mean 'std'?"),
        ("  D: [", "  dt: 0.5\n  D: [", "leave it out if A, B and D are in discrete time"),
        ("Q: [1, 0.1]", "Q: {position: 1}", "its diagonal as a list"),
        (GAMMA, "{law: samples, values: [[1, 0.3], [2, 0.1], [3, 0.4]]}", "choose them with `columns`"),
        ("risk: 0.05 ", "risk: 5% ", "write 0.05"),
        ("risk: 0.05 ", "risk: 0,05 ", "decimal point"),
        ("std: 0.1}", "std: 1,5}", "decimal comma"),
        ("[1, 0.5]", "[1, 0.5", "not valid YAML"),
        ("B: [0.125, 0.5]", "B: [0.125; 0.5]", "commas between numbers"),
        ("B: [0.125, 0.5]", "B: B.csv", "write {file: B.csv}"),
        ("  R: 0.5", "\tR: 0.5", "not tabs"),
        ("R: 0.5", "R: true", "expected a number, found True"),
        ("R: 0.5", "R: !!python/object/apply:print [1]", "tag !!python/object/apply:print is not read"),
        ("R: 0.5", "R: &loop [*loop]", "alias *loop"),
        ("R: 0.5", "R: " + "[" * 100, "nested more than 32"),
        ("\ntarget:", "\n---\ntarget:", "second YAML document"),
        ("law: gamma", "law: gaussian", "did you mean 'normal'?"),
        ("law: gamma, ", "", "disturbance.0.law: is missing"),
        (GAMMA, "gamma", "a law such as"),
        (GAMMA, "{law: mixture, weights: [0.5, 0.4], components: [0, 1]}", "0.weights: must add up to 1"),
        (
            GAMMA,
            "{law: mixture, weights: [1], components: [{law: laplace}]}",
            "components.0.scale: is missing",
        ),
        (GAMMA, "{law: multivariate_normal, mean: [0, 0], covariance: [[1, 2], [2, 1]]}", "0.covariance"),
    ],
)
def test_one_mistake_in_yaml_gives_one_fault_that_names_the_cause(old, new, words, faults):
    (fault,) = faults(edited(STARTER, (old, new)))
    assert words in str(fault)


@pytest.mark.parametrize(
    ("suffix", "content", "words"),
    [
        *((suffix, "\n", "is empty") for suffix in SUFFIXES),
        (".yaml", "- 1", "expected a mapping"),
        (".yaml", b"PK\x03\x04", "Excel or Word"),
        (".yaml", "a: 1".encode("utf-16")[:-1], "damaged"),
        (".yaml", b"#" * (9 * 2**20), "limit for this format is 8 MB"),
        (".txt", "horizon: 1", "must end in one of"),
        (".json", '{"horizon": 1,\n"horizon": 2}', ":2: horizon: duplicate key; it is also given on line 1"),
        (".json", '{"horizon": 1,}', "remove the comma"),
        (".json", "// note\n{}", "no comments"),
        (".json", "[" * 100_000, "nested"),
        (".json", "[" * 40 + "]" * 40, "nested"),
        (".toml", "horizon = 1\nhorizon = 2", ":2: duplicate key in `horizon = 2`"),
        (".toml", "lower = [null]", "TOML has no null"),
        (".toml", "a = " + "[" * 5000, "nested"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_an_unreadable_file_is_refused_with_the_cause(suffix, content, words, faults):
    assert any(words in str(fault) for fault in faults(content, suffix))


def test_aliases_cannot_multiply_without_limit(faults):
    levels = [f"k{i + 1}: &k{i + 1} [{', '.join([f'*k{i}'] * 10)}]" for i in range(12)]
    (fault,) = faults("\n".join(["k0: &k0 1", *levels]))
    assert "aliases stand for more than 1,000,000" in fault.message


def test_a_missing_file_suggests_its_neighbour():
    with pytest.raises(ProblemError, match="no such file; did you mean 'gusts.yaml'"):
        load_problem(DATA / "gust.yaml")


def test_a_failed_save_leaves_the_earlier_file_alone(tmp_path, monkeypatch):
    path = tmp_path / "kept.json"
    path.write_text("earlier")

    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        save_problem(load_problem(DATA / "gusts.yaml"), path)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("kept.json", "earlier")]


def test_saving_with_the_arguments_swapped_says_what_is_expected(load):
    with pytest.raises(TypeError, match="expected a Problem, found str"):
        save_problem("cart.yaml", load(STARTER))
