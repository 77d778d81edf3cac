"""`Payload`: a value packed for another process, with the code that it could not import.

Plain pickle sends a class or a function as a name, which means nothing to a worker if it was
defined in a notebook, a script or a model's file. cloudpickle sends such code itself.
"""

from __future__ import annotations

import contextlib
import enum
import hashlib
import io
import os
import pickle
import sys
import threading
import weakref
from collections.abc import Iterator
from typing import Any, Generic, TypeVar

from ...errors import SettingError
from ..memo import Memo

_Value = TypeVar("_Value")

# Unpickling a class where it was made would replace its methods with copies that no longer see
# the user's globals. So a payload that is opened in its sender's process gives the original.
_sent: weakref.WeakValueDictionary[tuple[int, str], Payload[Any]] = weakref.WeakValueDictionary()
_packing = threading.Lock()  # cloudpickle has one list of the modules to send whole


class Payload(Generic[_Value]):
    """It travels as bytes, and is opened only by the task that needs it. `what` is for errors."""

    _original: _Value

    def __init__(self, data: bytes, what: str) -> None:
        self.data, self._what = data, what
        self.digest = hashlib.sha256(data).hexdigest()
        self._memo = Memo()

    def __reduce__(self) -> tuple[type[Payload[_Value]], tuple[bytes, str]]:
        return Payload, (self.data, self._what)

    @classmethod
    def of(cls, value: _Value, what: str) -> Payload[_Value]:
        try:
            data = _with_code(value)
        except Exception as error:
            try:  # a script's workers may still find its code by name
                data = pickle.dumps(value, protocol=5)
            except Exception:
                raise SettingError(
                    f"Cannot send {what} to the workers: {error}. Open files, locks and "
                    "connections in the policy's __init__, or use workers= in place of executor=."
                ) from error
        payload = cls(data, what)
        payload._original = value
        _sent[os.getpid(), payload.digest] = payload
        return payload

    def open(self) -> _Value:
        value: _Value = self._memo.get(Payload._unpacked, self)
        return value

    def _unpacked(self) -> Any:
        if sent := _sent.get((os.getpid(), self.digest)):
            return sent._original
        try:
            return pickle.loads(self.data)
        except Exception as error:
            raise SettingError(
                f"A worker cannot load {self._what}: {error}. Workers need the same Python, and "
                "every module that your code imports. Code that uses a global file, lock or "
                "connection must itself be in such a module. Or use workers= in place of executor=."
            ) from error


def survives_pickling(value: object) -> bool:
    """Whether plain pickle, which executors use for their replies, can carry `value`."""
    try:
        pickle.loads(pickle.dumps(value))
    except Exception:
        return False
    return True


def _with_code(value: object) -> bytes:
    import cloudpickle

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, part: object) -> Any:
            """cloudpickle rebuilds an Enum without what its __init__ gave each member."""
            if isinstance(part, enum.Enum):
                own = {k: v for k, v in vars(part).items() if k[0] != "_" or k[-1] != "_"}
                if own:
                    return *part.__reduce_ex__(5), own
            return super().reducer_override(part)

    with _packing, contextlib.ExitStack() as stack, io.BytesIO() as file:
        for name in set(_stray_modules()) - cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(sys.modules[name])
            stack.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
        Pickler(file, protocol=5).dump(value)
        return file.getvalue()


def _stray_modules() -> Iterator[str]:
    """Loaded modules that an import would no longer find, such as a model file's neighbours."""
    for name, module in sys.modules.copy().items():
        spec = getattr(module, "__spec__", None) if "." not in name else None
        if (
            spec is not None
            and spec.name == name
            and (spec.origin or ".py").endswith(".py")  # a plain folder has no origin
            and not any(finder.find_spec(name, None) for finder in sys.meta_path)
        ):
            yield name
