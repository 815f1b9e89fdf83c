"""The comparison on a problem with an objective."""

import sys
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import ClassVar

from parsolve.bench import output
from parsolve.bench.cases import Case
from parsolve.bench.peers.contest import Contest, Outcome, describe_setting
from parsolve.bench.peers.model import Model, ObjectiveGoal
from parsolve.bench.peers.roster import OWN, PROOF, TO_PROOF, objective_roster
from parsolve.bench.peers.standings import Standings, shown_ratio, shown_seconds
from parsolve.errors import RunError
from parsolve.settings import Settings

MATCH = "lbfgsb-to-proven-value"
REFERENCE_SHARE = 0.1
"""Of `within`: the gap to which parsolve is asked for the least objective, where that is not given."""


@dataclass
class ObjectiveStandings(Standings):
    headings: ClassVar[list[str]] = [
        *("solver", "setting", "seconds", "times parsolve's", "times its proof's"),
        *("objective", "violation", "peak MB", "remark"),
    ]
    own: ClassVar[tuple[str, ...]] = ("parsolve",)

    def ratio_to_proof(self, outcome: Outcome) -> float | None:
        proven = PROOF in self.outcomes and self.outcomes[PROOF].facts.get("status") == "optimal"
        return self.ratio(outcome, (PROOF,)) if proven else None

    def ratios(self, name: str) -> dict[str, float | None]:
        outcome = self.outcomes[name]
        return {"ratio": None if name == MATCH else self.ratio(outcome), "ratio_to_proof": self.ratio_to_proof(outcome)}

    def row(self, name: str, outcome: Outcome) -> list[str]:
        facts = outcome.facts
        ending = facts.get("status", "") + ("" if facts.get("lower_bound") is None else ", bound {lower_bound:.7g}")
        tuning = "tuned in {tuning_runs} runs" * ("tuning_runs" in facts)
        return [
            f"{self.titles[name]} {facts.get('version', '')}",
            describe_setting(outcome) if outcome.status not in ("missing", "unsuited") else "",
            shown_seconds(outcome),
            *(shown_ratio(outcome, ratio) for ratio in self.ratios(name).values()),
            *(
                f"{facts[key]:{style}}" if key in facts else ""
                for key, style in (("objective", ".7g"), ("violation", ".1e"))
            ),
            output.megabytes(outcome.peak_bytes),
            "; ".join(filter(None, [outcome.reason, (ending + tuning).format(**facts)])),
        ]


def _least(contest: Contest, arguments: Namespace) -> float:
    """The objective at parsolve's answer to a tighter gap, which is an upper bound on the least."""
    own = objective_roster(arguments.within, arguments.steps)[PROOF]
    found = contest.trial(own, sys.executable, TO_PROOF, REFERENCE_SHARE * arguments.within, arguments.cap)
    is_feasible = found.facts.get("violation", float("inf")) <= arguments.tol
    if not is_feasible or found.facts["status"] not in ("optimal", "unproven"):
        why = found.facts.get("status") or found.reason
        raise RunError(f"{contest.case}: parsolve found no least objective ({why}): give --least, or a larger --cap")
    return found.facts["objective"]


def compare(
    case: Case, model: Model, arguments: Namespace, pythons: dict[str, str], scratch: Path
) -> Iterator[Standings]:
    """Yields the standings after each peer."""
    goal = ObjectiveGoal(arguments.tol, sys.float_info.max, 1.0)
    contest = Contest(case, model, goal, scratch, arguments.cap if arguments.tune is None else arguments.tune)
    least = _least(contest, arguments) if arguments.least is None else arguments.least
    goal = ObjectiveGoal(arguments.tol, least, arguments.within)
    standings = ObjectiveStandings(case, goal, model.A.shape, int(model.A.nnz))
    peers = objective_roster(goal.within, arguments.steps, model)
    chosen = {*arguments.peers, *(("parsolve", PROOF) if set(OWN) & set(arguments.peers) else ())}

    def cap() -> float:
        own = standings.outcomes.get(PROOF)
        if arguments.cap_ratio and own and own.seconds:
            return min(arguments.cap, arguments.cap_ratio * own.seconds)
        return arguments.cap

    def enter(name: str, program: str, aim: ObjectiveGoal) -> Standings:
        peer, contest.goal = peers[name], aim
        if lacking := sorted(model.needs() - peer.states):
            standings.add(name, peer, Outcome("unsuited", "", None, reason=f"it takes no {lacking[0]}"), [])
        else:
            python = pythons.get(program, sys.executable)
            standings.add(name, peer, *contest.enter(peer, python, cap(), arguments.repeat))
        return standings

    for name in [name for name in peers if name in chosen]:
        yield enter(
            name, name, replace(goal, within=max(goal.within, Settings.objective_gap)) if name == PROOF else goal
        )
    rival = standings.outcomes.get("lbfgsb")
    if rival and standings.ratio_to_proof(rival) is not None:
        value = standings.outcomes[PROOF].facts["objective"]
        peers[MATCH] = peers["lbfgsb"]._replace(title=f"to the proven {value:.7g}: {peers['lbfgsb'].title}")
        yield enter(MATCH, "lbfgsb", ObjectiveGoal(goal.tol, value, 0.0))
