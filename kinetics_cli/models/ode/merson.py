"""The Kutta-Merson method, as Barnes used it (FEBS Letters 2, S63, 1969): the setting up of its kernel."""

import numpy as np

from kinetics_cli.core.lanes import Array
from kinetics_cli.kernels.arguments import SIMD_WIDTH, IntegratorSettings, MersonBatch
from kinetics_cli.kernels.calling import call_kernel, pack_record
from kinetics_cli.models.ode.breakpoints import TimeSpan
from kinetics_cli.models.ode.system import OdeSystem, OdeTrajectory


def integrate(
    system: OdeSystem, slots: Array, state: Array, span: TimeSpan, times: Array, accuracy: float
) -> OdeTrajectory:
    """Do what `radau.integrate` does, but with no sensitivities. A step ends on each time and on each breakpoint."""
    start, end = span
    amounts = state[..., 0]
    species = amounts.shape[1]
    peak_share, floor = system.error_scale(amounts, accuracy)
    breakpoints = system.breakpoints(slots, span, accuracy)
    if system.is_time_dependent:
        supply = system.estimate_supply(slots, amounts, span, breakpoints)
        floor = np.where(floor > 0, floor, peak_share * supply)
    later_times = np.where(times > start[:, None], times, np.inf)
    stops = np.sort(np.column_stack([later_times, breakpoints.before, end]), axis=1)

    trajectory = OdeTrajectory.constant(state, start, times)
    trajectory.failed[:] = breakpoints.unresolved & (end > start)
    problems = MersonBatch(
        slots=slots[..., 0].copy(),
        end=end.copy(),
        error_floor=floor[:, 0].copy(),
        stops=stops,
        at_stops=np.zeros((*stops.shape, species)),
        state=amounts.copy(),
        time=trajectory.reached,
        failed=trajectory.failed,
        stages=np.zeros((species, SIMD_WIDTH)),
    )
    workspace = system.kernel_input.new_workspace()
    workspace.record.settings[0] = IntegratorSettings(accuracy, peak_share)
    call_kernel("march", system.kernel_input.tape, system.kernel_input.rates, pack_record(problems), workspace)

    trajectory.final[..., 0] = problems.state
    for lane, wanted in enumerate(times):
        is_later = np.isfinite(wanted) & (wanted > start[lane])
        stop = np.searchsorted(stops[lane], wanted[is_later])
        trajectory.values[lane, is_later, :, 0] = problems.at_stops[lane, stop]
    return trajectory
