"""Capacity answers against closed forms, simulation, replayed traces and BuTools."""

import contextlib
import io
import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import load_trace, print_table, timed, trace_path
from streamfit.capacity import traffic
from streamfit.capacity.answer import answer
from streamfit.capacity.exact import EXPONENTIAL, ExactQueue
from streamfit.capacity.question import Question
from streamfit.capacity.simulator import SimulatedQueue
from streamfit.cli.main import main as streamfit
from streamfit.fitting.acf.whole import fit_acf
from streamfit.fitting.hyper_erlang.fit import fit_hyper_erlang
from streamfit.loading import load
from streamfit.models.bursts import Bursts
from streamfit.models.document import Models
from streamfit.models.hyper_erlang import HyperErlang
from streamfit.models.map import MAP
from streamfit.models.marginal import Marginal
from streamfit.types import Document, Floats

BELLCORE = "bellcore-gaps.txt.gz"
TRACES = {
    BELLCORE: ["--kind", "gap"],
    "azure-llm-requests.csv": ["--kind", "time"],
    "epa-access.log.gz": [],
    "web-headers.pcap.gz": [],
}
RATE_TRACES = ("ec2-network-in.csv", "elb-requests.csv", "taxi-demand.csv")
QUEUES = [(0.5, 20), (0.5, 100), (0.8, 20), (0.8, 100)]
Rows = Iterator[list[object]]


def command(*words: object) -> Document:
    """What a streamfit command writes, as JSON."""
    output = io.StringIO()
    with contextlib.redirect_stdout(output), contextlib.redirect_stderr(io.StringIO()) as errors:
        if streamfit([*map(str, words), "--json"]) != 0:
            raise RuntimeError(errors.getvalue())
    return dict(json.loads(output.getvalue().splitlines()[0]))


def closed_forms() -> Rows:
    for servers, buffer in [(1, 20), (1, 10_000), (8, 100), (100, 1000)]:
        errors = []
        for utilisation in (0.1, 0.8, 1.0, 1.5, 100.0):
            serving = np.minimum(np.arange(1, buffer + 1), servers)
            steps = np.log(np.longdouble(utilisation) * servers / serving)
            logs = np.concatenate([[0], np.cumsum(steps)])
            shares = np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()
            queue = ExactQueue(EXPONENTIAL, EXPONENTIAL, servers, buffer)
            solved = queue.solve(1 / utilisation / servers).distribution
            normal = shares > 1e-290
            errors.append(np.abs(solved[normal] / shares[normal] - 1).max())
        yield [f"M/M/{servers}/{buffer}", f"{max(errors):.1e}"]


def ten_state_map() -> MAP:
    transitions = 0.8 * np.eye(5) + 0.2 * np.random.default_rng(0).dirichlet(np.ones(5), 5)
    rates = np.array([0.3, 4.0, 2.0, 9.0, 3.0])
    return MAP(transitions[0], np.array([1, 1, 2, 2, 4]), rates, transitions)


def against_simulation() -> Rows:
    arrivals, rng = ten_state_map(), np.random.default_rng(0)
    runs = np.split(arrivals.rvs(10_000_000, rng), 20)
    slow = HyperErlang(np.array([0.9, 0.1]), np.array([3, 2]), np.array([6.0, 0.4]))
    for name, service, servers in [
        ("M/1", EXPONENTIAL, 1),
        ("M/4", EXPONENTIAL, 4),
        ("PH/1", slow, 1),
    ]:
        rate = 1 / (0.8 * servers * arrivals.mean())
        exact = ExactQueue(arrivals, service, servers, 30).solve(rate, detail=True)
        simulated = SimulatedQueue(runs, service, servers, 30, rng).solve(rate, detail=True)
        keys = ("loss", "mean_queue", "p99_wait")
        pairs = [f"{getattr(exact, key):.4g} / {getattr(simulated, key):.4g}" for key in keys]
        yield [f"MAP/{name}/30", *pairs]


def solver_time() -> Rows:
    queue = ExactQueue(ten_state_map(), EXPONENTIAL, 1, 10_000)
    for utilisation in (0.8, 1.0, 2.0):
        rate = queue.saturation / utilisation
        seconds, _ = timed(lambda rate=rate: queue.solve(rate, detail=True))
        yield [f"{utilisation:.0%}", f"{seconds:.3f}"]


def paper_queues() -> Rows:
    """Section 5.3 of Thümmler, Buchholz and Telek. Their Pareto-II is an inverse gamma."""
    rng = np.random.default_rng(0)
    weibull, pareto = rng.weibull(5, 1_000_000), 2 / rng.gamma(1.5, size=1_000_000)
    buffers = (5, 20, 100)
    for name, gaps in [("Weibull(1, 5)", weibull), ("Pareto-II(1.5, 2)", pareto)]:
        gaps = gaps / gaps.mean()
        replays = (SimulatedQueue([gaps] * 8, EXPONENTIAL, 1, k, rng, replay=True) for k in buffers)
        replayed = np.array([replay.solve(1.25).mean_queue for replay in replays])
        fits = {f"{phases} states": fit_hyper_erlang(gaps, phases) for phases in (10, 20)}
        if gaps.var() > 1:  # ten states cannot have the Weibull's small variance
            fits["10 states, moments matched"] = fit_hyper_erlang(gaps, 10, match_moments=True)
        means = {
            label: [ExactQueue(fit, EXPONENTIAL, 1, k).solve(1.25).mean_queue for k in buffers]
            for label, fit in fits.items()
        }
        models = Models(
            hyper_erlang=fits["10 states"],
            acf=fit_acf(gaps),
            marginal=Marginal.from_samples(gaps),
            bursts=Bursts.from_series(gaps),
        )
        means["recommended"] = [answer(models, Question(k, 1.25))["mean_queue"] for k in buffers]
        for label, mean in means.items():
            yield [name, label, *(f"{error:+.1%}" for error in mean / replayed - 1)]


def against_replay(documents: dict[Path, Path]) -> Rows:
    for trace, document in documents.items():
        mean = load(document).summary["mean"]
        for utilisation, buffer in QUEUES:
            queue = ["--service-rate", 1 / mean / utilisation, "--buffer", buffer]
            result = command("capacity", document, *queue, "--trace", trace, *TRACES[trace.name])
            markov = result["by_model"]["map"]
            yield [
                trace.name,
                f"{utilisation:.0%}",
                buffer,
                *compared(result),
                f"{markov['loss']:.2g}",
            ]


def fluid_against_replay(documents: dict[Path, Path]) -> Rows:
    for trace, document in documents.items():
        mean = load(document).summary["mean"]
        for utilisation, intervals in [(0.5, 1), (0.8, 1), (0.8, 10)]:
            queue = ["--service-rate", mean / utilisation, "--buffer", mean * intervals]
            result = command("capacity", document, *queue, "--trace", trace)
            yield [trace.name, f"{utilisation:.0%}", intervals, *compared(result)]


def compared(result: Document) -> list[str]:
    replay = result["replay"]
    ratio = f"{result['loss'] / replay['loss']:.2f}" if replay["loss"] > 0.01 else "-"
    error = (
        f"{result['mean_queue'] / replay['mean_queue'] - 1:+.1%}" if replay["mean_queue"] else "-"
    )
    return [f"{replay['loss']:.3g}", ratio, f"{replay['mean_queue']:.3g}", error]


def answer_time(document: Path) -> Rows:
    models = load(document)
    rate = 1.25 / models.summary["mean"]
    for name, question, effort in [
        ("loss, K = 100", Question(100, rate), "full"),
        ("loss, K = 10,000", Question(10_000, rate), "full"),
        ("target loss 0.001, K = 100", Question(100, target_loss=0.001), "full"),
        ("configured queue, K = 100", Question(100, rate), "quick"),
    ]:
        seconds, _ = timed(lambda q=question, e=effort: answer(models, q, effort=e))
        yield [name, f"{seconds:.3f}"]


def correlation(values: Floats) -> Floats:
    centred = values - values.mean()
    power = np.abs(np.fft.rfft(centred, 2 * len(values))) ** 2
    return np.fft.irfft(power)[1:1001] / (centred @ centred)


def synthetic_traffic(document: Path, gaps: Floats) -> Rows:
    models, wanted = load(document), correlation(gaps)
    for name in ("long_memory", "switching", "map"):
        means, distances = [], []
        for seed in range(3):
            pieces = traffic.values(models, name, len(gaps), np.random.default_rng(seed))
            values = np.concatenate(list(pieces))
            means.append(abs(values.mean() / gaps.mean() - 1))
            distances.append(np.sqrt(np.mean((correlation(values) - wanted) ** 2)))
        yield [name, f"{max(means):.2%}", f"{max(distances):.4f}"]


def butools_moments(document: Path) -> Rows:
    try:
        from line_solver.lib.thirdparty.butools.map import check as map_check
        from line_solver.lib.thirdparty.butools.map.basemap import MarginalMomentsFromMAP
        from line_solver.lib.thirdparty.butools.ph import check as ph_check
        from line_solver.lib.thirdparty.butools.ph.baseph import MomentsFromPH
    except ImportError:
        print("skipped: BuTools is in line-solver; install streamfit[bench]")
        return
    from scipy.io import loadmat

    readers = {"json": lambda path: json.loads(path.read_text()), "npz": np.load, "mat": loadmat}
    for name, keys, check, moments in [
        ("hyper_erlang", ("alpha", "T"), ph_check.CheckPHRepresentation, MomentsFromPH),
        ("map", ("D0", "D1"), map_check.CheckMAPRepresentation, MarginalMomentsFromMAP),
    ]:
        ours = [load(document).require(name).moment(order) for order in (1, 2, 3)]
        for form, read in readers.items():
            path = document.with_name(f"{name}.{form}")
            streamfit(["export", str(document), "--model", name, "--output", str(path)])
            matrices = [np.matrix(read(path)[key]) for key in keys]
            error = np.abs(np.divide(moments(*matrices, 3), ours) - 1).max()
            yield [name, form, "yes" if check(*matrices) else "no", f"{error:.1e}"]


def fitted(traces: dict[str, list[str]], folder: str) -> dict[Path, Path]:
    """The document that `streamfit fit` writes for each trace that is present."""
    documents = {}
    for name, flags in traces.items():
        if path := trace_path(name):
            documents[path] = Path(folder, f"{name}.json")
            documents[path].write_text(json.dumps(command("fit", path, *flags)))
    return documents


def main() -> None:
    title = "Largest relative error of any state's probability, at loads from 0.1 to 100"
    print_table(title, ["Queue", "Error"], closed_forms())
    title = "Exact / simulated, with 1e7 arrivals at 80% load"
    print_table(title, ["Queue", "Loss", "Mean in system", "p99 wait"], against_simulation())
    print_table("A 10-state MAP with K = 10,000", ["Load", "Seconds"], solver_time())
    title = "Hyper-Erlang mean queue against replay, 80% load"
    print_table(title, ["Gaps", "Model", "K = 5", "K = 20", "K = 100"], paper_queues())
    versus = ["Replay's loss", "Ours / replay", "Replay's mean", "Our error"]
    with tempfile.TemporaryDirectory() as folder:
        documents = fitted(TRACES, folder)
        header = ["Trace", "Load", "K", *versus, "MAP's loss"]
        print_table("The recommended model against replay", header, against_replay(documents))
        rates = fitted({name: ["--kind", "rate"] for name in RATE_TRACES}, folder)
        header = ["Trace", "Load", "Buffer in mean intervals", *versus]
        print_table("The fluid queue against replay", header, fluid_against_replay(rates))
        if (gaps := load_trace(BELLCORE)) is None:
            return
        bellcore = Path(folder, f"{BELLCORE}.json")
        title = "Synthetic Bellcore: the worst of 3 seeds"
        header = ["Model", "Error of the mean", "Autocorrelation RMSE, lags 1 to 1000"]
        print_table(title, header, synthetic_traffic(bellcore, gaps))
        print_table("One answer about Bellcore", ["Question", "Seconds"], answer_time(bellcore))
        header = ["Model", "Format", "Accepted", "Error of three moments"]
        print_table("Bellcore's exports in BuTools", header, butools_moments(bellcore))


if __name__ == "__main__":
    main()
