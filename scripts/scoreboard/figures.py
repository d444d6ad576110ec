"""What is stored about each case: its start, the best value known, and the peers' runs.

`figures/SET.json` has an entry for each case. A peer has a list of runs, by seed, or only the
`median` of its values and their `count`. Such a median is of the same code, but its single runs
were not kept.
"""

import json
from pathlib import Path

FOLDER = Path(__file__).with_name("figures")


def load(set_name):
    path = FOLDER / f"{set_name}.json"
    return json.loads(path.read_text()) if path.exists() else {}


def update(set_name, name, peers=(), **values):
    entries = load(set_name)
    entry = entries.setdefault(name, {"peers": {}})
    entry.update(values)
    entry["peers"].update(peers)
    lines = (f" {json.dumps(key)}: {json.dumps(entry)}" for key, entry in entries.items())
    unfinished = FOLDER / f"{set_name}.part"
    unfinished.write_text("{\n" + ",\n".join(lines) + "\n}\n")
    unfinished.replace(FOLDER / f"{set_name}.json")


def as_stored(run):
    """Ten digits, and a plain number where a run has only its value."""
    run = {key: float(f"{v:.10g}") if isinstance(v, float) else v for key, v in run.items() if v}
    return run.get("value", 0.0) if run.keys() <= {"value"} else {"value": 0.0} | run


def runs_of(stored):
    if isinstance(stored, dict):
        return [{"value": stored["median"]}]
    return [run if isinstance(run, dict) else {"value": run} for run in stored]
