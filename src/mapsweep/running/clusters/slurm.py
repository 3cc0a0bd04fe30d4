"""A sweep as a Slurm job array, each task of which runs one part."""

import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from mapsweep.errors import InputError, RunError

# Slurm reads #SBATCH lines by rules of its own, so values that would need quoting are refused.
_FORMS = {
    "time": (r"(\d+-)?\d+(:\d\d?){0,2}", "2:00:00 or 1-12"),
    "memory": (r"[1-9]\d*[KMGT]", "4G"),
    "partition": (r"[\w.+-]+(,[\w.+-]+)*", "short"),
    "account": (r"[\w.@:/+-]+", "ecology"),
}


@dataclass(frozen=True)
class Request:
    """What to ask of Slurm."""

    name: str
    jobs: int
    cpus: int
    time: str | None = None
    memory: str | None = None
    partition: str | None = None
    account: str | None = None
    directives: Sequence[str] = ()

    def __post_init__(self) -> None:
        for option, (form, example) in _FORMS.items():
            if (value := getattr(self, option)) is not None and not re.fullmatch(form, value, re.ASCII):
                raise InputError(f"--{option}: give it as Slurm does, such as {example}, not {value!r}")
        for directive in self.directives:
            if not (directive.startswith("-") and directive.isprintable()):
                raise InputError(f"--sbatch: give one option of sbatch, as in --sbatch=--qos=long, not {directive!r}")

    @property
    def job_name(self) -> str:
        return "mapsweep-" + re.sub(r"[^\w.-]+", "_", self.name, flags=re.ASCII)[:60]

    @property
    def job_memory(self) -> str:
        return self.memory or f"{1024 + 512 * self.cpus}M"

    def log_directive(self, number: str) -> str:
        """Logs go in the working folder. `number` is Slurm's pattern for the job's."""
        name, folder = f"{self.job_name}-{number}.log", str(Path.cwd())
        if "\\" in folder or ("%" in folder and not folder.isprintable()):
            raise InputError(f"Slurm cannot name log files in {folder!r}; submit from another folder")
        if "%" not in folder:
            return f"--output={name}"
        # Slurm puts the folder in front of a relative name, and then takes any % in it for a pattern.
        escaped = folder.replace("%", "%%").replace('"', '\\"')
        return f'--output="{escaped}/{name}"'


def array_script(request: Request, arguments: Sequence[str]) -> str:
    """`arguments` are those of `mapsweep run`, but for the part."""
    chosen = {"time": request.time, "partition": request.partition, "account": request.account}
    directives = [
        f"--job-name={request.job_name}",
        f"--array=0-{request.jobs - 1}",
        "--ntasks=1",
        f"--cpus-per-task={request.cpus}",
        f"--mem={request.job_memory}",
        request.log_directive("%A_%a"),
        "--open-mode=append",
        "--requeue",
        *(f"--{option}={value}" for option, value in chosen.items() if value),
        *request.directives,
    ]
    # -P: a file in the working folder must not stand in for a module.
    command = shlex.join([sys.executable, "-P", "-m", "mapsweep", "run", *arguments])
    return "\n".join(
        [
            "#!/bin/sh",
            *(f"#SBATCH {directive}" for directive in directives),
            f"cd {shlex.quote(str(Path.cwd()))} || exit 1",
            f'exec {command} --part "$SLURM_ARRAY_TASK_ID/{request.jobs}"\n',
        ]
    )


def require_sbatch() -> None:
    if shutil.which("sbatch") is None:
        raise RunError("there is no sbatch here; submit from a Slurm login node, or print the script with --dry-run")


def sbatch(script: str) -> str:
    """Submit the script, and give the job's number."""
    answer = subprocess.run(
        ["sbatch", "--parsable"], input=script, capture_output=True, text=True, errors="surrogateescape", check=False
    )
    if answer.returncode:
        raise RunError(f"Slurm refused the job: {answer.stderr.strip()}")
    return answer.stdout.strip().rpartition("\n")[2].partition(";")[0]
