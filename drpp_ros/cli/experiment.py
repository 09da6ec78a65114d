"""`drpp experiment`: reproduce the paper."""

from argparse import Namespace

from drpp_ros.cli.output import print_table, progress, say
from drpp_ros.experiments.cases import cases, run_case
from drpp_ros.experiments.paper_figures import region_figure, score_figure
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
    results = [
        run_case(args.name, case, args.runs, args.seed, one_axis)
        for case in progress(cases(args.name), "Running")
    ]
    records = [result.record for result in results]
    write_json(args.out / "results.json", records)
    for name, draw in (("scores.png", score_figure), ("regions.png", region_figure)):
        with atomic_write(args.out / name) as file:
            file.write(png(draw(results)))
    header = [title for title, _ in _COLUMNS.values()]
    rows = [[_cell(record[key], spec) for key, (_, spec) in _COLUMNS.items()] for record in records]
    print_table(f"Mean log score over {args.runs} runs", header, rows, labels=3)
    say(f"Wrote results.json, scores.png and regions.png in {args.out}")


def _cell(value: object, spec: str) -> str:
    return "" if value is None else format(value, spec)
