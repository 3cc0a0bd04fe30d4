"""A real Slurm of one node, on loopback."""

import os
import shutil
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest
from running.support import (
    clean_run,
    free_port,
    process,
    wait_until,
)

AWKWARD = 'it\'s $(touch planted) `x` "y" %j'
PROGRAMS = {
    name: shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin")
    for name in ("munged", "slurmctld", "slurmd", "sbatch")
}
CONFIGURATION = """
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort={controller_port}
SlurmdPort={node_port}
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket={folder}/munge.sock
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/controller.pid
SlurmdPidFile={folder}/node.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
SelectType=select/cons_tres
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
ReturnToService=2
KillWait=2
MaxArraySize=10
NodeName=localhost NodeAddr=127.0.0.1 CPUs=6 RealMemory=16000
PartitionName=short Nodes=localhost Default=YES State=UP
PartitionName=unlisted Nodes=localhost Hidden=YES State=UP
"""


def output_of(*arguments):
    return subprocess.run(arguments, capture_output=True, text=True, check=False).stdout.strip()


def wait_for_empty_queue():
    wait_until(lambda: not output_of("squeue", "--all", "--noheader"), 0.2)


@contextmanager
def one_node_slurm():
    if missing := [name for name, path in PROGRAMS.items() if path is None]:
        pytest.skip(f"Slurm is not installed (no {', '.join(missing)})")
    if os.geteuid() != 0:
        pytest.skip("slurmd must run as root")
    clean_run()  # so that the jobs find their kernels compiled
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))  # short enough for a socket's path
        folder.chmod(0o755)  # so that a test can be another user
        for name in ("state", "spool"):
            (folder / name).mkdir()
        (folder / "key").write_bytes(os.urandom(64))
        (folder / "key").chmod(0o600)
        text = CONFIGURATION.format(folder=folder, controller_port=free_port(), node_port=free_port())
        (folder / "slurm.conf").write_text(text)
        stack.enter_context(pytest.MonkeyPatch.context()).setenv("SLURM_CONF", str(folder / "slurm.conf"))
        munge = {"key-file": "key", "socket": "munge.sock", "pid-file": "munge.pid", "seed-file": "seed"}
        flags = [f"--{flag}={folder / name}" for flag, name in munge.items()]
        stack.enter_context(process(PROGRAMS["munged"], "--foreground", "--force", *flags, log=folder / "log"))
        wait_until((folder / "munge.sock").exists, 0.05)
        controller = stack.enter_context(process(PROGRAMS["slurmctld"], "-D", log=folder / "log"))
        stack.enter_context(process(PROGRAMS["slurmd"], "-D", "-N", "localhost", log=folder / "log"))
        wait_until(lambda: output_of("sinfo", "--noheader", "--partition=short", "--format=%t") == "idle", 0.2)
        yield
        output_of("scancel", "--me")
        wait_for_empty_queue()
        controller.terminate()  # so that it takes its helper process with it
        controller.wait()
