"""The suite's figures as Markdown tables and a chart, for the terminal and for docs/speed.md."""

import statistics
from collections.abc import Iterable, Iterator

from benchmarks.corpus.score import KINDS
from benchmarks.sharing import projected
from benchmarks.timing import ROOT
from mapsweep.analysis.outcomes import Outcome

BEGIN, END = "<!-- begin measured -->", "<!-- end measured -->"
CONTENDERS = ("mapsweep", "scalar Numba", "NumPy", "JAX", "C")
LARGE_NODES = (32, 128)  # cores


def _table(title: str, header: Iterable[str], rows: Iterable[Iterable[object]]) -> str:
    header = list(header)
    lines = [header, ["---"] * len(header), *rows]
    return f"### {title}\n\n" + "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def _ratio(rates: dict, rival: str) -> float | None:
    return rates["mapsweep"] / rates[rival] if rival in rates else None


def _ratios(results: dict) -> Iterator[tuple[str, float]]:
    if corpus := results.get("corpus"):
        ratios = [_ratio(race["sets_per_second"], "scalar Numba") for race in corpus.values()]
        for name, average in (("median", statistics.median), ("geometric mean", statistics.geometric_mean)):
            yield f"speed on {len(ratios)} published maps, against the scalar loop: {name}", average(ratios)
        small = statistics.geometric_mean(race["small_ratio"] for race in corpus.values())
        yield "the same for runs of 8,192 sets: geometric mean", small
    if table := results.get("table"):
        yield "speed of the whole table, against the scalar loop", 1 / _ratio(table["seconds"], "scalar Numba")
        yield (
            "time for the table with a `mean` and an `sd`, against without",
            table["with_averages"] / table["seconds"]["mapsweep"],
        )
        yield "time to export the table as CSV, against pyarrow's writer alone", _ratio(table["export"], "pyarrow")
    if fates := results.get("fates"):
        starts = fates["starts"]
        cost = starts["sets_per_second"]["one start"] / starts["sets_per_second"]["many starts"] / starts["count"]
        yield f"time for each of {starts['count']} starts, against a run with one", cost
    if scale := results.get("scale"):
        yield "peak memory, with ten times the sets", scale["large"]["peak_mib"] / scale["small"]["peak_mib"]
    if startup := results.get("startup"):
        for state in ("warm", "cold"):
            ratio = startup["seconds"][state] / startup["seconds"]["imports"]
            yield f"time for 1,000 sets, {state}, against importing the libraries", ratio
        ratio = startup["seconds"]["long orbit"] / startup["seconds"]["short orbit"]
        yield "time for one set with a million orbit points, against ten", ratio
    if first := results.get("large", {}).get("dense first run"):
        for kind in ("numbers", "expressions"):
            ratio = first[kind] / first["small"]
            yield f"time for the first run of a large dense matrix of {kind}, against a small model's", ratio
    if rules := results.get("rules"):
        seconds, sets = rules["large"]["seconds"], rules["large"]["sets"]
        yield f"time to find a rule in {sets:,} sets, against `summary --by`", seconds["rule"] / seconds["summary --by"]
        yield (
            "peak memory to find a rule, with ten times the sets",
            rules["large"]["peak_mib"] / rules["small"]["peak_mib"],
        )
    if chart := results.get("curves"):
        for rival in ("SciPy", "SciPy with plain floats", "SciPy with Numba"):
            given, seconds = f"{chart['curves']} curves, against {rival} given their starts and ends", chart["seconds"]
            yield f"speed of following {given}", seconds[rival] / seconds["mapsweep, following alone"]
            yield "the same with finding the curves, their special points and criticality", 1 / _ratio(seconds, rival)
    if flows := results.get("flows"):
        for rival in (name for name in flows["seconds"] if name != "mapsweep"):
            work = f"speed of the fates of {flows['sets']:,} seasonal SEIR sets, against {rival} at equal error"
            yield work, 1 / _ratio(flows["seconds"], rival)
    if sizes := results.get("sizes"):
        for rival, words in (("a sweep for each size", "ten sweeps"), ("padded", "padding them to the largest")):
            work = f"speed of one sweep over ten sizes of a community, against {words}"
            yield work, sizes["seconds"][rival] / sizes["seconds"]["one sweep"]
    if reading := results.get("reading"):
        rows = f"{reading['rows']:,} rows"
        yield f"time to check a table of {rows}, against `pandas.read_csv`", _ratio(reading["seconds"], "pandas")
        yield f"peak memory for a table of {rows}, against its numbers", reading["memory"]


def _large(large: dict) -> Iterator[list[str]]:
    for ages, race in large["leslie"].items():
        ours, theirs = race["sets_per_second"].values()
        yield [f"Leslie, {ages} ages", f"{ours:,.0f}", f"{theirs:,.0f}", f"{ours / theirs:.3g}x"]
    for name, run in large["others"].items():
        yield [name, f"{run['sets_per_second']:,.0f}", "", ""]


def _chance(chance: dict) -> Iterator[list[str]]:
    for name, race in chance.items():
        rates, risks = race["steps_per_second"], (f"{risk:.3f}" for risk in race["risks"][::2])
        yield [
            name,
            *(f"{rate / 1e6:,.0f}" for rate in rates.values()),
            f"{_ratio(rates, 'scalar Numba'):.3g}x",
            *risks,
        ]


def _fitting(fitting: dict) -> Iterator[list[str]]:
    for name, race in fitting.items():
        *ours, theirs = race["sets_per_second"].values()
        cells = (f"{rate / 1e6:.2f} ({rate / theirs:.3g}x)" for rate in ours)
        yield [name, *cells, f"{theirs / 1e6:.2f}", f"{race['accepted']:.2%}", f"{race['bytes_a_set']:.2f}"]


def _corpus(corpus: dict) -> Iterator[list[str]]:
    for name, race in corpus.items():
        rates = race["sets_per_second"]
        agreement = f"{race['agreement']:.1%}" if race["compared"] else ""
        ratio = f"{_ratio(rates, 'scalar Numba'):.3g}x"
        yield [name, *(f"{rate:,.0f}" for rate in rates.values()), ratio, f"{race['compared']:.0%}", agreement]


def _costs(corpus: dict) -> Iterator[list[str]]:
    for outcome in (each.name.lower() for each in Outcome):
        if costs := [race["outcomes"][outcome] for race in corpus.values() if outcome in race["outcomes"]]:
            columns = ([cost[key] for cost in costs] for key in ("microseconds", "steps"))
            figures = (pick(column) for column in columns for pick in (statistics.median, max))
            yield [f"`{outcome}`", str(len(costs)), *(f"{each:,.{int(each < 10)}f}" for each in figures)]


def _sharing(sharing: dict) -> Iterator[list[str]]:
    for sweep, run in sharing.items():
        ranges = (projected(run["share"], cores) for cores in LARGE_NODES)
        spans = (" to ".join(dict.fromkeys(f"{end:.0f}" for end in ends)) + "x" for ends in ranges)
        busy = f"{1000 * run['seconds_a_chunk']:.2f} ms", f"{run['share']:.2%}"
        yield [sweep, f"{run['sets']:,}", str(run["chunks"]), *busy, *spans]


def _steps(title: str, steps: dict) -> str:
    def cell(rates: dict, name: str) -> str:
        if name not in rates:
            return "skipped"
        return f"{rates[name] / 1e6:,.0f}" + f" ({_ratio(rates, name):.3g}x)" * (name != "mapsweep")

    rows = ([work, *(cell(race["steps_per_second"], name) for name in CONTENDERS)] for work, race in steps.items())
    return _table(f"{title}: million steps a second (and mapsweep's ratio)", ["model", *CONTENDERS], rows)


def _fates(fates: dict) -> Iterator[list[str]]:
    for work, race in fates.items():
        rates = race.get("sets_per_second", {})
        yield from ([work, "", rival, "skipped", "", ""] for rival in race.get("skipped", ()))
        for rival in [name for name in rates if name != "mapsweep"] if "mapsweep" in rates else ():
            figures = (f"{rates[rival]:,.0f}", f"{_ratio(rates, rival):.3g}x", f"{race['agreement']:.1%}")
            yield [work, f"{rates['mapsweep']:,.0f}", rival, *figures]


def _processes(results: dict) -> Iterator[list[str]]:
    def row(label: str, sets: int, seconds: float, peak: float | None = None) -> list[str]:
        return [label, f"{sets:,}", f"{seconds:.2f}", f"{sets / seconds:,.0f}", f"{peak:.0f}" if peak else ""]

    if table := results.get("table"):
        yield row("the table, all cores", table["sets"], table["seconds"]["mapsweep"])
        yield row("the scalar loop, all cores", table["sets"], table["seconds"]["scalar Numba"])
    if scale := results.get("scale"):
        for run in scale["small"], scale["large"]:
            yield row("the table, two cores", run["sets"], run["seconds"], run["peak_mib"])
    if large := results.get("large"):
        yield row("a model of 100 states, cold", 100, large["first run"])
    if startup := results.get("startup"):
        yield from (row(f"a user's model, {state}", 1000, startup["seconds"][state]) for state in ("warm", "cold"))
        yield ["importing numba, xarray, zarr and dask.array", "", f"{startup['seconds']['imports']:.2f}", "", ""]


def _cores(runs: list[dict]) -> Iterator[list[str]]:
    one_core = runs[0]["long"]["seconds"]
    for run in runs:
        count, long = run["count"], run["long"]
        gains = (f"{count * one_core / seconds:.1f}x" for seconds in (long["seconds"], run["separate_seconds"]))
        yield [str(count), f"{long['sets'] / long['seconds']:,.0f}", *gains, f"{run['short']['seconds']:.1f}"]


def _summaries(summaries: dict) -> Iterator[list[str]]:
    for label in summaries["draws"]:
        costs = [summaries[kind][label] for kind in ("draws", "draws on a grid")]
        peaks = (" and ".join(f"{mib:.0f}" for mib in cost["peak_mib_of_half_and_whole"]) for cost in costs)
        yield [f"`{label}`", *(f"{cost['cpu_seconds']:.2f}" for cost in costs), *peaks]


def _proofs(groups: dict) -> Iterator[list[str]]:
    for models in groups.values():
        for name, figures in models.items():
            counts, stable = figures["stable"], sum(figures["stable"].values())
            shares = counts["proved"], counts["refuted"], counts["doubted"] + counts["open"]
            yield [
                name,
                f"{stable:,}",
                *(f"{each / stable:.1%}" for each in shares),
                f"{figures['sets_per_second']:,.0f}",
            ]


def tables(results: dict) -> str:
    machine = results["machine"]
    versions = ", ".join(f"{name} {version}" for name, version in machine["versions"].items() if version)
    vectors = "with" if machine["avx512"] else "without"
    forced = ", and with AVX2 forced throughout" if machine.get("avx2_forced") else ""
    parts = [
        f"Measured on {machine['cores']} cores of a `{machine['cpu']}` CPU {vectors} AVX-512{forced},\n"
        f"with Python {machine['python']}, {versions}."
    ]
    if ratios := [(work, f"{ratio:.3g}x") for work, ratio in _ratios(results)]:
        parts.append(_table("Ratios", ["work", "measured"], ratios))
    if corpus := results.get("corpus"):
        header = ["map", "mapsweep", "scalar Numba", "ratio", "sets compared", "agreement"]
        parts.append(_table("Surveys of published maps, one core: sets a second", header, _corpus(corpus)))
        header = ["outcome", "maps", "microseconds, median map", "greatest", "steps, median map", "greatest"]
        parts.append(_table("The cost of a set by outcome, one core", header, _costs(corpus)))
    for section, title in (("steps", "The bare step, one core"), ("steps-avx2", "The same with AVX2 forced")):
        parts += [_steps(title, results[section])] if section in results else []
    if "fates" in results:
        header = ["work", "mapsweep", "rival", "its rate", "ratio", "agreement"]
        parts.append(_table("Verdicts and analyses, one core: sets a second", header, _fates(results["fates"])))
    if "large" in results:
        header = ["model", "mapsweep", "scalar Numba and LAPACK", "ratio"]
        parts.append(_table("Large models, one core: sets a second", header, _large(results["large"])))
    if "chance" in results:
        header = ["model", "mapsweep, one set", "sets of 32 paths", "scalar Numba", "ratio", "risk", "the rival's"]
        parts.append(_table("Random paths, one core: million steps a second", header, _chance(results["chance"])))
    if "fitting" in results:
        header = ["model", "`mapsweep.run`", "the command", "scalar Numba", "accepted", "bytes stored a set"]
        title = "Screening by likelihood, one core: million sets a second (and the ratio)"
        parts.append(_table(title, header, _fitting(results["fitting"])))
    if summaries := results.get("summaries"):
        header = ["options", "CPU seconds", "on a grid", "MiB at half and full size", "on a grid"]
        parts.append(_table(f"`summary` of {summaries['sets']:,} stored sets", header, _summaries(summaries)))
    if driving := results.get("driving"):
        gains = driving["times_fewer_sets"]
        rows = ([region, f"{gain['median']:,.0f}", f"{gain['least']:,.0f}"] for region, gain in gains.items())
        title = "Importance sampling at a probability of 1e-4: times fewer sets"
        parts.append(_table(title, ["region", "median", "least"], rows))
        parts.append(f"An evaluator's call for 64 sets of a short fit takes {driving['milliseconds_a_call']:.2f} ms.")
    if "proofs" in results:
        header = ["model", "stable sets", "proved", "refuted", "doubted or open", "sets a second"]
        parts.append(_table("Proofs on one core", header, _proofs(results["proofs"])))
    if processes := list(_processes(results)):
        parts.append(_table("Whole runs", ["run", "sets", "seconds", "sets a second", "peak MiB"], processes))
    if "scale" in results:
        header = ["cores", "sets a second", "speed-up", "of separate commands", "seconds for the shipped table"]
        parts.append(_table("The table on more cores", header, _cores(results["scale"]["cores"])))
    if "table" in results:
        spent = results["table"]["breakdown"]
        rows = ([part, f"{time:.2f}", f"{time / sum(spent.values()):.0%}"] for part, time in spent.items())
        parts.append(_table("Where the table's time goes, on one worker", ["part", "seconds", "share"], rows))
    if results.get("sharing"):
        header = ["sweep", "sets", "chunks", "first process, for a chunk", "of the workers' time"]
        header += [f"projection for {cores} cores" for cores in LARGE_NODES]
        parts.append(_table("The serial share", header, _sharing(results["sharing"])))
    if "accuracy" in results:
        header = ["column", "sets", "differ", "undecided", "worst equilibrium error", "worst multiplier error"]
        formats = {
            "sets": ",",
            "differ": ".3%",
            "undecided": ".3%",
            "equilibrium_error": ".0e",
            "multiplier_error": ".0e",
        }
        rows = (
            [case, *(format(found[key], spec) for key, spec in formats.items())]
            for case, found in results["accuracy"].items()
        )
        parts.append(_table("Accuracy", header, rows))
    if "published" in results:
        rows = (
            [name, f"{found['sets']:,}", *(f"{found[kind]:.2%}" if found[kind] else "0" for kind in KINDS)]
            for name, found in results["published"].items()
        )
        parts.append(_table("Published maps", ["map", "sets", *KINDS], rows))
    return "\n\n".join(parts)


def rewrite(results: dict) -> None:
    path = ROOT / "docs" / "speed.md"
    before, _, rest = path.read_text().partition(BEGIN)
    path.write_text(f"{before}{BEGIN}\n{tables(results)}\n{END}{rest.partition(END)[2]}")
    _chart(results["steps"]).savefig(ROOT / "docs" / "images" / "speed.png", dpi=110)


def _chart(steps: dict):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 2.4), layout="constrained")
    for axes, (work, race) in zip(figure.subplots(1, len(steps), sharey=True), steps.items(), strict=True):
        rates = [race["steps_per_second"].get(name, 0) / 1e6 for name in CONTENDERS]
        axes.bar_label(axes.barh(CONTENDERS, rates, color=["#0072B2", *["#BBBBBB"] * 4]), fmt="{:,.0f}", padding=2)
        axes.set_title(work, fontsize=10, loc="left")
        axes.set(xticks=[], xlim=(0, 1.35 * max(rates)), ylim=(len(rates) - 0.5, -0.5))
        axes.tick_params(left=False)
        axes.spines[["top", "right", "bottom"]].set_visible(False)
    figure.supxlabel("million steps a second, one core", fontsize=10)
    return figure
