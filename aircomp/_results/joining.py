"""Several result folders as one. What shares a name but is not the same gets its folder's after it: `design@old`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from aircomp._errors import InputError
from aircomp._methods.table import abilities
from aircomp._results.column_names import FOLDER, metrics_of
from aircomp._results.labels import shown_points, variant_name
from aircomp._results.manifest import CHANNELS, Manifest, is_edited, read_manifest
from aircomp._results.reading import damage_fault, read_frame, result_columns, result_folders
from aircomp._results.schema import KEY_COLUMNS, RESULTS, UNFINISHED, widened
from aircomp._results.stacks import read_stack
from aircomp._text import printable, unused_name

_OUTCOME = [*KEY_COLUMNS, "status", "objective", "tolerance"]
_ROUNDING = 1e-9


@dataclass(eq=False)
class Folder:
    path: Path
    name: str
    manifest: Manifest
    names: dict[str, dict[str, str]]  # of its points and methods among all folders', by column and by their own


class Folders:
    def __init__(self, paths: Sequence[Path]) -> None:
        found = {inner.resolve(): inner for path in paths for inner in result_folders(path)}
        self.all = [
            Folder(path, name, read_manifest(path), {"point": {}, "method": {}})
            for path, name in zip(found.values(), _short_names(list(found)), strict=True)
        ]
        columns = [result_columns(folder.path) for folder in self.all]
        self.columns = widened(RESULTS, *columns)
        self.metrics = _checked_metrics(self.all, columns)
        self._outcomes: dict[Folder, pd.DataFrame] = {}
        self.manifest = Manifest(self.all[0].manifest.seed, {}, {}, {}, {})  # its seed and channels mean nothing
        self.notes: list[str] = []  # on what is kept apart, or cannot be read
        self._left_out: list[str] = []
        origins = self._join_points()
        self._join_methods()
        self._join_the_rest()
        self.points = {point: shown | origins[point] for point, shown in shown_points(self.manifest).items()}

    def read(self, columns: list[str] | None, notes: list[str], part: str = "results") -> pd.DataFrame:
        """Every folder's rows, and its name. Points and methods are categories, in the order first asked for."""
        frames = []
        for folder in self.all:
            own: list[str] = []
            frame = read_frame(folder.path, columns, own, part, compact=columns is not None, schema=self.columns)
            self._left_out += [damage_fault(folder.path, damage) for damage in own]
            frame = self._listed(frame, folder, own) if part == "results" else frame
            frames.append(frame.assign(**{name: frame[name].map(folder.names[name]) for name in folder.names}))
            notes += [f"in {folder.name}, {note}" if len(self.all) > 1 else note for note in own]
        rows = pd.concat([frame for frame in frames if len(frame)] or frames[:1], ignore_index=True)
        for name, order in ("point", self.manifest.points), ("method", self.manifest.methods):
            rows[name] = rows[name].astype("category").cat.set_categories(list(order))
        if FOLDER not in self.columns.names:
            numbers = np.repeat(range(len(frames)), list(map(len, frames)))
            rows[FOLDER] = pd.Categorical.from_codes(numbers, [folder.name for folder in self.all])
        return rows

    def check_nothing_is_left_out(self) -> None:
        """Of what has been read. A report counts such rows as missing, but a table of numbers has no place for that."""
        if self._left_out:
            raise InputError(self._left_out[0])

    def _listed(self, rows: pd.DataFrame, folder: Folder, notes: list[str]) -> pd.DataFrame:
        planned = [(point, name) for point, own in folder.manifest.realizations.items() for name in own]
        is_planned = pd.MultiIndex.from_frame(rows[["point", "method"]]).isin(pd.MultiIndex.from_tuples(planned))
        if (is_kept := is_planned & ~rows.duplicated(KEY_COLUMNS)).all():
            return rows
        notes.append(
            f"{(~is_kept).sum()} rows are doubled or not in the manifest, and are left out. Run aircomp verify"
        )
        if not is_planned.all():
            self._left_out.append(
                f"{folder.path} has {(~is_planned).sum()} rows that its manifest does not know. If they were copied "
                "from another folder, take their file out, and read both folders in one call"
            )
        return rows[is_kept]

    def _join_points(self) -> dict[str, dict[str, str]]:
        """Returns, by point, its seed or its folder, if points differ in nothing else."""
        homes, differences = {}, dict[str, None]()
        for point in dict.fromkeys(point for folder in self.all for point in folder.manifest.points):
            holders = [folder for folder in self.all if point in folder.manifest.points]
            kinds = _kinds(holders, lambda one, other: _has_same_instances(one, other, point))  # noqa: B023
            if len(kinds) > 1:
                seeds = {kind[0].manifest.seed for kind in kinds}
                is_drawn = holders[0].manifest.points[point]["channel_model"] != "given"
                differences["seed" if is_drawn and len(seeds) == len(kinds) else FOLDER] = None
            for kind in kinds:
                homes[name := point if len(kinds) == 1 else f"{point}@{kind[0].name}"] = kind[0]
                self.manifest.points[name] = kind[0].manifest.points[point]
                if own := kind[0].manifest.point_parameters.get(point):
                    self.manifest.point_parameters[name] = own
                for folder in kind:
                    folder.names["point"][point] = name
        if differences:
            self.notes.append(f"some points have other channels in each {' or '.join(differences)}, and are not paired")
        return {
            point: {name: home.name if name == FOLDER else str(home.manifest.seed) for name in differences}
            for point, home in homes.items()
        }

    def _join_methods(self) -> None:
        """A method's variants are one curve, so they stay together or are all kept apart."""
        families = {folder: folder.manifest.families() for folder in self.all}
        taken = {family for own in families.values() for family in own}
        for family in dict.fromkeys(family for own in families.values() for family in own):
            holders = [folder for folder in self.all if family in families[folder]]
            members = {folder: list(families[folder][family]) for folder in holders}
            kinds = _kinds(holders, lambda one, other: self._is_same_method(one, other, members))  # noqa: B023
            names = [family] if len(kinds) == 1 else [unused_name(f"{family}@{kind[0].name}", taken) for kind in kinds]
            if len(kinds) > 1:
                listed = " and ".join(names)
                self.notes.append(f"{family} differs in its fingerprint, settings or results, so it is {listed}")
            for kind, new in zip(kinds, names, strict=True):
                for folder in kind:
                    folder.names["method"] |= {name: new + name.removeprefix(family) for name in members[folder]}
        for folder in self.all:
            for name, method in folder.manifest.methods.items():
                new = folder.names["method"][name]
                renamed = method["variant_of"] and new.removesuffix(variant_name("", method["parameters"]))
                self.manifest.methods.setdefault(new, method | {"variant_of": renamed})

    def _is_same_method(self, one: Folder, other: Folder, members: dict[Folder, list[str]]) -> bool:
        """In its code and the settings that mattered, and in its results wherever both folders have them."""
        first, second = (folder.manifest.methods[members[folder][0]] for folder in (one, other))
        rows = pd.concat(self._outcomes_of(folder, members[folder]) for folder in (one, other))
        if first["fingerprint"] or second["fingerprint"]:
            is_same_code, settings = is_edited(first, second) is False, ["normalize"]
        else:
            is_same_code, settings = first["solver"] == second["solver"], ["tolerance"]
            if not abilities(first["solver"]).is_exact:
                settings += ["time_limit", "max_iterations", "randomizations"]
            elif (rows["status"] != "optimal").any():
                settings += ["time_limit", "max_iterations"]
        return is_same_code and all(first[name] == second[name] for name in settings) and not disagreeing(rows)

    def _outcomes_of(self, folder: Folder, methods: list[str]) -> pd.DataFrame:
        if folder not in self._outcomes:
            self._outcomes[folder] = read_frame(folder.path, _OUTCOME, [], compact=True).drop_duplicates(KEY_COLUMNS)
        rows = self._outcomes[folder][self._outcomes[folder]["method"].isin(methods)]
        return rows.assign(point=rows["point"].map(folder.names["point"]))

    def _join_the_rest(self) -> None:
        for folder in self.all:
            self.manifest.uses_snr |= folder.manifest.uses_snr
            self.manifest.parameters |= folder.manifest.parameters
            for point, counts in folder.manifest.realizations.items():
                joined = self.manifest.realizations.setdefault(folder.names["point"][point], {})
                for method, count in counts.items():
                    name = folder.names["method"][method]
                    joined[name] = max(count, joined.get(name, 0))


def disagreeing(rows: pd.DataFrame) -> list[str]:
    """The methods that have finished one instance twice, with objectives further apart than their tolerance allows."""
    finished = rows[~rows["status"].isin(UNFINISHED)]
    twice = finished[finished.duplicated(KEY_COLUMNS, keep=False)]
    lowest = twice.groupby(KEY_COLUMNS, observed=True)["objective"].transform("min")
    return list(twice.loc[twice["objective"] > lowest * (1 + 2 * twice["tolerance"] + _ROUNDING), "method"].unique())


def _short_names(paths: list[Path]) -> list[str]:
    """As much of the end of each path as tells them apart."""
    for count in range(1, max(len(path.parts) for path in paths) + 1):
        if len(set(names := [printable("/".join(path.parts[-count:])) for path in paths])) == len(paths):
            break
    return names


def _checked_metrics(folders: list[Folder], columns: list[pa.Schema]) -> list[str]:
    """Those of all folders. A name must mean the same in each."""
    first: dict[str, tuple[str, Folder]] = {}
    for folder, schema in zip(folders, columns, strict=True):
        meanings = {name: f"a parameter ({kind})" for name, kind in folder.manifest.parameters.items()}
        for name, meaning in (meanings | dict.fromkeys(metrics_of(schema, folder.manifest), "a metric")).items():
            if (there := first.setdefault(name, (meaning, folder)))[0] != meaning:
                raise InputError(
                    f"{name} is {there[0]} in {there[1].path} and {meaning} in {folder.path}, "
                    "so these folders cannot be read together"
                )
    return sorted(name for name, (meaning, _) in first.items() if meaning == "a metric")


def _kinds(folders: list[Folder], is_same: Callable[[Folder, Folder], bool]) -> list[list[Folder]]:
    """Each is compared with all of a kind, since two that agree with a third, shorter run may still differ."""
    kinds: list[list[Folder]] = []
    for folder in folders:
        if kind := next((kind for kind in kinds if all(is_same(other, folder) for other in kind)), None):
            kind.append(folder)
        else:
            kinds.append([folder])
    return kinds


def _has_same_instances(one: Folder, other: Folder, point: str) -> bool:
    """On the realizations that both have. The point's id covers all else of the channels and the problem."""
    first, second = (folder.manifest.stacks_of(point) for folder in (one, other))
    if first.keys() != second.keys() or (CHANNELS not in first and one.manifest.seed != other.manifest.seed):
        return False
    for name in (name for name in first if first[name]["digest"] != second[name]["digest"]):
        if first[name]["realizations"] == second[name]["realizations"]:
            return False
        stacks = read_stack(one.path, first[name]["digest"]), read_stack(other.path, second[name]["digest"])
        shorter, longer = sorted(stacks, key=len)
        if not np.array_equal(shorter, longer[: len(shorter)]):
            return False
    return True
