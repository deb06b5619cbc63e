"""Runs nutpie's No-U-Turn sampler on a posterior."""

import itertools
import warnings
from typing import Any, NamedTuple

import numpy as np

from hhlib.inference.loading_arviz import load_arviz
from hhlib.inference.posterior import Posterior
from hhlib.support.compute import Progress, progress_meter

# nutpie calls the gradient through Python. With fewer multiplications than this, threads spend
# longer passing the interpreter's lock about than they save.
_WORTH_THREADS = 10_000


class Chains(NamedTuple):
    theta: np.ndarray  # [chain, draw, parameter]
    diverging: np.ndarray  # [chain, draw]
    points: np.ndarray  # [chain, draw, coordinate]


def sample(
    posterior: Posterior,
    *,
    seed: int,
    draws: int,
    warmup: int,
    chains: int,
    cores: int,
    progress: Progress,
    target_accept: float = 0.85,
    depth: int = 10,
) -> Chains:
    """Each chain has its own random stream, so the number of cores changes no draw."""
    # nutpie imports ArviZ, and takes no care over it.
    load_arviz()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import nutpie
        from nutpie.compiled_pyfunc import from_pyfunc

    posterior.centre_on_mode()
    width = len(posterior.centre)
    taken = itertools.count(1)
    done = [0]

    def record(point: np.ndarray) -> dict[str, np.ndarray]:
        done[0] = next(taken)
        return {"point": point.copy()}

    def start(seed: int) -> np.ndarray:
        # Wider than the posterior, so that R-hat can tell if chains fail to meet.
        return np.random.default_rng(seed).uniform(-2, 2, width)

    model = from_pyfunc(
        width,
        lambda: posterior.__call__,
        lambda *_: record,
        [np.dtype("float64")],
        [(width,)],
        ["point"],
        make_initial_point_fn=start,
    )
    sampler = nutpie.sample(
        model,
        draws=draws,
        tune=warmup,
        chains=chains,
        cores=cores if posterior.likelihood.steps > _WORTH_THREADS else 1,
        seed=int(np.random.SeedSequence(seed).generate_state(1)[0]) + 1,
        target_accept=target_accept,
        maxdepth=depth,
        progress_bar=False,
        return_raw_trace=True,
        blocking=False,
    )
    with progress_meter(progress, chains * (warmup + draws), "Sampling") as show:
        trace = _wait(sampler, lambda: show(done[0]))
    points, diverging = _read(trace, draws)
    theta = posterior.theta(points.reshape(-1, width))
    return Chains(theta.reshape(chains, draws, -1), diverging, points)


def _wait(sampler: Any, tick: Any) -> Any:
    """nutpie's own blocking call swallows Ctrl-C, and returns a part of the chains."""
    try:
        while True:
            try:
                trace = sampler.wait(timeout=0.1)
            except TimeoutError:
                tick()
            else:
                tick()
                return trace
    except BaseException:
        sampler.cancel()
        raise


def _read(trace: Any, draws: int) -> tuple[np.ndarray, np.ndarray]:
    import pyarrow as pa

    values, statistics = ([pa.record_batch(b) for b in part] for part in trace.get_arrow_trace())
    points = [b["point"].flatten().to_numpy().reshape(len(b), -1)[-draws:] for b in values]
    diverging = [b["diverging"].to_numpy(zero_copy_only=False)[-draws:] for b in statistics]
    return np.array(points), np.array(diverging)
