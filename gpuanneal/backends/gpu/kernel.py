"""A compiled kernel, whose arguments are found by the names in its own declaration."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from gpuanneal.backends.batch import Batch
from gpuanneal.backends.gpu.device import Device
from gpuanneal.backends.gpu.source import Parameter, Variant, parameters_of


class Kernel:
    """A variant on a device. It takes from `arguments` those that it declares, and the rest at each launch.

    CuPy checks neither the number nor the types of arguments. So each number is given its declared type here, and each
    array must be on the device and have that type.
    """

    def __init__(self, device: Device, variant: Variant, shared_bytes: int, arguments: Mapping[str, Any]) -> None:
        self._name = variant.kernel
        self._launch = device.launcher(variant, shared_bytes)
        self._parameters = parameters_of(variant.kernel)
        self._bound = {own.name: self._typed(own, arguments) for own in self._parameters if own.name in arguments}

    def __call__(self, blocks: int, threads: int, **arguments: Any) -> None:
        """Queue a launch."""
        bound = self._bound
        listed = [bound[own.name] if own.name in bound else self._typed(own, arguments) for own in self._parameters]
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


def uploaded(device: Device, arrays: Any) -> dict[str, Any]:
    """A copy on the device of each array in a named tuple or a dict, by its name."""
    named = arrays if isinstance(arrays, dict) else arrays._asdict()
    return {name: device.upload(array) for name, array in named.items()}


def timetable(batch: Batch, first: int, last: int, swapping: bool, measuring: bool) -> dict[str, int]:
    """The arguments in `kernels/timetable.cuh` that change from launch to launch."""
    swap_every = batch.cycle.swap_every * swapping
    measure_every = batch.cycle.measure_every * measuring
    return {
        **{"first": first, "last": last, "stage": batch.stage_at(first)},
        **{"cycle": first // max(swap_every, 1) + 1, "swap_every": swap_every, "measure_every": measure_every},
        "next_measurement": (first // max(measure_every, 1) + 1) * measure_every,
    }


def plan_arguments(device: Device, batch: Batch) -> dict[str, Any]:
    """A batch's `Plan` and shape, under the names that kernels give them."""
    plan = batch.plan._asdict()
    numbers = {name: plan.pop(name) for name in ("key0", "key1", "steps", "record_mask")}
    shape = {"width": batch.width, "stages": batch.plan.scaled_betas.shape[1], "set_size": batch.cycle.set_size}
    return numbers | shape | uploaded(device, plan)
