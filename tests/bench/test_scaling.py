import csv
import json
import os
from dataclasses import replace

import pytest

from parsolve.bench.cases import Case, parse_case
from parsolve.bench.runs import Measurement, oversubscribed
from parsolve.bench.scaling import scaling_row
from parsolve.bench.scaling_model import StepModel
from parsolve.bench.scaling_plan import plan_points
from parsolve.cli.main import main
from tests.commands import run_parsolve

PHASES = {"products": 8.0, "projections": 1.0, "communication": 0.0, "waiting": 0.0, "replicated": 1.0}
ONE_RANK = Measurement(1, "limit", "simultaneous", "scipy", 100, 1000, 0.5, 10.0, 0.1, PHASES)


def test_the_model_is_amdahl_with_an_allreduce():
    model = StepModel.fit(ONE_RANK, latency=1e-3, bandwidth=8e6)
    assert model.step_seconds(1) == pytest.approx(0.1)
    assert model.step_seconds(4) == pytest.approx(0.09 / 4 + 0.01 + 4e-3 + 1.5e-3)
    assert model.limit() == 6  # 0.09 / 5 = 0.018 > 0.0176, and 0.09 / 6 = 0.015 < 0.0177
    assert model.predictions(1)[-1]["ranks"] == 1024 and "A model, not a measurement" in model.statement()
    assert StepModel(1.0, 0.0, 1, 1e-9, 1e12).limit() is None


def test_the_ranks_share_all_work_on_a_distributed_x():
    two = replace(ONE_RANK, ranks=2, x_layout="distributed")
    model = StepModel.fit(two, latency=1e-3, bandwidth=8e6)
    assert model.step_seconds(8) == pytest.approx(2 * 0.1 / 8 + 6e-3)
    assert model.limit() is None and "replicated" not in model.statement()


def test_weak_scaling_grows_the_nonzeros_with_the_ranks():
    points = plan_points(parse_case("ct:size=10"), ["strong", "weak"], [1, 2, 4], [])
    assert [point.case for point in points[2:]] == ["ct:size=10", "ct:size=10", "ct:size=14", "ct:size=20"]
    two = replace(ONE_RANK, ranks=2, solve_seconds=8.0, step_seconds=0.098)
    assert scaling_row(points[1], two, ONE_RANK)["efficiency"] == pytest.approx(0.625)
    assert scaling_row(points[4], two, ONE_RANK)["efficiency"] == pytest.approx(1.0)


def test_ranks_are_oversubscribed_where_they_outnumber_their_hosts_cores():
    def ranks(*places):
        return [{"host": host, "cores": cores} for host, cores in places]

    assert not oversubscribed(ranks(("a", [0]), ("a", [1]), ("b", [0])))
    assert oversubscribed(ranks(("a", [0, 1]), ("a", [0, 1]), ("a", [0, 1]), ("b", [0, 1])))


def test_a_case_reads_back_from_its_text():
    case = parse_case("cshape:core-limit=7.5,size=32")
    assert case == Case("cshape", {"core_limit": 7.5, "size": 32}) == parse_case(str(case))


def test_a_study_started_under_a_launcher_runs_once_and_starts_its_own_ranks(tmp_path):
    study = ["random:size=400", "--mode", "strong", "--ranks", "1,2", "--iterations", 5, "--repeat", 1]
    done = run_parsolve("bench", "scaling", *study, "--out", tmp_path, ranks=2)
    assert done.returncode == 0 and done.stdout.count("## Scaling") == 1, done.stderr
    one, two = json.loads((tmp_path / "scaling.json").read_text())["runs"]
    assert (one["ranks"], two["ranks"], two["iterations"]) == (1, 2, 5)
    assert one["oversubscribed"] is False
    assert two["speedup"] == pytest.approx(one["solve_seconds"] / two["solve_seconds"])
    assert {path.name for path in tmp_path.iterdir()} == {f"scaling.{kind}" for kind in ("json", "csv", "md", "png")}


def test_jobs_are_submitted_and_collected_as_they_end(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    (tmp_path / "sbatch").write_text("#!/bin/sh\ncat >> queue\necho 41\n")
    (tmp_path / "sbatch").chmod(0o755)
    (tmp_path / "site.toml").write_text('scheduler = "slurm"\nranks_per_node = 4\ntime = "00:10:00"\n')
    submit = ["bench", "scaling", "random:size=400", "--ranks", "1,8", "--repeat", 1, "--submit", "site.toml"]
    assert main(submit) == 0
    queue = (tmp_path / "queue").read_text()
    assert [queue.count(f"random --size={size} ") for size in (400, 3200)] == [2, 1]
    assert main(submit) == 2 and "--collect" in capsys.readouterr().err

    first = json.loads((tmp_path / "bench" / "scaling-jobs.json").read_text())["points"][0]
    main([*first["command"], "--out", "bench/runs/strong-1-1"])
    assert main(["bench", "scaling", "--collect"]) == 3
    assert "No result yet for random:size=400 on 8; random:size=3200 on 8" in capsys.readouterr().err
    with (tmp_path / "bench" / "scaling.csv").open() as stream:
        assert [(row["mode"], row["speedup"]) for row in csv.DictReader(stream)] == [("strong", "1.0"), ("weak", "1.0")]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["scaling", "--ranks", "1,0"], "'0' is not a finite number above 0"),
        (["scaling", "absent.toml"], "absent.toml: there is no such file"),
        (["scaling", "ct:size"], "should be an option and a number"),
        (["scaling", __file__, "--mode", "weak"], "a file has one size only"),
        (["scaling", "--collect"], "give the --out of a --submit"),
        (["peers", "--peers", "cplex"], "'cplex' is unknown"),
        (["peers", "--least", "3"], "exactly one CASE"),
        (["peers", "--python", "tao=/no/python"], "the path of a Python"),
    ],
)
def test_bad_input_is_named(words, cause, tmp_path, capsys):
    assert main(["bench", *words, "--out", tmp_path]) == 2
    assert cause in capsys.readouterr().err
