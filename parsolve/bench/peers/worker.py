"""`python -m parsolve.bench.peers.worker DIR` runs the trial that DIR describes, and leaves its answer there."""

import importlib
import json
import sys
from pathlib import Path

import numpy as np

from parsolve.bench.footprint import peak_bytes
from parsolve.bench.peers.model import Goal, ObjectiveGoal
from parsolve.bench.peers.trial import Trial, Unavailable

REQUEST, ANSWER, SOLUTION = "request.json", "answer.json", "x.npy"


def answer(folder: Path) -> dict[str, object]:
    request = json.loads((folder / REQUEST).read_text())
    module, goal, model_file = request.pop("module"), request.pop("goal"), Path(request.pop("model_file"))
    trial = Trial(goal=ObjectiveGoal(**goal) if "within" in goal else Goal(**goal), model_file=model_file, **request)
    try:
        importlib.import_module(f"parsolve.bench.peers.solvers.{module}").solve(trial)
    except (ImportError, Unavailable) as error:
        return {"missing": str(error)}
    if trial.x is not None:
        np.save(folder / SOLUTION, trial.x)
    return {"seconds": trial.seconds, "peak_bytes": peak_bytes(), "variant": trial.variant, "facts": trial.facts}


if __name__ == "__main__":
    Path(sys.argv[1], ANSWER).write_text(json.dumps(answer(Path(sys.argv[1]))))
