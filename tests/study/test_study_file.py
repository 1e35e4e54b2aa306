"""A study is read from a file or built in code, and whatever is wrong with it is said before any run."""

import pandas as pd
import pytest

import raycal
from raycal.study.loading import parse_assignment

BETA = "{ start = 1.0, low = 0.25, high = 2.0 }"
FUNCTION = '"model.py:simulate"'
MISTAKES = [
    (BETA, "{ start = 2.5, low = 0.25, high = 2.0 }", "parameters.beta: start 2.5 is above high 2.0. Raise high or"),
    (BETA, "{ start = 0, low = 1, high = 2 }", "start 0.0 is below low 1.0"),
    (BETA, "{ start = 1, low = 1, high = 1 }", "low 1.0 is not below high 1.0"),
    (BETA, "{ start = 1, low = 0 }", "low or high is missing"),
    (BETA, "{ low = 0, high = 2 }", "start is missing"),
    (BETA, "{ start = 1, min = 0, max = 2 }", "unknown key 'min'. Did you mean 'low'?"),
    (BETA, "{ strat = 1, low = 0, high = 2 }", "Did you mean 'start'?"),
    (BETA, "{ start = 1, low = 0, high = 2, log = true }", "log needs positive bounds"),
    (BETA, "{ start = 1.5, low = 0, high = 2, integer = true }", "start 1.5 is not whole"),
    (BETA, "{ start = 1, low = 0.5, high = 1.5, integer = true }", "only one whole number"),
    (BETA, "{ start = nan, low = 0, high = 2 }", "parameters.beta.start: nan is not allowed"),
    (BETA, "{ start = true, low = 0, high = 2 }", "true is no number"),
    (BETA, "{ start = 1, low = -1e308, high = 1e308 }", "too far apart"),
    (BETA, "{ start = 1, low = 0, high = 2, prior_sd = 0 }", "prior_sd: 0 is not allowed"),
    (BETA, "{ start = 1, fixed = true }", "there is no parameter to calibrate"),
    (BETA, "1.0", "1.0 is not enough. Write { start"),
    (BETA, "{ start = .5, low = 0, high = 2 }", "(at line 7, column 18). Write numbers with a digit on each side"),
    (BETA, "{ start = 1,\nlow = 0, high = 2 }", "on one line"),
    (BETA, "{ start = 1, fixed = True }", "in lower case"),
    ("# parameter", f"beta = {BETA}", "given twice"),
    ("# parameter", 'wait = { tied = "bata" }', "tied to unknown 'bata'. Did you mean 'beta'?"),
    ("# parameter", 'a = { tied = "b" }\nb = { tied = "a" }', "a circle (a → b → a)"),
    ("# parameter", 'wait = { tied = "beta", fixed = true }', "cannot be fixed"),
    ("# parameter", "wait = { start = 1, ratio = 2 }", "ratio needs tied"),
    ("# parameter", 'file = "more.csv"', "more.csv: there is no such file"),
    ("[parameters]", "[[parameters]]", 'parameters = "FILE" at the top'),
    ("# simulator", 'parameters = "p.csv"', "Move it to the top of the file"),
    ("# simulator", 'command = ["run"]', "exactly one of function, command and scenario"),
    ("# simulator", 'timeout = "soon"', "simulator.timeout: 'soon' is not understood"),
    ("# simulator", "options = { zones = 1 }", "simulate takes no argument 'zones'"),
    ("function =", "funtion =", "Did you mean 'function'?"),
    (FUNCTION, '"model.py"', "names no function"),
    (FUNCTION, '"modle.py:simulate"', "Did you mean 'model.py'?"),
    (FUNCTION, '"model.py:simulat"', "Did you mean 'simulate'?"),
    (FUNCTION, '"model.py:no_seed"', "Define it as no_seed(params, seed)"),
    (FUNCTION, '"model.py:with_zones"', "needs the argument 'zones'"),
    (FUNCTION, "“model.py:simulate”", "straight quotes"),
    (f"function = {FUNCTION}", 'scenario = "nested-demands"', "Did you mean 'nested-demand'?"),
    ("[targets.counts]", "[target.counts]", "Did you mean 'targets'?"),
    ("[targets.counts]", "[targets]", "Begin it with [targets.NAME]"),
    ('"counts.csv"', '"count.csv"', "no such file. Did you mean 'counts.csv'?"),
    ('"counts.csv"', r'"data\trips.csv"', "read as an escape"),
    ('"counts.csv"', r'"C:\data\counts.csv"', "forward slashes"),
    ('"counts.csv"', "0.5", "neither a file nor numbers by key"),
    ('["link"]', '["lnk"]', "counts.csv: there is no column 'lnk'. Did you mean 'link'?"),
    ('keys = ["link"]', "", "Name the column as keys in [targets.counts]"),
    ('["link"]', '["volume"]', "named twice"),
    ("# target", "sigma = 0", "Make it positive"),
    ("# target", 'sigma = "-5%"', "Make it positive"),
    ("# target", 'sigma = "volume"', "line 4: 'volume' is not positive"),
    ("# target", "holdout = 50", "no fraction below 1"),
    ("# target", 'holdout = ["a"]', "into a column"),
    ("# target", "holdout = true", "nothing to fit"),
    ("# target", "weight = 0", "nothing to fit"),
    ("# target", 'normalise = "share"', "Did you mean 'normalize'?"),
    ("# target", 'within = "link"', "some, not all, of the keys"),
    ("# target", 'simulated = "out.csv"', "only a command writes files"),
    ("# target", '[objective]\nmeasure = "mse"', "Did you mean 'rmse'?"),
    ("# target", '[objective]\nmeasure = "se"\nfunction = "model.py:worst"', "Keep one"),
    ("# target", '[objective]\nfunction = "model.py:mistyped"', "raised KeyError('count')"),
    ("# target", '[objective]\nfunction = "model.py:no_seed"', "It takes (simulated, observed)"),
    ("# target", "[search]\niterations = 5", "Did you mean 'runs'?"),
    ("# target", "[search]\nruns = 0", "search.runs: 0 is not allowed"),
    ("# target", '[search]\npreset = "paper"', "Move it into [search.options]"),
    ("# target", "[truth]\nbata = 1", "truth: unknown parameter 'bata'"),
    ("# target", '[criteria.fit]\ntarget = "count"', "Did you mean 'counts'?"),
]


@pytest.mark.parametrize(("old", "new", "message"), MISTAKES, ids=[new for _, new, _ in MISTAKES])
def test_a_mistake_is_refused_with_its_file_and_cause(load, tmp_path, old, new, message):
    with pytest.raises(raycal.InputError) as refusal:
        load(old, new)
    assert message in str(refusal.value)
    assert str(refusal.value).startswith(str(tmp_path))


def test_loading_a_study_does_not_run_the_models_file(load, tmp_path):
    (tmp_path / "model.py").write_text("raise SystemExit\ndef simulate(params, seed, **more): ...")
    assert load("# simulator", "options = { anything = 1 }").space.names == ["beta"]


def test_a_syntax_error_in_the_model_is_reported_with_its_line(load, tmp_path):
    (tmp_path / "model.py").write_text("\ndef simulate(params, seed)\n")
    with pytest.raises(raycal.InputError, match=r"model\.py: line 2: this is not valid Python"):
        load()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_study_saved_on_windows_reads_the_same(load, tmp_path, encoding):
    text = load("[simulator]", 'name = "Zürich / West"\n[simulator]').file.read_text(encoding="utf-8")
    (tmp_path / "study.toml").write_text(text, encoding=encoding, newline="\r\n")
    study = raycal.load_study(tmp_path)
    assert (study.name, study.default_out.name) == ("Zürich / West", "Zürich-West")


def test_an_override_reaches_any_key_and_is_validated(load):
    study = load(**dict(map(parse_assignment, ["parameters.beta.high=3", "search.method=pso", "search.runs = 7"])))
    assert (study.space.high[0], study.search.method, study.search.runs) == (3, "pso", 7)
    assert raycal.load_study(study, {"name": "x"}).overrides == {"parameters.beta.high": 3, "name": "x"}
    with pytest.raises(raycal.InputError, match="Did you mean 'search'"):
        load(**{"serach.runs": 5})


def test_a_study_built_in_code_equals_the_one_in_the_file(load):
    from_file = load()
    in_code = raycal.Study(
        simulator=lambda params, seed: {},
        parameters=pd.DataFrame({"name": ["beta"], "start": [1], "low": [0.25], "high": [2]}),
        targets={"counts": {"observed": pd.Series({"a": 150, "b": 180, "c": 0})}},
    )
    assert in_code.space.parameters["beta"].model_dump() == from_file.space.parameters["beta"].model_dump()
    assert in_code.targets["counts"].keys == from_file.targets["counts"].keys
    assert in_code.targets.scale == pytest.approx(from_file.targets.scale)


def test_a_dict_is_a_study_too_and_may_hold_a_bare_function(load):
    tables = load().tables | {"simulator": lambda params, seed: {}, "targets": {"y": {"observed": {"a": 1}}}}
    assert raycal.load_study(tables, {"simulator.retries": 3}).simulator.settings.retries == 3


def test_input_past_a_limit_is_refused(load, tmp_path):
    with pytest.raises(raycal.InputError, match="5,001 parameters are more than the limit"):
        load(parameters={f"p{at}": {} for at in range(5001)})
    with pytest.raises(raycal.InputError, match="1,000,001 rows are more than the limit"):
        load(**{"targets.counts.observed": pd.DataFrame({"link": range(1_000_001), "volume": 1})})
    with pytest.raises(raycal.InputError, match="10 MB at most"):
        load("# target", "#" * 10_000_000)
