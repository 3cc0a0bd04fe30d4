import pytest
from running.one_node import AWKWARD, output_of, wait_for_empty_queue
from running.support import (
    COMMAND,
    RICKER,
    assert_same_bits,
    clean_run,
    command,
    contents,
    process,
    records,
    sweep_file,
    wait_until,
)


def test_a_real_array(capsys, slurm, folder):
    sweep = sweep_file(folder, name=f"{AWKWARD}.toml")
    status, output, error = command(capsys, "submit", sweep.name, "--jobs", 3, "--time", "0:10:00")
    assert status == 0, error
    assert "Submitted batch job" in output
    wait_for_empty_queue()
    logs = [path.read_text() for path in folder.glob("*.log")]
    assert ["Computed 2,000 sets" in log for log in logs] == [True] * 3, logs
    assert_same_bits(folder / f"{AWKWARD}.zarr", clean_run())
    assert not list(folder.parent.rglob("planted"))


@pytest.mark.parametrize(
    "size", [("--jobs", 2, "--sbatch=--mem-per-cpu=1G"), ("--jobs", 1, "--cpus", 6)], ids=["threads", "processes"]
)
@pytest.mark.slow
def test_real_dask_workers(slurm, folder, size):
    pytest.importorskip("dask_jobqueue")
    with process(*COMMAND, "submit", sweep_file(folder), "--mode", "dask", *size, "--interface", "lo") as child:
        output, error = child.communicate(timeout=180)
    assert child.returncode == 0, error
    assert "equilibrium" in output
    assert_same_bits(folder / "ricker.zarr", clean_run())
    wait_for_empty_queue()


@pytest.mark.parametrize("mode", [[], ["--mode", "dask", "--interface", "lo"]], ids=["array", "dask"])
def test_slurms_refusal_is_passed_on(slurm, folder, mode):
    with process(*COMMAND, "submit", sweep_file(folder), "--partition", "absent", *mode) as child:
        error = child.communicate(timeout=180)[1]
    assert child.returncode == 1
    assert "invalid partition" in error.lower()
    assert "Traceback" not in error


@pytest.mark.parametrize("change", [["--overwrite"], ["--samples", 7000]])
def test_a_refused_job_leaves_the_store_as_it_was(capsys, slurm, folder, change):
    command(capsys, "run", sweep_file(folder))
    before = contents(folder)
    status, _, error = command(capsys, "submit", "ricker.toml", "--jobs", 11, *change)
    assert (status, contents(folder)) == (1, before)
    assert "MaxArraySize allows --jobs 10 at most" in error


@pytest.mark.slow
def test_a_job_overwrites_and_then_needs_no_sweep_file(capsys, slurm, folder):
    command(capsys, "run", sweep_file(folder), "--samples", 10, "--seed", 99)
    flags = ["--jobs", 1, "--overwrite", "--sbatch=--begin=now+2"]
    status, _, error = command(capsys, "submit", "ricker.toml", *flags)
    assert (status, error) == (0, "")
    sweep_file(folder, RICKER.replace("0.5", "oops"))
    wait_for_empty_queue()
    assert_same_bits(folder / "ricker.zarr", clean_run())


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        (["--memory", "4GB"], "MinMemoryNode=4G"),
        (["--memory", "4g"], "MinMemoryNode=4G"),
        (["--memory", "4000"], "MinMemoryNode=4000M"),
        (["--memory", "1.5G"], "MinMemoryNode=1.50G"),
        (["--sbatch=--mem-per-cpu=2G"], "MinMemoryCPU=2G"),
        (["--sbatch=-p short --mem-per-cpu 2G"], "MinMemoryCPU=2G"),
        (["--sbatch=--mem=3G"], "MinMemoryNode=3G"),
        (["--sbatch=--comment=moth survey"], "Comment=moth survey"),
        (["--sbatch=--comment='moth -survey'"], "Comment=moth -survey"),
        (['--sbatch=--comment=it\'s "run" #2 \\ $x'], 'Comment=it\'s "run" #2 \\ $x'),
    ],
)
def test_slurm_reads_the_options_as_they_were_meant(capsys, slurm, folder, flags, expected):
    status, output, error = command(capsys, "submit", sweep_file(folder), "--jobs", 1, "--sbatch=--hold", *flags)
    assert status == 0, error
    job = output.split()[3].rstrip(":")
    shown = output_of("scontrol", "show", "job", job)
    output_of("scancel", job)
    assert expected in shown


SITE = {
    "ACCOUNT": "other",
    "TIMELIMIT": "5",
    "ARRAY_INX": "7",
    "MEM_PER_CPU": "1G",
    "PARTITION": "absent",
    "WCKEY": "x",
}
TYPED = ["--account", "grant", "--time", "20", "--memory", "3G", "--sbatch=-p short --hold"]


@pytest.mark.parametrize("mode", [[], ["--mode", "dask", "--interface", "lo"]], ids=["array", "dask"])
def test_what_is_typed_beats_the_variables_of_a_login_script(slurm, folder, mode):
    variables = {f"SBATCH_{name}": value for name, value in SITE.items() if not (mode and name == "ARRAY_INX")}
    with process(*COMMAND, "submit", sweep_file(folder), "--jobs", 1, *TYPED, *mode, **variables) as child:
        wait_until(lambda: output_of("squeue", "--noheader", "--account=grant") or child.poll() is not None, 0.1)
        shown = output_of("scontrol", "show", "job", output_of("squeue", "-h", "--account=grant", "--format=%F"))
    output_of("scancel", "--me")
    expected = ["Account=grant", "TimeLimit=00:20:00", "MinMemoryNode=3G", "Partition=short", "ArrayTaskId=0"]
    assert set(expected[: -1 if mode else None]) <= set(shown.split())


def test_a_printed_script_comes_with_the_variables_that_would_override_it(capsys, monkeypatch, folder):
    for name, value in SITE.items():
        monkeypatch.setenv(f"SBATCH_{name}", value)
    error = command(capsys, "submit", sweep_file(folder), *TYPED, "--dry-run")[2]
    assert "SBATCH_ARRAY_INX, SBATCH_TIMELIMIT, SBATCH_ACCOUNT, SBATCH_PARTITION" in error
    assert "WCKEY" not in error


def test_two_memory_options_are_refused(capsys, folder):
    flags = ["--memory", "4G", "--sbatch=--mem-per-cpu=2G", "--dry-run"]
    status, _, error = command(capsys, "submit", sweep_file(folder), *flags)
    assert (status, "both set the memory" in error) == (2, True)


def test_the_printed_script_runs_as_it_is(capsys, folder):
    sweep, store = sweep_file(folder, name=f"{AWKWARD}.toml"), f"{AWKWARD}\n#SBATCH --qos=x"
    flags = ["--jobs", 2, "--set", "parameters.K = { uniform = [1, 2] }", "--sbatch=--qos=long", "--dry-run"]
    status, script, _ = command(capsys, "submit", sweep, "-o", store, *flags)
    assert (status, list(folder.iterdir())) == (0, [sweep])
    directives = script.partition("\ncd ")[0].splitlines()
    assert {"#SBATCH --array=0-1", "#SBATCH --qos=long"} <= set(directives)
    assert "#SBATCH --qos=x" not in directives
    with process("sh", "-c", script, SLURM_ARRAY_TASK_ID=1) as child:
        error = child.communicate()[1]
    assert (child.returncode, list(records(folder / store))) == (0, ["c.1"]), error
    assert not list(folder.parent.rglob("planted"))


def test_the_script_of_dask_workers(capsys, folder):
    pytest.importorskip("dask_jobqueue")
    flags = ["--mode", "dask", "--cpus", 4, "--memory", "6G", "--dry-run"]
    status, script, _ = command(capsys, "submit", sweep_file(folder), *flags)
    assert status == 0
    assert {"#SBATCH --cpus-per-task=4", "#SBATCH --mem=6G"} <= set(script.splitlines())
    assert "--nthreads 2" in script
    assert "--nworkers 2" in script


@pytest.mark.parametrize("flag", ["--partition", "--account", "--time", "--memory", "--sbatch", "--jobs"])
def test_an_option_cannot_add_a_line_to_the_script(capsys, folder, flag):
    status, script, error = command(capsys, "submit", sweep_file(folder), f"{flag}=1\ntouch planted", "--dry-run")
    assert (status, script) == (2, "")
    assert flag in error
