"""Compute the paper's results again, beside the published ones, and check its claims."""

import argparse
from pathlib import Path

from .._core.files import new_folder, write_csv, write_figure
from .._verification import paper
from .terminal import print_table, working


def main(options: argparse.Namespace) -> int:
    out, claims = options.out or Path("results/verify"), []
    with new_folder(out, overwrite=options.overwrite) as folder:
        for study in paper.STUDIES:
            with working(f"Computing: {study.__name__.replace('_', ' ')}"):
                findings = list(study())
            for finding in findings:
                if isinstance(finding, paper.Claim):
                    claims.append(finding)
                elif isinstance(finding, paper.Picture):
                    write_figure(folder / f"{finding.name}.png", finding.figure)
                else:
                    write_csv(folder / f"{finding.name}.csv", finding.header, finding.rows)
                    print_table(finding.header, finding.rows, finding.title)
        header = ["claim", "value", "at least", "at most", "verdict"]
        rows = [(*claim, "holds" if claim.holds else "FAILS") for claim in claims]
        write_csv(folder / "claims.csv", header, rows)
    print_table(header, rows, "Claims")
    failures = sum(not claim.holds for claim in claims)
    print(f"{len(claims) - failures} of {len(claims)} claims hold. Results are in {out}")
    return 1 if failures else 0
