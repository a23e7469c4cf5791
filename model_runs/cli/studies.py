"""``reproduce``."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from abm.errors import option_error
from model_runs.cli.command import Threads, command
from model_runs.studies.options import FIXED_BY_THE_PAPERS, STUDIES, WITHOUT_DATA, options_of

if TYPE_CHECKING:
    from collections.abc import Hashable, Mapping

    from model_runs.cli.job import Job, Outcome
    from model_runs.studies.study import Study

_GROUPS = tuple(dict.fromkeys(group for groups in STUDIES.values() for group in groups))
_ARGUMENT = ("STUDY", f"One of {', '.join(STUDIES)}. With none, all run, each into a folder of its own.")


@command(
    *_GROUPS,
    Threads,
    argument=_ARGUMENT,
    without=FIXED_BY_THE_PAPERS,
    sample="tannuri --systems 1",
    main="systems replicates draws banks exposures trades liquidity seed out",
)
def reproduce(job: Job) -> Outcome:
    """Run a paper's tables and figures, on synthetic data or on yours, and see which of its findings hold."""
    from model_runs.studies import reproducing

    options = job.given(*_GROUPS)
    if job.argument is None:
        return _all_studies(job, options)
    return _outcome(reproducing.reproduce(job.argument, **options, **job.batch()))


def _all_studies(job: Job, options: dict[str, Any]) -> Outcome:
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
    findings = pd.concat({study.name: study.findings for study in studies}, names=["study"]).reset_index("study")
    return Outcome(
        [item for study in studies for item in _screen(study)],
        {"studies": [study.summary() for study in studies]},
        {"findings": findings.reset_index(drop=True)},
        folders={study.name: _outcome(study) for study in studies},
    )


def _outcome(study: Study) -> Outcome:
    from model_runs.cli.job import Outcome

    return Outcome(_screen(study), study.summary(), study.tables, study.figures)


def _screen(study: Study) -> list[Any]:
    """The data, the calibration a source at a time, and the findings as sentences, which a table would cut short."""
    items: list[Any] = [(study.name, f"{study.paper}. {study.about}")]
    if "calibration" in study.tables:
        for source, rows in study.tables["calibration"].groupby("source", sort=False):
            items.append(rows.drop(columns="source").rename(columns={"statistic": f"calibration: {source}"}))
    lines = [f"{study.verdict}:"]
    for row in study.findings.to_dict("records"):
        lines += _sentences(row)
    return [*items, "\n".join(lines)]


def _sentences(row: Mapping[Hashable, Any]) -> list[str]:
    mark = {True: "holds", False: "DOES NOT HOLD"}.get(row["holds"], "not judged")
    lines = [f"[{mark}] {row['finding']}", f"    paper: {row['paper']}; ours: {row['ours']}"]
    if row["systems"] > 1:
        held, span = round(row["share_holding"] * row["systems"]), f"; range: {row['range']}" * bool(row["range"])
        lines.append(f"    holds in {held} of {row['systems']} systems{span}")
    lines += ["    The calibration implies this, so it is no test of the paper."] * row["implied_by_calibration"]
    return lines + [f"    {'Reason: ' * (row['holds'] is False)}{row['reason']}"] * bool(row["reason"])
