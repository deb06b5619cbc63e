"""Runs nutpie's No-U-Turn sampler on a posterior."""

import dataclasses
import warnings
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from hhlib.inference.diagnostics import load_arviz
from hhlib.inference.posterior import Posterior, recorder
from hhlib.support.progress import Progress, progress_meter

#: Even an easy posterior takes this many. A harder one is found out by its pace.
_GRADIENTS_A_DRAW = 4


class Chains(NamedTuple):
    theta: np.ndarray  # [chain, draw, parameter]
    diverging: np.ndarray  # [chain, draw]
    points: np.ndarray  # [chain, draw, coordinate]
    slopes: np.ndarray  # the gradient of the log density at each point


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

    # Through Python, threads would spend longer passing its lock about than they save.
    threads = min(cores, chains) if posterior.likelihood.arrays else 1
    width = len(posterior.centre)
    steps = chains * (warmup + draws)
    with progress_meter(progress, steps, "Sampling", posterior.likelihood.why_slow()) as show:
        show.expect(steps * _GRADIENTS_A_DRAW * posterior.seconds_a_gradient() / threads)
        # The rounding of the mode, and so each draw, would depend on the number of threads.
        with threadpool_limits(1, user_api="blas"):
            posterior.centre_on_mode()
        taken = posterior.frame.draws_taken
        taken[0] = 0
        sampler = nutpie.sample(
            _model(posterior),
            draws=draws,
            tune=warmup,
            chains=chains,
            cores=threads,
            seed=int(np.random.SeedSequence(seed).generate_state(1)[0]) + 1,
            target_accept=target_accept,
            maxdepth=depth,
            store_gradient=True,
            progress_bar=False,
            return_raw_trace=True,
            blocking=False,
        )
        try:
            trace = _wait(sampler, lambda: show(min(int(taken[0]), steps)))
        finally:
            if posterior.failure:
                raise posterior.failure
        show(steps)
    points, slopes, diverging = _read(trace, draws)
    theta = posterior.theta(points.reshape(-1, width))
    return Chains(theta.reshape(chains, draws, -1), diverging, points, slopes)


def _model(posterior: Posterior) -> Any:
    """nutpie takes C functions only in its class for PyMC models, whose other fields go unused."""
    from nutpie.compile_pymc import CompiledPyMCModel

    width = len(posterior.centre)

    def start(seed: int) -> np.ndarray:
        # Wider than the posterior, so that R-hat can tell if chains fail to meet.
        return np.random.default_rng(seed).uniform(-2, 2, width)

    fields: dict[str, Any] = {field.name: None for field in dataclasses.fields(CompiledPyMCModel)}
    fields |= {
        "compiled_logp_func": posterior.density,
        "compiled_expand_func": recorder(),
        "initial_point_func": start,
        "user_data": posterior.packed.row,
        # A chain that is cancelled may run on for a moment, so its model keeps the data alive.
        "logp_func": posterior,
        "n_expanded": width,
        "shape_info": (["point"], [slice(0, width)], [(width,)]),
        "_n_dim": width,
        "_shapes": {"point": (width,)},
    }
    return CompiledPyMCModel(**fields)


def _wait(sampler: Any, tick: Any) -> Any:
    """nutpie's own blocking call swallows Ctrl-C, and returns a part of the chains."""
    try:
        while True:
            try:
                return sampler.wait(timeout=0.1)
            except TimeoutError:
                tick()
    except BaseException:
        sampler.cancel()
        raise


def _read(trace: Any, draws: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The points, their gradients and the divergences, after the warm-up."""
    import pyarrow as pa

    def vectors(chains: list, name: str) -> np.ndarray:
        return np.array([c[name].flatten().to_numpy().reshape(len(c), -1)[-draws:] for c in chains])

    values, statistics = ([pa.record_batch(b) for b in part] for part in trace.get_arrow_trace())
    diverging = [b["diverging"].to_numpy(zero_copy_only=False)[-draws:] for b in statistics]
    return vectors(values, "point"), vectors(statistics, "gradient"), np.array(diverging)
