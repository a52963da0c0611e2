"""A compiled kernel, whose arguments are found by the names in its own declaration."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any

from gpuanneal.backends.batch import Batch
from gpuanneal.backends.gpu.device import Device, DeviceArray
from gpuanneal.backends.gpu.source import Parameter, Variant, parameters_of


class Kernel:
    """A kernel variant, compiled for a device.

    It binds the `arguments` that it declares, and takes the rest at launch.

    CuPy checks neither the number nor the types of arguments. So each number is given its declared type here, and each
    array must be on the device and have that type.
    """

    def __init__(self, device: Device, variant: Variant, shared_bytes: int, arguments: Mapping[str, Any]) -> None:
        self._name = variant.kernel
        self._launch = device.launcher(variant, shared_bytes)
        self._open = dict(enumerate(parameters_of(variant.kernel)))  # The parameters that each launch must give.
        self._listed: list[Any] = [None] * len(self._open)
        self._bind(arguments)

    def with_arguments(self, arguments: Mapping[str, Any]) -> Kernel:
        """Return a copy with more `arguments` bound, which makes each launch quicker."""
        twin = copy.copy(self)
        twin._bind(arguments)  # noqa: SLF001
        return twin

    def _bind(self, arguments: Mapping[str, Any]) -> None:
        self._listed = self._listed.copy()
        for place, parameter in self._open.items():
            if parameter.name in arguments:
                self._listed[place] = self._typed(parameter, arguments)
        self._open = {place: unbound for place, unbound in self._open.items() if unbound.name not in arguments}

    def __call__(self, blocks: int, threads: int, **arguments: object) -> None:
        """Queue a launch. An empty one is refused, since CuPy would run one block of it, on rows that do not exist."""
        if blocks < 1 or threads < 1:
            raise ValueError(
                f"the kernel {self._name} needs at least one block of one thread, not {blocks} blocks of {threads}"
            )
        listed = self._listed.copy()
        for place, parameter in self._open.items():
            listed[place] = self._typed(parameter, arguments)
        self._launch(blocks, threads, listed)

    def _typed(self, parameter: Parameter, arguments: Mapping[str, Any]) -> Any:
        if parameter.name not in arguments:
            raise TypeError(f"the kernel {self._name} was given no {parameter.name}")
        value = arguments[parameter.name]
        if not parameter.is_array:
            return parameter.type(value)
        if value.dtype != parameter.type:
            raise TypeError(f"the kernel {self._name} takes {parameter.name} as {parameter.type}, not {value.dtype}")
        return value


def uploaded(device: Device, arrays: Any) -> dict[str, DeviceArray]:
    """Copy each array of a named tuple or dict to `device`, and return the copies by name."""
    named = arrays if isinstance(arrays, dict) else arrays._asdict()
    return {name: device.upload(array) for name, array in named.items()}


def timetable(batch: Batch, first: int, last: int, swapping: bool, measuring: bool) -> dict[str, int]:
    """Return the kernel arguments that say when a launch from step `first` to `last` changes β, swaps and measures.

    `kernels/timetable.cuh` reads them.
    """
    swap_every = batch.cycle.swap_every * swapping
    measure_every = batch.cycle.measure_every * measuring
    return {
        **{"first": first, "last": last, "stage": batch.stage_at(first)},
        **{"cycle": first // max(swap_every, 1) + 1, "swap_every": swap_every, "measure_every": measure_every},
        "next_measurement": (first // max(measure_every, 1) + 1) * measure_every,
    }


def plan_arguments(device: Device, batch: Batch) -> dict[str, Any]:
    """Return the kernel arguments for the random key, the β schedule, the replica indices and the shape of `batch`.

    They are keyed by the kernels' parameter names, and the arrays among them are uploaded to `device`.
    """
    plan = batch.plan._asdict()
    numbers = {name: plan.pop(name) for name in ("key0", "key1", "steps", "record_mask")}
    shape = {"width": batch.width, "stages": batch.plan.scaled_betas.shape[1], "set_size": batch.cycle.set_size}
    return numbers | shape | uploaded(device, plan)
