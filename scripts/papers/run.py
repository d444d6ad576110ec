"""Reproduces the papers' theorems and example with sasim's own methods. Fills docs/papers.md."""

import argparse
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))
from common import DOCS, in_parallel, markdown, publish
from papers.chen import chen_example, chen_theorem_4, truncation_and_biased_noise
from papers.dippon_renz import dippon_renz_4_2, newton, rates_and_bias, steadiness
from papers.kushner_gavin import kesten
from papers.recursions import FULL, Effort
from papers.wang_chong import broken_c5, spsa_against_kw

STUDIES = [
    chen_example,
    chen_theorem_4,
    dippon_renz_4_2,
    rates_and_bias,
    spsa_against_kw,
    steadiness,
    truncation_and_biased_noise,
    kesten,
    newton,
    broken_c5,
]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help=", ".join(study.__name__ for study in STUDIES))
    parser.add_argument(
        "--write", action="store_true", help="update docs/papers.md and its figures"
    )
    parser.add_argument("--runs", type=int, default=FULL.runs)
    parser.add_argument("--steps", type=int, default=FULL.steps)
    arguments = parser.parse_args()
    effort = Effort(arguments.runs, arguments.steps, in_parallel)
    cells = []
    for study in STUDIES:
        if not arguments.studies or study.__name__ in arguments.studies:
            print(study.__name__, file=sys.stderr, flush=True)
            rows, figure = study(effort)
            if figure and arguments.write:
                figure.savefig(DOCS / "images" / f"{study.__name__}.png", dpi=90)
            for row in rows:
                predicted = (
                    row.predicted if isinstance(row.predicted, str) else f"{row.predicted + 0:.3g}"
                )
                cells.append(
                    [
                        row.what,
                        predicted,
                        f"{row.measured:.4g}",
                        f"{row.error:.2g}" if row.error else "–",
                        "yes" if row.holds else "**no**",
                    ]
                )
                print(*cells[-1], file=sys.stderr, flush=True)
    publish(
        "papers.md",
        "papers",
        markdown(["quantity", "predicted", "measured", "standard error", "agrees"], cells),
        arguments.write,
    )
    return any(row[-1] != "yes" for row in cells)


if __name__ == "__main__":
    sys.exit(main())
