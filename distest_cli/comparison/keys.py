"""Which keys tell runs apart, and whether the runs compare like with like."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict
from typing import Any

from distest_cli.base.errors import InputError
from distest_cli.base.resolve import resolve
from distest_cli.comparison.entries import Entry

DERIVED = ("quantizer", "scheme", "groups", "memory")  # whose defaults follow from other keys
COUNT_KEYS = ("k", "k_s", "k_f", "sensors", "eval.sensors", "data.readings", "data.use")


def _follows(key: str, entry: Entry) -> bool:
    """Say whether a key has the value that it would have if it had not been given."""
    with suppress(InputError):
        unset = resolve(asdict(entry.settings) | {key: None})
        return getattr(unset, key) == getattr(entry.settings, key)
    return False


def differing(entries: Sequence[Entry]) -> list[str]:
    """Return the keys that differ, swept ones first, but for those that follow from the rest."""
    swept = dict.fromkeys(key for entry in entries for key in entry.swept)
    known = dict.fromkeys(key for entry in entries for key in entry.keys)

    def is_shown(key: str) -> bool:
        if len({entry.keys.get(key) for entry in entries}) == 1:
            return False
        if key in ("k_s", "k_f"):  # the column of sensors says as much
            return any(entry.keys[key] != entry.sensors for entry in entries)
        return key in swept or key not in DERIVED or not all(_follows(key, e) for e in entries)

    return [key for key in swept | known if key in known and is_shown(key)]


def _most_unlike(
    entries: Sequence[Entry], x: str | None, asks: Callable[[str], bool], of: Callable[[Entry], Any]
) -> list[Any]:
    """Return the most values that ``of`` takes among runs alike in what the user asked to vary."""
    if x and asks(x):
        return []
    groups: dict[str, set[Any]] = {}
    for entry in entries:
        asked = {key: value for key, value in entry.swept.items() if asks(key)}
        groups.setdefault(repr(asked), set()).add(of(entry))
    most = max(groups.values(), key=len)
    return sorted(most)


def _data(entries: Sequence[Entry]) -> Callable[[Entry], str]:
    """Return what identifies a run's data: its tables' hashes, if every run has recorded them."""
    hashed = all("data" in entry.contents for entry in entries if entry.settings.data.path)

    def identity(entry: Entry) -> str:
        data, contents = entry.settings.data, entry.contents
        source = contents.get("data") if hashed else data.path
        return repr([source, contents.get("rows"), data.truths, data.weights])

    return identity


def unlike(entries: Sequence[Entry], x: str | None) -> list[str]:
    """Warn of runs that differ in K, total bits or data, unless that is swept or is ``x``."""
    counts = _most_unlike(entries, x, (*COUNT_KEYS, "total_bits").__contains__, lambda e: e.sensors)
    totals = _most_unlike(
        entries,
        x,
        (*COUNT_KEYS, "total_bits", "bits").__contains__,
        lambda entry: entry.sensors * entry.settings.bits,
    )
    data = _most_unlike(entries, x, lambda key: key.startswith("data."), _data(entries))
    warnings, unfair = [], "so they do not compare like with like"
    if len(counts) > 1:
        simulated = not all(entry.settings.data.path for entry in entries)
        warnings.append(
            f"the rows are for different numbers of sensors (K = {', '.join(map(str, counts))}), "
            + unfair
            + f"; k={counts[0]} gives simulated runs the same number" * simulated
        )
    if len(totals) > 1 and len({entry.settings.bits for entry in entries}) > 1:
        warnings.append(
            f"the designs send different total bits ({', '.join(map(str, totals))}), {unfair}; "
            "choose k for each so that K × bits is the same"
        )
    if len(data) > 1:
        warnings.append(f"the runs were scored on different data, {unfair}")
    return warnings
