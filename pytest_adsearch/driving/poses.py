"""The driving signals for a simulator of one's own, which needs to supply only poses."""

import numpy as np
from numpy.typing import ArrayLike

from pytest_adsearch.driving.world import World
from pytest_adsearch.errors import InputError
from pytest_adsearch.signals.trace import Trace


def trace_from_poses(world: World, poses: ArrayLike) -> Trace:
    """Return the trace of a drive through `world`, with every driving signal, units and a scene.

    `poses[sample][body]` is x, y, heading, vx and vy of a box's centre. Samples are `world.dt` apart, and the bodies
    are the ego car and then `world.actors`. The trace ends where `world` says that a drive ends.
    """
    # Imported here, so that describing a world does not load numba.
    from pytest_adsearch.driving.arrays import build_arrays
    from pytest_adsearch.driving.observing import observe
    from pytest_adsearch.driving.stepping import compile_on_arrays
    from pytest_adsearch.driving.tracing import layout, make_trace, table

    bodies = 1 + len(world.actors)
    wanted = f"Give x, y, heading, vx and vy of {bodies} bodies at each sample, in the shape (samples, {bodies}, 5)."
    try:
        samples = np.asarray(poses, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"The poses are not a regular array of numbers. {wanted}") from None
    if samples.shape[1:] != (bodies, 5) or not len(samples):
        raise InputError(f"The poses have the shape {samples.shape}. {wanted}")
    if not np.isfinite(samples).all():
        sample, body, _ = np.argwhere(~np.isfinite(samples))[0]
        raise InputError(f"The pose of body {body} at sample {sample} is not finite: {samples[sample, body].tolist()}.")
    arrays = build_arrays(world)
    for sample in samples:
        arrays.bodies.view("f8").reshape(bodies, -1)[:, :5] = sample
        compile_on_arrays(observe)(arrays)
        if arrays.setup["done"].item():
            break
    count = int(arrays.setup["samples"].item())
    names = layout(tuple(actor.name for actor in world.actors), world.light is not None, ())
    return make_trace(world, table(arrays, arrays.recorded_log[:count], 0, count), names)
