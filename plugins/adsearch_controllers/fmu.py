"""A co-simulation FMU (FMI 2 or 3) as the controller under test."""

import collections
import contextlib
import ctypes
import functools
import math
import multiprocessing.util
import os
import shutil
import tempfile
import threading
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from adsearch_controllers.fmu_ports import Port, Unit, fixed_step, port_of, unit_of
from pytest_adsearch import AdsearchError, InputError
from pytest_adsearch.driving import Command, Detection, EgoState, World
from pytest_adsearch.errors import MissingExtra, nearest

__all__ = ["FmuController", "FmuError"]

Feed: TypeAlias = str | float | Callable[[EgoState, list[Detection]], float]

_FATAL = 4
_LOADING = threading.Lock()  # FMPy changes the working directory while it loads a library.


class FmuError(AdsearchError):
    """A call into the FMU failed. The message ends with what the FMU last logged."""


class _Log(threading.local):
    def __init__(self) -> None:
        self.lines = collections.deque[str](maxlen=10)

    def listen(self, *arguments: Any) -> None:
        self.lines.append((arguments[-1] or b"").decode(errors="replace").strip())


_LOG = _Log()


class FmuController:
    """Each drive gets a new instance. At each step it is given its inputs, advanced by `world.dt`, and read.

    `inputs` maps each input port to a field of `EgoState`, a constant, or a function of `(ego, others)`. `outputs`
    maps output ports to "accel", "steer", or a name under which to record them. A port that is named like a field,
    "accel" or "steer" needs no entry. `parameters` are start values.

    Fields, "accel" and "steer" are converted to and from the units that the FMU declares, or that `units` gives for a
    port. Constants, functions and parameters are in the port's own unit.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        *,
        inputs: Mapping[str, Feed] | None = None,
        outputs: Mapping[str, str] | None = None,
        parameters: Mapping[str, float | str] | None = None,
        units: Mapping[str, str] | None = None,
    ) -> None:
        self.path = Path(path).resolve()
        self._units = dict(units or {})
        self._settings = {
            "inputs": dict(inputs or {}),
            "outputs": dict(outputs or {}),
            "parameters": parameters,
            "units": self._units,
        }
        try:
            stat = self.path.stat()
        except OSError as error:
            raise InputError(f"Cannot read the FMU {self.path}: {error.strerror}. Check the path.") from None
        self._folder, self._model = _unpack(self.path, stat.st_mtime_ns, stat.st_size)
        ports = self._variables("input", "output", "local", "parameter")
        for name, unit in self._units.items():
            if name not in ports:
                raise self._error(f"units= names the unknown port {name!r}. {nearest(name, ports)}")
            if not isinstance(unit, str):
                raise self._error(f"units= gives {name!r} the unit {unit!r}. Give text, such as 'km/h'.")
        self._inputs = self._wire_inputs(inputs or {})
        self._outputs = self._wire_outputs(outputs or {})
        commands = {"accel", "steer"} & self._outputs.keys()
        self._command_units = {name: self._unit(self._outputs[name], name) for name in sorted(commands)}
        self.signal_units = {name: port.unit for name, port in self._outputs.items() if name not in commands}
        self._parameters = [self._start_value(name, value) for name, value in (parameters or {}).items()]
        self._thread = threading.local()

    def __repr__(self) -> str:
        return f"FmuController({self.path.name!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        return functools.partial(FmuController, **self._settings), (self.path,)  # type: ignore[arg-type]

    def reset(self, world: World) -> None:
        self.close()

    def close(self) -> None:
        """Free the instance of the last drive. That also happens at the next drive, and when the process ends."""
        if instance := vars(self._thread).pop("instance", None):
            instance.free()

    def __call__(self, ego: EgoState, others: list[Detection]) -> Command:
        inputs = [(port, feed(ego, others)) for port, feed in self._inputs]
        for port, value in inputs:
            self._check_input(port, value, f" at {ego.time:g} s")
        instance = vars(self._thread).get("instance")
        if instance is None:
            self._check_step(ego.dt)
            instance = self._thread.instance = _Instance(self.path.name, self._folder, self._model)
            instance.initialise(ego.time, self._parameters, inputs)
        signals = instance.step(ego.time, ego.dt, inputs, self._outputs)
        for name, unit in self._command_units.items():
            signals[name] = unit.factor * signals[name] + unit.offset
        return Command(signals.pop("accel"), signals.pop("steer", None), signals)

    def _variables(self, *causalities: str) -> dict[str, Any]:
        return {each.name: each for each in self._model.modelVariables if each.causality in causalities}

    def _port(self, name: str, causality: str) -> Port:
        # Inner variables can be recorded too.
        variables = self._variables(causality, *(["local"] if causality == "output" else []))
        if name not in variables:
            raise self._error(f"it has no {causality} {name!r}. {nearest(name, variables)}")
        variable = variables[name]
        if variable.dimensions or variable.type in ("Binary", "Clock", *(["String"] if causality == "output" else [])):
            kind = "an array" if variable.dimensions else f"of the type {variable.type}"
            raise self._error(f"the {causality} {name!r} is {kind}. Only single numbers and booleans can be wired.")
        try:
            return port_of(variable, self._model.fmiVersion, self._units.get(name))
        except ValueError as error:
            raise self._error(f"the range of the {causality} {name!r} is unreadable: {error}. Export again.") from None

    def _wire_inputs(self, given: Mapping[str, Feed]) -> list[tuple[Port, Callable[..., Any]]]:
        wired: list[tuple[Port, Callable[..., Any]]] = []
        for name in dict.fromkeys([*given, *self._variables("input")]):
            port, feed = self._port(name, "input"), given.get(name, name)
            if isinstance(feed, str) and feed not in EgoState._fields:
                problem = f"is fed by the unknown field {feed!r}" if name in given else "is not fed"
                raise self._error(
                    f"the input {name!r} {problem}. In inputs=, give it a field, a constant or a function of "
                    f"(ego, others). {nearest(feed, EgoState._fields)}"
                )
            if callable(feed):
                wired.append((port, feed))
            elif isinstance(feed, str):
                wired.append((port, functools.partial(_field, feed, self._unit(port, feed))))
            else:
                self._check_input(port, feed, "")
                wired.append((port, functools.partial(_constant, feed)))
        return wired

    def _wire_outputs(self, given: Mapping[str, str]) -> dict[str, Port]:
        wired = {signal: self._port(name, "output") for name, signal in given.items()}
        if len(wired) < len(given):
            raise self._error(f"outputs={dict(given)!r} gives two ports the same signal. Rename one.")
        ports = self._variables("output")
        for name in {"accel", "steer"} & ports.keys() - given.keys() - wired.keys():
            wired[name] = self._port(name, "output")
        if "accel" not in wired:
            listed = ", ".join(ports) or "none"
            raise self._error(f"no output is the acceleration. Write outputs={{PORT: 'accel'}}; it has: {listed}.")
        return wired

    def _start_value(self, name: str, value: float | str) -> tuple[Port, Any]:
        port = self._port(name, "parameter")
        if port.takes(value) and port.cast(value) == value:
            return port, value
        raise self._error(f"the parameter {name!r} is {port.describe()}, and {value!r} is not. Change the value.")

    def _unit(self, port: Port, field: str) -> Unit:
        try:
            return unit_of(port, field, () if port.name in self._units else self._model.unitDefinitions)
        except InputError as error:
            raise self._error(str(error)) from None

    def _check_input(self, port: Port, value: Any, when: str) -> None:
        if not port.takes(value):
            raise self._error(
                f"the input {port.name!r} is {port.describe()}, and cannot take {value!r}{when}. In inputs=, give it "
                "a constant that fits, or a function of (ego, others) that limits the value."
            )

    def _check_step(self, dt: float) -> None:
        step = fixed_step(self._model)
        if step and not (round(dt / step) >= 1 and math.isclose(dt / step, round(dt / step), rel_tol=1e-6)):
            raise self._error(
                f"it advances in fixed steps of {step:g} s, and World.dt is {dt:g} s. "
                f"Make World.dt a multiple of that, such as {max(round(dt / step), 1) * step:g}."
            )

    def _error(self, problem: str) -> InputError:
        return InputError(f"{self.path.name}: {problem}")


class _Instance:
    def __init__(self, name: str, folder: str, model: Any) -> None:
        self._name, self._is_fmi2 = name, model.fmiVersion.startswith("2")
        self._status = status = [0]
        _LOG.lines.clear()
        try:
            self._fmu = _instantiate(folder, model)
        except Exception as error:
            raise self._error(f"cannot be instantiated: {error}") from None
        self.free = multiprocessing.util.Finalize(self, _free, (self._fmu, status), exitpriority=1)

    def initialise(self, time: float, parameters: list[tuple[Port, Any]], inputs: list[tuple[Port, Any]]) -> None:
        with self._calling("while initialising"):
            self._set(parameters)
            if self._is_fmi2:
                self._fmu.setupExperiment(startTime=time)
                self._fmu.enterInitializationMode()
            else:
                self._fmu.enterInitializationMode(startTime=time)
            self._set(inputs)
            self._fmu.exitInitializationMode()

    def step(
        self, time: float, dt: float, inputs: list[tuple[Port, Any]], outputs: Mapping[str, Port]
    ) -> dict[str, float]:
        with self._calling(f"at {time:g} s"):
            self._set(inputs)
            flags = self._fmu.doStep(time, dt)
            if not self._is_fmi2 and flags[1]:
                raise self._error(f"asked to end the simulation at {time:g} s.")
            return {name: float(self._access("get", port)([port.reference])[0]) for name, port in outputs.items()}

    def _set(self, values: list[tuple[Port, Any]]) -> None:
        for port, value in values:
            self._access("set", port)([port.reference], [port.cast(value)])

    def _access(self, verb: str, port: Port) -> Any:
        return getattr(self._fmu, verb + port.type)

    @contextlib.contextmanager
    def _calling(self, when: str) -> Iterator[None]:
        from fmpy.fmi1 import FMICallException

        self._status[0] = 0
        try:
            yield
        except FMICallException as error:
            self._status[0] = error.status
            raise self._error(f"failed {when}: {error}") from None

    def _error(self, problem: str) -> FmuError:
        logged = "".join(f"\n    {line}" for line in _LOG.lines)
        return FmuError(f"{self._name} {problem}" + (f"\nIt logged:{logged}" if logged else ""))


def _instantiate(folder: str, model: Any) -> Any:
    from fmpy import fmi2, fmi3

    is_fmi2 = model.fmiVersion.startswith("2")
    with _LOADING, contextlib.ExitStack() as stack:
        stack.callback(os.chdir, os.getcwd())  # After a failure, FMPy would not change back.
        fmu = (fmi2.FMU2Slave if is_fmi2 else fmi3.FMU3Slave)(
            guid=model.guid, unzipDirectory=folder, modelIdentifier=model.coSimulation.modelIdentifier
        )
        listening = {"callbacks": _fmi2_callbacks()} if is_fmi2 else {"logMessage": _LOG.listen}
        fmu.instantiate(loggingOn=True, **listening)
    return fmu


@functools.cache
def _fmi2_callbacks() -> Any:
    """One set serves every instance: FMPy's proxy, which fills in printf arguments, knows only the latest logger."""
    from fmpy import calloc, fmi2, free

    callbacks = fmi2.fmi2CallbackFunctions()
    callbacks.logger = fmi2.fmi2CallbackLoggerTYPE(_LOG.listen)
    callbacks.allocateMemory = fmi2.fmi2CallbackAllocateMemoryTYPE(calloc)
    callbacks.freeMemory = fmi2.fmi2CallbackFreeMemoryTYPE(free)
    with contextlib.suppress(ImportError, OSError):  # The proxy is not built for every platform.
        from fmpy.logging import addLoggerProxy

        addLoggerProxy(ctypes.byref(callbacks))
    return callbacks


def _free(fmu: Any, status: list[int]) -> None:
    """Unload the library too, so that not even its static variables reach the next drive."""
    from fmpy.fmi1 import FMICallException

    if status[0] == _FATAL:  # The standard allows no call after that.
        fmu.freeLibrary()
        return
    if not status[0]:
        with contextlib.suppress(FMICallException):
            fmu.terminate()
    fmu.freeInstance()


@functools.cache
def _unpack(path: Path, *version: int) -> tuple[str, Any]:
    """Return the extracted folder, which lasts as long as this process, and the model's description."""
    try:
        import fmpy
    except ImportError:
        raise MissingExtra("An FMU", "fmu") from None
    folder = tempfile.mkdtemp(prefix="adsearch-fmu-")
    multiprocessing.util.Finalize(None, shutil.rmtree, (folder, True), exitpriority=0)  # A forked child leaves it be.
    try:
        # Many exporters break rules of the schema that do not matter for running the model.
        model = fmpy.read_model_description(str(path), validate=False)
        fmpy.extract(path, folder)
    except Exception as error:
        raise InputError(f"{path} is not a readable FMU: {error}. Export it again.") from None
    if model.coSimulation is None or model.fmiVersion.startswith("1"):
        raise InputError(f"{path} is not a co-simulation FMU of FMI 2 or 3. Export it as one.")
    platform = fmpy.platform if model.fmiVersion.startswith("2") else fmpy.platform_tuple
    built = sorted(each.parent.name for each in Path(folder).glob(f"binaries/*/{model.coSimulation.modelIdentifier}.*"))
    if platform not in built:
        others = f", only for {', '.join(built)}" if built else ""
        raise InputError(f"{path} has no binary for {platform}{others}. Export it for this platform.")
    return folder, model


def _field(name: str, unit: Unit, ego: EgoState, others: list[Detection]) -> Any:
    return (getattr(ego, name) - unit.offset) / unit.factor


def _constant(value: float, ego: EgoState, others: list[Detection]) -> Any:
    return value
