"""The oracle's answers at the cases' own designs, kept in answers.json."""

import hashlib
import json
import time
from dataclasses import asdict
from pathlib import Path

from . import oracle
from .case import Case
from .hard_cases import HEAVY_TAILED, MULTIMODAL
from .ordinary_cases import ORDINARY

CASES = MULTIMODAL | HEAVY_TAILED | ORDINARY
PATH = Path(__file__).with_name("answers.json")


def _digest(case: Case) -> str:
    return hashlib.sha256(json.dumps([case.problem, case.design], sort_keys=True).encode()).hexdigest()[:12]


def stored(name: str) -> oracle.Answer:
    entry = json.loads(PATH.read_text()).get(name, {})
    if entry.pop("digest", None) != _digest(CASES[name]):
        raise LookupError(f"{name} is new or has changed. Run: python benches/calibration --recompute {name}")
    return oracle.Answer(**entry)


def recompute(names: list[str], work: float) -> None:
    entries = json.loads(PATH.read_text())
    for name in names:
        case = CASES[name]
        began = time.process_time()
        answer = oracle.expected_loss(case.problem, case.design, work=work)
        seconds = time.process_time() - began
        print(f"{name}: {answer.value:.7g} ± {answer.error:.2g}, {answer.how}, {seconds:.1f} s", flush=True)
        entries[name] = asdict(answer) | {"digest": _digest(case)}
        lines = [f"  {json.dumps(key)}: {json.dumps(entries[key])}" for key in CASES if key in entries]
        PATH.write_text("{\n" + ",\n".join(lines) + "\n}\n")
