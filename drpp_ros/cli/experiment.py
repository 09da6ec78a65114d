"""`drpp experiment`: reproduce the paper."""

from argparse import Namespace

from drpp_ros.cli.output import print_table, progress, say
from drpp_ros.experiments.figures import region_figure, score_figure
from drpp_ros.experiments.trials import cases, run_trial
from drpp_ros.files import atomic_write, write_json
from drpp_ros.plotting import png

_COLUMNS = {
    "mode": ("Mode", ""),
    "control": ("Control", ""),
    "method": ("Method", ""),
    "mean_score": ("Score", ".3f"),
    "standard_error": ("+-", ".3f"),
    "worst_case_score": ("Worst", ".3f"),
    "coverage": ("Covered", ".1%"),
    "diverged": ("Diverged", ""),
}


def run(args: Namespace) -> None:
    """Run every case, and write the numbers and the figures."""
    one_axis = args.adversary == "paper"
    trials = [
        run_trial(args.name, case, args.runs, args.seed, one_axis)
        for case in progress(cases(args.name), "Running")
    ]
    records = [trial.record for trial in trials]
    write_json(args.out / "results.json", records)
    for name, draw in (("scores.png", score_figure), ("regions.png", region_figure)):
        with atomic_write(args.out / name) as file:
            file.write(png(draw(trials)))
    header = [title for title, _ in _COLUMNS.values()]
    rows = [[_cell(record[key], spec) for key, (_, spec) in _COLUMNS.items()] for record in records]
    print_table(f"Mean log score over {args.runs} runs", header, rows, labels=3)
    say(f"Wrote results.json, scores.png and regions.png in {args.out}")


def _cell(value: object, spec: str) -> str:
    return "" if value is None else format(value, spec)
