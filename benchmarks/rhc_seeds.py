"""The range of the RHC figures over seeds, beside the paper's. Prints the table of docs/reproduction.md."""

import re
import tempfile
from pathlib import Path

import click
import pandas as pd

import acupolicy as acu
from acupolicy.studies import rhc
from acupolicy.studies.rhc_data import SOCIOECONOMIC
from measuring import print_heading, print_row


def span(texts: list[str]) -> str:
    """The range of the first number in each text. "nobody" is a cut of 0."""
    found = [re.search(r"[-+]?[\d.]+%?", text.replace("nobody", "0%")) for text in texts]
    numbers = sorted((match[0] for match in found if match), key=lambda text: float(text.rstrip("%")))
    return " to ".join(dict.fromkeys(numbers[:1] + numbers[-1:]))


@click.command()
@click.argument("data", required=False)
@click.option("--seeds", default=5)
def main(data: str | None, seeds: int) -> None:
    patients, runs = acu.load_rhc(data), []
    for seed in range(seeds):
        options = {
            "depth": 3,
            "regularize": False,
            "heldout": 5,
            "random_state": seed,
            "n_jobs": -1,
            "progress": False,
        }
        with tempfile.TemporaryDirectory() as folder:
            runs.append(rhc.run(patients, Path(folder), [0.5, 1, 2], 1, options, "", lambda _: None)[0])
    print_heading("Figure", "Paper", "Ours, in-sample", "Ours, held-out")
    for rows in zip(*(run["comparison"] for run in runs), strict=True):
        ours = (span([row[sample] for row in rows]) for sample in ("in_sample", "heldout"))
        print_row(rows[0]["figure"], rows[0]["paper"], *ours)
    errors = [f"{100 * run['ate']['std_error']:.2f}" for run in runs]
    clinical = [name for name in patients.columns[2:] if name not in SOCIOECONOMIC]
    models = (
        acu.MinimaxPolicy(
            depth=3,
            features=clinical,
            top_k=10,
            random_state=seed,
            **rhc.PAPERS_LEARNER,
        )
        for seed in range(seeds)
    )
    tables = pd.concat(model.fit(patients, "rhc", "survived", good=1).summary().table for model in models)
    for metric, words in (("outcome_vs_never", "survival against no RHC, points"), ("treated", "treated, %")):
        own = tables[tables["metric"] == metric].groupby("sample")["estimate"]
        ours = (
            span([f"{100 * value:z.1f}" for value in own.get_group(name)])
            for name in ("in-sample", "held-out")
        )
        print_row(f"Regularized symmetric tree: {words}", "", *ours)
    print_row("Standard error of the effect, points", "1.2", span(errors), "")
    packaged = [
        acu.double_robust_scores(
            acu.load_rhc(), "rhc", "survived", good=1, random_state=seed, **rhc.PAPERS_LEARNER
        )
        for seed in range(seeds)
    ]
    print_row(
        "Effect in the SurvSet copy, points",
        "",
        span([f"{100 * s.ate().estimate:+.1f}" for s in packaged]),
        "",
    )


if __name__ == "__main__":
    main()
