"""``reproduce``."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from abm.errors import option_error
from model_runs.cli.command import Output, Threads, command
from model_runs.studies.options import FIXED_BY_THE_PAPERS, STUDIES, WITHOUT_DATA, options_of

if TYPE_CHECKING:
    from model_runs.cli.job import Job, Outcome
    from model_runs.studies.study import Study

_GROUPS = tuple(dict.fromkeys(group for groups in STUDIES.values() for group in groups))
_ARGUMENT = ("STUDY", f"One of {', '.join(STUDIES)}. With none, all five run, each into a folder of its own.")


@command(*_GROUPS, Threads, argument=_ARGUMENT, without=FIXED_BY_THE_PAPERS)
def reproduce(job: Job) -> Outcome:
    """Run a paper's tables and figures, on synthetic data or on yours, and see which of its findings hold."""
    from model_runs.cli.job import Outcome
    from model_runs.studies import reproducing

    options = job.given(*_GROUPS)
    if job.argument is None:
        return _all_five(job, options)
    study = reproducing.reproduce(job.argument, **options, **job.batch())
    return Outcome(_screen(study), study.summary(), study.tables, study.figures)


def _all_five(job: Job, options: dict[str, Any]) -> Outcome:
    import pandas as pd

    from abm.io.writing import check_folder
    from model_runs.cli.job import Outcome
    from model_runs.studies import reproducing

    for name in sorted(options.keys() - set(WITHOUT_DATA)):
        takers = " or ".join(study for study in STUDIES if name in options_of(study))
        raise option_error(name, f"data of your own goes with one study. Name it: {takers}.")
    for folder in [job.out / name for name in STUDIES] if job.out else ():
        check_folder(folder)
    studies = []
    for name in STUDIES:
        own = {key: value for key, value in options.items() if key in options_of(name)}
        studies.append(reproducing.reproduce(name, **own, threads=job.options(Threads).threads))
        job.progress(len(studies), len(STUDIES))
    for study in studies:
        _write_folder(job, study)
    findings = pd.concat({study.name: study.findings for study in studies}, names=["study"]).reset_index("study")
    return Outcome(
        [item for study in studies for item in _screen(study)],
        {"studies": [study.summary() for study in studies]},
        {"findings": findings.reset_index(drop=True)},
        written=[f"{name}/" for name in STUDIES],
    )


def _write_folder(job: Job, study: Study) -> None:
    """What the study alone would have written."""
    import abm
    from abm.io.writing import to_json, write_files
    from model_runs.cli.job import RESULTS_FORMAT
    from visualization.figures.style import png

    if job.out is None:
        return
    resolved = {name: value for group in STUDIES[study.name] for name, value in vars(job.options(group)).items()}
    summary = {"format": RESULTS_FORMAT, "version": abm.__version__, "command": "reproduce", **study.summary()}
    options = {name: resolved[name] for name in options_of(study.name)}
    summary |= {"seed": resolved["seed"], "options": options, "inputs": {}, "warnings": []}
    files: dict[str, Any] = {f"{stem}.{job.options(Output).format}": table for stem, table in study.tables.items()}
    files |= {f"{stem}.png": png(figure) for stem, figure in study.figures().items()}
    write_files(job.out / study.name, files | {"summary.json": to_json(summary)})


def _screen(study: Study) -> list[Any]:
    """The data, the calibration a source at a time, and the findings as sentences, which a table would cut short."""
    items: list[Any] = [(study.name, f"{study.paper}. {study.about}")]
    if "calibration" in study.tables:
        for source, rows in study.tables["calibration"].groupby("source", sort=False):
            items.append(rows.drop(columns="source").rename(columns={"statistic": f"calibration: {source}"}))
    lines = [f"{study.verdict}:"]
    for row in study.findings.to_dict("records"):
        mark = {True: "holds", False: "DOES NOT HOLD"}.get(row["holds"], "not judged")
        lines += [f"[{mark}] {row['finding']}", f"    paper: {row['paper']}; ours: {row['ours']}"]
        lines += [f"    {'Likely reason: ' * (row['holds'] is False)}{row['reason']}"] * bool(row["reason"])
    return [*items, "\n".join(lines)]
