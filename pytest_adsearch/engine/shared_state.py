"""Finding an object, such as a controller, that the threads of an executor would share."""

import concurrent.futures as futures
import dataclasses
import dis
import enum
import functools
import inspect
import logging
import numbers
import os
import sys
import sysconfig
import threading
from collections.abc import Iterator, Mapping
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

from pytest_adsearch.engine.evaluator import Evaluator
from pytest_adsearch.internals.python import threads_of_pool
from pytest_adsearch.spec.requirement import Objective, Requirement
from pytest_adsearch.spec.scenario import Scenario

_VALUES = (numbers.Number, str, bytes, range, enum.Enum, os.PathLike, type(None), Scenario, Requirement, Objective)
_MADE_FOR_THREADS = (threading.local, logging.Logger, type(threading.Lock()), type(threading.RLock()))
_LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_OUR_PACKAGES = ("pytest_adsearch", "adsearch_")


def warning_about_threads(evaluator: Evaluator, executor: Any) -> str | None:
    """Return None if each process has one thread, or if the simulation reaches nothing that can change."""
    threads = _threads_per_process(executor)
    if threads < 2:
        return None
    systems = [(f"compare[{key!r}]", system) for key, system in (evaluator.compare or {}).items()]
    seen: dict[int, object] = {}
    found = [each for name, root in [("simulate", evaluator.simulate), *systems] for each in _shared(name, root, seen)]
    if not found:
        return None
    name, shared = min(found, key=lambda each: isinstance(each[1], list | dict | set))
    return (
        f"The executor's {threads} threads share `{name}` (of type {type(shared).__name__}). If it keeps state, as a"
        " controller or a simulator does, cases disturb each other and verdicts change. Build it inside the"
        " simulation, or use a ProcessPoolExecutor, or Dask workers with --nthreads 1."
    )


def _threads_per_process(executor: Any) -> int:
    if isinstance(executor, futures.ThreadPoolExecutor):
        return threads_of_pool(executor)
    return max(executor.nthreads().values(), default=1) if hasattr(executor, "nthreads") else 1  # A Dask client.


def _shared(name: str, value: Any, seen: dict[int, object]) -> Iterator[tuple[str, object]]:
    """Yield what can change among the things that `value` reaches. A library's own code is taken as safe."""
    if id(value) in seen or isinstance(value, _VALUES + _MADE_FOR_THREADS):
        return
    seen[id(value)] = value
    parts = _parts(name, value)
    if parts is None:
        yield name, value
    for part_name, part in parts or ():
        yield from _shared(part_name, part, seen)


def _parts(name: str, value: Any) -> list[tuple[str, Any]] | None:
    """Return what an unchangeable value holds or uses, and None for one that can change."""
    if isinstance(value, tuple | frozenset):
        return [(name, each) for each in value]
    if isinstance(value, functools.partial):
        return [(name, value.func), *((f"an argument of {name}", each) for each in value.args), *value.keywords.items()]
    if isinstance(value, MethodType):
        return [(f"the object of {value.__name__}", value.__self__), (name, value.__func__)]
    if isinstance(value, FunctionType):
        return _used_by(value)
    if isinstance(value, type):
        own = {} if _is_library(value.__module__) else vars(value)
        members = [(key, each) for key, each in own.items() if isinstance(each, FunctionType) or key[0] != "_"]
        return [(f"{name}.{key}", each) for key, each in members if not inspect.isdatadescriptor(each)]
    if dataclasses.is_dataclass(value) and vars(type(value)).get("__setattr__"):  # It is frozen.
        return [(f"{name}.{field.name}", getattr(value, field.name)) for field in dataclasses.fields(value)]
    if hasattr(value, "__wrapped__"):  # A cache would hand each thread the same object.
        return None if hasattr(value, "cache_clear") else [(name, value.__wrapped__)]
    is_code = isinstance(value, ModuleType) or inspect.isbuiltin(value) or type(value).__name__ == "ufunc"
    owner = getattr(value, "__self__", None) if inspect.isbuiltin(value) else None
    return [(name, owner)] if is_code else None


def _used_by(function: FunctionType) -> list[tuple[str, Any]]:
    used = dict(function.__kwdefaults__ or {})
    positional = function.__code__.co_varnames[: function.__code__.co_argcount]
    used |= zip(reversed(positional), reversed(function.__defaults__ or ()), strict=False)
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        try:
            used[name] = cell.cell_contents
        except ValueError:  # It has no value yet.
            continue
    if not _is_library(function.__module__):
        steps = list(_instructions(function.__code__))
        used |= _among(function.__globals__, {step.argval for step in steps if step.opname == "LOAD_GLOBAL"}, "")
        attributes = {step.argval for step in steps if step.opname in ("LOAD_ATTR", "LOAD_METHOD")}
        for name, module in list(used.items()):
            if isinstance(module, ModuleType) and not _is_library(module.__name__):
                used |= _among(vars(module), attributes, f"{name}.")
    return list(used.items())


def _among(namespace: Mapping[str, Any], names: set[str], prefix: str) -> dict[str, Any]:
    return {prefix + name: namespace[name] for name in sorted(names) if name in namespace}


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _is_library(module: str | None) -> bool:
    name = module or ""
    file = getattr(sys.modules.get(name), "__file__", None) or ""
    return name in sys.builtin_module_names or name.startswith(_OUR_PACKAGES) or file.startswith(_LIBRARIES)
