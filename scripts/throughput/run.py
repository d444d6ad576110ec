"""sasim's speed as ratios measured side by side. Fills docs/scale.md.

Needs the `benchmarks` extra.
"""

import argparse
import contextlib
import sys
import warnings
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))
from beside_bayesian import beside_bayesian
from common import hardware, markdown, publish
from in_process import in_process, linearity, lookahead_gap, model_time
from on_ray import against_bare, batching, ceiling, lookahead

from sasim.cluster import ray_start
from sasim.experiment.settings import RaySettings


def main():
    parts = {
        part.__name__: part
        for part in (
            in_process,
            beside_bayesian,
            model_time,
            linearity,
            lookahead_gap,
            against_bare,
            lookahead,
            batching,
            ceiling,
        )
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    parser.add_argument("--write", action="store_true", help="update docs/scale.md")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    rows, too_slow = [], []
    for name in arguments.parts or parts:
        on_ray = parts[name] in (against_bare, lookahead, batching, ceiling)
        with (
            ray_start.connected(RaySettings(), evaluators=2) if on_ray else contextlib.nullcontext()
        ):
            for work, measured, ratio, relation, limit in parts[name]():
                rows.append([work, measured, f"{ratio:.2f}"])
                print(*rows[-1], file=sys.stderr, flush=True)
                if relation and not (ratio >= limit if relation == "≥" else ratio <= limit):
                    too_slow.append(f"{work}: the ratio is {ratio:.2f}, not {relation} {limit}.")
    table = markdown(["work", "measured", "ratio"], rows)
    publish("scale.md", "throughput", f"On {hardware()}:\n\n{table}", arguments.write)
    return "\n".join(too_slow) or 0


if __name__ == "__main__":
    sys.exit(main())
