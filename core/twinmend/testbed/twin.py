"""A fleet of the reference twin: command, actuator, plant, two sensors, fusion and a KPI.

ARX surrogates, fitted to each twin's first 10 s, run free beside its physics. A residual is
surrogate minus physics. Faults alter the surrogates' outputs.
"""

import math
from typing import NamedTuple

import numpy as np

from twinmend.arrays import Floats, Indices
from twinmend.seeding import generator

DT = 0.02
STEPS = 1000  # of an episode
NOMINAL, SENSOR_NOISY, DYNAMICS_OFF, DRIFT = range(4)
RESIDUALS = ("actuator", "plant", "sensor_a", "sensor_b", "fusion", "kpi")
DRIFT_RATE = 0.0007  # a step

_FITTED_STEPS = 500


class Signals(NamedTuple):
    """Each is `[step, twin]`."""

    actuator: Floats
    position: Floats
    sensor_a: Floats
    sensor_b: Floats


def _low_pass(signal: Floats, tau: float, noise: Floats | None = None) -> Floats:
    keep, output = math.exp(-DT / tau), np.zeros_like(signal)
    for step in range(1, len(signal)):
        output[step] = keep * output[step - 1] + (1 - keep) * signal[step - 1]
        output[step] += 0 if noise is None else noise[step]
    return output


def _command(rng: np.random.Generator, twins: int) -> Floats:
    times = DT * np.arange(STEPS)[:, None]
    levels = rng.normal(0, 0.2, (8, twins)).cumsum(axis=0).repeat(STEPS // 8, axis=0)
    waves = 0.6 * np.sin(2 * np.pi * 0.25 * times) + 0.4 * np.sign(np.sin(2 * np.pi * 0.05 * times))
    command: Floats = waves + levels
    return command


def _physics(rng: np.random.Generator, command: Floats) -> tuple[Signals, Floats]:
    """Also return the velocity."""
    actuator = _low_pass(command, 0.15, rng.normal(0, 0.005, command.shape))
    position, velocity = np.zeros((2, *command.shape))
    jolts = rng.normal(0, 0.04, command.shape)
    for step in range(1, STEPS):
        force = actuator[step - 1] - 0.4 * velocity[step - 1] - 4 * position[step - 1]
        velocity[step] = velocity[step - 1] + DT * (force + jolts[step])
        position[step] = position[step - 1] + DT * velocity[step - 1]
    sensor_a = _low_pass(position, 0.08) + rng.normal(0, 0.03, command.shape)
    sensor_b = _low_pass(position, 0.25) + rng.normal(0.01, 0.02, command.shape)
    return Signals(actuator, position, sensor_a, sensor_b), velocity


def _surrogate(output: Floats, given: Floats, order: int, fed: Floats) -> Floats:
    """Fit ARX(order, order) from `given` to `output` by least squares, and run it free on `fed`."""
    lags = [
        s[order - lag : _FITTED_STEPS - lag] for s in (output, given) for lag in range(1, order + 1)
    ]
    regressors = np.stack(lags, axis=2).transpose(1, 0, 2)  # [twin, step, weight]
    weights = np.matvec(np.linalg.pinv(regressors), output[order:_FITTED_STEPS].T).T
    free = output.copy()
    for step in range(order, STEPS):
        past = np.concatenate([free[step - order : step][::-1], fed[step - order : step][::-1]])
        free[step] = (weights * past).sum(axis=0)
    return free


class ReferenceFleet:
    """One episode of some twins. Call `residuals` once for each step."""

    def __init__(self, twins: int, seed: int) -> None:
        self._rng = generator(seed, "reference twin")
        command = _command(self._rng, twins)
        real, self._velocity = _physics(self._rng, command)
        actuator = _surrogate(real.actuator, command, 1, command)
        position = _surrogate(real.position, real.actuator, 2, actuator)
        sensors = (_surrogate(sensor, real.position, 1, position) for sensor in real[2:])
        self._real, self._model = real, Signals(actuator, position, *sensors)
        self._last_position = position[0]
        self.step = 0

    def residuals(self, states: Indices, drift: Floats) -> Floats:
        """Return `[twin, residual]` for each twin's regime, and its bias if that is `DRIFT`."""
        real, model = (Signals(*(s[self.step] for s in side)) for side in (self._real, self._model))
        noise = self._rng.normal(size=(2, len(states))) * (states == SENSOR_NOISY)
        position = model.position * np.where(states == DYNAMICS_OFF, 0.8, 1.0)
        velocity = (position - self._last_position) / DT
        plant = position - real.position
        sensor_a = model.sensor_a + 0.06 * noise[0] + drift * (states == DRIFT) - real.sensor_a
        sensor_b = model.sensor_b + 0.05 * noise[1] - real.sensor_b
        kpi = plant + 0.2 * (velocity - self._velocity[self.step])
        self._last_position, self.step = position, self.step + 1
        fusion = 0.6 * sensor_a + 0.4 * sensor_b
        return np.column_stack(
            [model.actuator - real.actuator, plant, sensor_a, sensor_b, fusion, kpi]
        )
