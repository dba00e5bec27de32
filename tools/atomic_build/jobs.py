"""Run FAC one process a job, and keep each result so that a build can resume.

FAC holds global state and may abort its process, so no two jobs share one.
"""

import gc
import hashlib
import multiprocessing
import os
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

#: FAC's codes for the multipoles that a job asks for.
E1, M1, ALL_MULTIPOLES = -1, 1, 0


def cache_folder() -> Path:
    """Where finished jobs are kept: ``$PHOTOION_BUILD_CACHE`` or the user's cache."""
    default = Path.home() / ".cache" / "photoion_astropy_build"
    return Path(os.environ.get("PHOTOION_BUILD_CACHE", default))


def run_job(name: str, job: Callable[..., None], *arguments: Any) -> Path:
    """Return the folder of files that ``job(*arguments)`` writes where it runs.

    The job runs only if no folder exists for this name and these arguments.
    """
    digest = hashlib.sha256(repr(arguments).encode()).hexdigest()[:10]
    finished = cache_folder() / f"{name}-{digest}"
    if finished.is_dir():
        return finished
    finished.parent.mkdir(parents=True, exist_ok=True)
    scratch = Path(tempfile.mkdtemp(prefix=f"unfinished-{name}-", dir=finished.parent))
    process = multiprocessing.get_context("fork").Process(
        target=_run_in, args=(scratch, job, arguments)
    )
    process.start()
    process.join()
    # FAC's aborts can exit with status 0, so the job leaves a mark of its own.
    if not (scratch / "done").exists():
        raise RuntimeError(f"FAC job {name} failed; see {scratch / 'log'}.")
    if finished.is_dir():
        shutil.rmtree(scratch)
    else:
        scratch.rename(finished)
    return finished


def _run_in(folder: Path, job: Callable[..., None], arguments: tuple[Any, ...]) -> None:
    # A collection would copy every page that this process shares with its parent.
    gc.disable()
    os.chdir(folder)
    with open("log", "w") as log:
        os.dup2(log.fileno(), 1)
        os.dup2(log.fileno(), 2)
        job(*arguments)
    Path("done").touch()
