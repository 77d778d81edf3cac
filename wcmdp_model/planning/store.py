"""The plan file: a ZIP archive of `plan.json` and one raw little-endian array in each other member.

`plan.json` holds the format's version, the labels, the budgets, the targets, the criterion, the
solution's figures, the policy with its options, and each array's type and shape. Nothing in it is
ever run or unpickled. The solution's arrays have a first axis for the stage. Action values are
stored only for the long run: with more stages they would fill most of the file, and one backward
pass gives them. A model with weights also has its unweighted types, from which a new arm's figures
are made. Version 3 adds a fitted model's evidence, a signal, data that vary, rules for budgets and
targets, commitments, words, traits, and the size of the graph. A plan with none of those is of
version 2.

Types mostly share their lists of states and of actions. So the header has each distinct list once,
and an array says which is each type's. Groups that are named as the types are not listed again.
"""

import functools
import json
import math
import os
import zipfile
from typing import Any

import attrs
import numpy as np

from ..acting.policy import POLICIES
from ..acting.recipe import Recipe
from ..adapter import worked_out
from ..compiled.answers import Certified
from ..compiled.checks import check_and_normalise, check_structure
from ..compiled.evidence import Evidence
from ..compiled.flat import FlatModel, Weighting
from ..compiled.labels import LabelLists, Labels
from ..declare.compiling import Basis, Declaration
from ..declare.from_arms import CompiledArms
from ..errors import ModelError, PolicyError
from ..model import Model
from ..reductions.planned import TerminalValues
from ..solution import Solution
from ..support.arrays import Floats, Ints, frozen
from ..support.atomic import atomic
from ..support.memory import chunks, read_into, refuse_swelling, require_memory
from ..support.presentation.text import printable, quoted
from ..support.settings import whole_number

FORMAT, VERSION = "wcmdp-plan", 4
_HEADER = "plan.json"
_REMAKE = "Make it again with `wcmdp plan`."
_BYTES_PER_JSON_ITEM = 100
_BY_STAGE = "frequencies", "prices", "usage"
_LISTED = "states", "actions"


def write_plan(path: str | os.PathLike[str], solution: Solution, recipe: Recipe) -> None:
    name, model = POLICIES.name_of(recipe.policy), solution.model
    if name not in POLICIES.names() or POLICIES.load(name) is not recipe.policy:
        raise PolicyError(
            f"A plan stores its policy by name, and {name!r} is not installed. "
            "Register it in the entry-point group 'wcmdp.policies'."
        )
    labels, arrays = _stored(model.problem.declared, "model/")
    arrays |= {key: getattr(solution._certified, key) for key in _BY_STAGE}
    if not model.graph.n_single:
        arrays["values"] = np.array(list(map(solution._values_at, range(model.graph.size))))
    weighted = {}
    if worked_out(model):
        arrays["terminal"] = model.flat.end_values
    if model.problem.declared._weighting:
        plain, arrays["bases"], arrays["weights"] = model.problem.declared._weighting
        weighted["plain_labels"], plain_arrays = _stored(plain, "plain/")
        arrays |= plain_arrays
    fitted = {}
    if model.evidence:
        parts = attrs.asdict(model.evidence, recurse=False)
        fitted["evidence"] = {key: own for key, own in parts.items() if isinstance(own, tuple)}
        arrays |= {f"evidence/{k}": own for k, own in parts.items() if k not in fitted["evidence"]}
    options = {}
    for key, value in recipe.options.items():
        if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
            arrays[f"options/{key}"] = value
        else:
            options[key] = _as_json(value, f"Policy {name!r}, option {key!r}")
    arrays = {k: np.asarray(a, a.dtype.newbyteorder("<"), "C") for k, a in arrays.items()}
    header = {
        "format": FORMAT,
        "version": _least_version(model),
        "graph": {"stages": model.criterion.n_stages, "memory": model.graph.chain.longest_memory},
        "policy": name,
        **({} if recipe.name == name else {"variant": recipe.name}),
        "options": options,
        "labels": labels,
        **weighted,
        **fitted,
        **Declaration.of(model).as_text(),
        "solver": solution.solver,
        "bound": solution.bound,
        "duality_gap": solution.duality_gap,
        "warnings": solution.warnings,
        "arrays": {key: [array.dtype.str, array.shape] for key, array in arrays.items()},
    }
    with atomic(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_HEADER), json.dumps(header))
        for key, array in arrays.items():
            mostly_zeros = key == "frequencies"
            packing = zipfile.ZIP_DEFLATED if mostly_zeros else zipfile.ZIP_STORED
            archive.writestr(zipfile.ZipInfo(key), array.ravel().view(np.uint8).data, packing, 1)


def _least_version(model: Model) -> int:
    """That of the earliest release that can open its plan."""
    if model.side_constraints or model.problem.has_windows:
        return 4
    rules = any(b.overtime is not None or b.within for b in model.budgets)
    rules |= any(target.weights for target in model.targets) or bool(len(model.flat.bound_states))
    rules |= bool(model.words or model.terminal)
    return 3 if rules or model.evidence or model.varies or model.flat.labels.extras() else 2


def _stages_in_version_2(arrays: dict[str, Any]) -> dict[str, int]:
    """It did not say, but its arrays show."""
    return {"stages": len(arrays["prices"]), "memory": 0}


def _stored(flat: FlatModel, prefix: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """What the header holds of `flat`, and its arrays."""
    labels, arrays = flat.labels, flat.stored()
    types, groups = list(map(str, labels.types)), list(map(str, labels.groups))
    text: dict[str, Any] = {"types": types, "budgets": labels.budgets, **labels.extras()}
    if groups != types:
        text["groups"] = groups
    for kind in _LISTED:
        lists = LabelLists.of(getattr(labels, kind))
        text[kind], arrays[f"list_of_{kind}"] = lists.distinct, lists.of_type
    return text, {prefix + key: array for key, array in arrays.items()}


def _as_json(value: Any, what: str) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    try:
        if json.loads(json.dumps(value)) == (list(value) if isinstance(value, tuple) else value):
            return value
    except (TypeError, ValueError):
        pass
    raise PolicyError(
        f"{what}: a plan holds numbers, text, lists and arrays, not {quoted(value)[:60]}."
    )


def read_plan(path: str | os.PathLike[str]) -> tuple[Solution, Recipe]:
    name = printable(path)
    try:
        with zipfile.ZipFile(path) as archive:
            refuse_swelling(archive, _HEADER, _REMAKE)
            require_memory(3 * sum(member.file_size for member in archive.infolist()), name)
            header = _header(archive, name)
            if header["format"] != FORMAT or not header["version"] >= 1:
                raise ValueError("it has another format")
            if header["version"] > VERSION:
                raise ModelError(
                    f"{name} is a plan of version {quoted(header['version'])}, newer than this "
                    f"release's {VERSION}. Upgrade wcmdp-model to open it."
                )
            arrays = {key: _array(archive, key, *form) for key, form in header["arrays"].items()}
        if header["version"] == 1:
            header, arrays = _from_version_1(header, arrays)
        solution, policy = _solution(header, arrays), str(header["policy"])
        options = {**header["options"], **_under("options/", arrays)}
    except ModelError:
        raise
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise ModelError(f"Cannot read the plan {name}: {error.strerror}.") from error
    except MemoryError:
        raise ModelError(f"The plan {name} does not fit in memory. Free some.") from None
    except Exception as error:
        raise ModelError(
            f"{name} is damaged, or is not a plan ({printable(error)[:150]}). {_REMAKE}"
        ) from error
    kind = POLICIES.load(policy)
    try:
        recipe = Recipe.of(functools.partial(kind, **options))
    except PolicyError as error:
        raise PolicyError(f"{name}: {error} A later release may have made it. {_REMAKE}") from None
    return solution, attrs.evolve(recipe, name=str(header.get("variant", policy)))


def _header(archive: zipfile.ZipFile, name: str) -> Any:
    text = b"".join(chunks(archive, _HEADER))
    items = sum(map(text.count, (b",", b":", b"[", b"{")))
    require_memory(2 * len(text) + _BYTES_PER_JSON_ITEM * items, name)
    return json.loads(text)


def _array(archive: zipfile.ZipFile, key: str, dtype: str, shape: list[int]) -> Any:
    if np.dtype(dtype).kind not in "biuf":
        raise ValueError(f"{key} is not numeric")
    if archive.getinfo(key).file_size != np.dtype(dtype).itemsize * math.prod(map(int, shape)):
        raise ValueError(f"{key} does not have its stated size")
    stored = np.empty(shape, dtype)
    read_into(archive, key, stored.reshape(-1).view(np.uint8).data)
    return stored.astype(stored.dtype.newbyteorder("="), copy=False)


def _under(prefix: str, arrays: dict[str, Any]) -> dict[str, Any]:
    return {key.removeprefix(prefix): a for key, a in arrays.items() if key.startswith(prefix)}


def _from_version_1(
    header: dict[str, Any], arrays: dict[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Version 1 has only the long run, so no axis for the stage. Its prices are in the header."""
    staged = {key: arrays[key][None] for key in ("frequencies", "values")}
    staged |= {key: np.array([header[key]], float) for key in ("prices", "usage")}
    if header["policy"] == "lagrangian":  # it put every arm in the knapsack, at the LP's values
        header = header | {"options": {"settle": False, "busy_days": False}}
    return header | {"horizon": None, "discount": 1.0}, arrays | staged


def _lists(listed: list[list[str]], of_type: Ints | None) -> list[tuple[str, ...]]:
    """Each type's states, or actions. Version 1 has no `of_type`, but a list for every type."""
    lists = list(map(tuple, listed))
    if of_type is None:
        return lists
    if of_type.dtype.kind not in "iu" or not 0 <= of_type.min() <= of_type.max() < len(lists):
        raise ValueError("its labels do not fit its model")
    return LabelLists(lists, of_type)


def _flat(text: dict[str, Any], arrays: dict[str, Any]) -> FlatModel:
    states, actions = (_lists(text[kind], arrays.pop(f"list_of_{kind}", None)) for kind in _LISTED)
    groups = text.get("groups", text["types"])
    signals = tuple(map(str, text.get("signals", ())))
    traits = {
        k: dict(zip(own, map(str, own.values()), strict=True))
        for k, own in text.get("traits", {}).items()
    }
    labels = Labels(text["types"], states, actions, tuple(text["budgets"]), groups, signals, traits)
    flat = FlatModel(**arrays, labels=labels)
    check_structure(flat)
    return check_and_normalise(flat, overtime=True)


def _weighting(flat: FlatModel, header: dict[str, Any], arrays: dict[str, Any]) -> Weighting:
    plain = _flat(header["plain_labels"], _under("plain/", arrays))
    bases, weights = arrays["bases"], arrays["weights"]
    rows, plain_rows = (np.diff(own.first_row[own.first_state]) for own in (flat, plain))
    fitting = weights.shape == (flat.n_types, 2) and np.array_equal(rows, plain_rows[bases])
    if not (fitting and (bases >= 0).all() and (np.isfinite(weights) & (weights >= 0)).all()):
        raise ValueError("its weights do not fit its model")
    return Weighting(plain, bases, weights)


def _solution(header: dict[str, Any], arrays: dict[str, Any]) -> Solution:
    try:
        flat = _flat(header["labels"], _under("model/", arrays))
        if "plain_labels" in header:
            flat = attrs.evolve(flat, weighting=_weighting(flat, header, arrays))
        evidence = None
        if texts := header.get("evidence"):
            labels: dict[str, Any] = {key: tuple(map(str, own)) for key, own in texts.items()}
            evidence = Evidence(**labels, **_under("evidence/", arrays))
        graph = header.get("graph") or _stages_in_version_2(arrays)
        stages, memory = (whole_number(graph[k], k, 0, ModelError) for k in ("stages", "memory"))
        basis = Basis(stages, memory)
        if (ending := arrays.get("terminal")) is not None:
            if ending.shape != (flat.n_states,) or not np.isfinite(ending).all():
                raise ValueError("its terminal values do not fit its model")
            basis = basis._replace(terminal=TerminalValues(ending, flat.arm_offsets))
        model = Model(
            CompiledArms(flat), **Declaration.read(header | {"evidence": evidence}), _basis=basis
        )
    except ModelError as error:
        raise ValueError(error) from None

    def by_stage(key: str, width: int) -> Floats:
        array, shape = arrays[key], (model.graph.size, width)
        if array.shape != shape or array.dtype != float or not np.isfinite(array).all():
            raise ValueError("its solution does not fit its model")
        return frozen(array)

    certified = Certified(
        by_stage("frequencies", len(flat.rewards)),
        by_stage("prices", len(model.constraints)),
        by_stage("usage", len(model.constraints)),
        float(header["bound"]),
        float(header["duality_gap"]),
    )
    values = by_stage("values", len(flat.rewards)) if not model.graph.n_single else None
    return Solution(model, header["solver"], certified, tuple(header["warnings"]), values)
