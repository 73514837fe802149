"""Ask quantreg and MASS for estimates, standard errors or times, many jobs to one R process."""

import os
import shutil
import subprocess
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from baselines._running import guardian
from baselines._running.process import ONE_THREAD
from baselines.model import Floats, SolverError, UnavailableError
from baselines.r_packages import installed_r_packages

SCRIPT = Path(__file__).with_name("inference.R")


class Job(NamedTuple):
    table: Any  # a DataFrame whose names R need not change
    formula: str
    task: str  # a function of inference.R, and its further arguments


def ask_r(jobs: list[Job], limit: float) -> list[Floats | str]:
    """Return each job's numbers, or R's warning or error. All must end within `limit` seconds."""
    if "quantreg" not in installed_r_packages():
        raise UnavailableError("the R package quantreg is not installed")
    folder = guardian.temporary_folder()
    files = {id(job.table): folder / f"{id(job.table)}.csv" for job in jobs}
    for table in {id(job.table): job.table for job in jobs}.values():
        table.to_csv(files[id(table)], index=False)
    listing = folder / "jobs"
    listing.write_text(
        "".join(f"{files[id(job.table)]}\t{job.formula}\t{job.task}\n" for job in jobs)
    )
    environment = os.environ | ONE_THREAD | {"TMPDIR": str(folder)}
    pipes: Any = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(["Rscript", SCRIPT, listing], env=environment, **pipes) as process:
        guardian.watch(process.pid)
        try:
            output, errors = process.communicate(timeout=limit)
        except subprocess.TimeoutExpired:
            raise SolverError(f"R was stopped after {limit:g} s") from None
        finally:
            process.kill()
            shutil.rmtree(folder, ignore_errors=True)
    lines = output.splitlines()
    if process.returncode or len(lines) != len(jobs):
        raise SolverError(f"R failed: {' '.join(errors.split())}")
    return [
        line[1:].strip() if line.startswith("!") else np.array(line.split(), float)
        for line in lines
    ]
