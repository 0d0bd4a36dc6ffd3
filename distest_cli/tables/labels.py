"""Find the labels of a log that are spellings of one column: a and A, or a and WARN a."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import lru_cache

from distest_cli.tables.names import Names, normalised

Labels = tuple[str, ...]
REMEMBERED = 1024  # kinds of line


class Spellings:
    """The spellings of a log's labels. Call ``learn`` on each line, ``settle``, then ``plain``.

    Only labels that stand beside others are compared, since the others show that two lines are of
    one kind. Spellings that share a line, or that ``wanted`` tells apart, stay separate columns.
    With ``prefixed``, a line's first label may have words before it.
    """

    def __init__(self, wanted: Sequence[str], prefixed: bool) -> None:
        self._wanted, self._prefixed = wanted, prefixed
        self._cases: dict[str, dict[str, None]] = defaultdict(dict)
        self._apart = {
            key for key, count in Counter(map(normalised, set(wanted))).items() if count > 1
        }
        self._endings: dict[tuple[str, str], list[str]] = {}
        self._shortened = False
        self.learn = lru_cache(REMEMBERED)(self._learn)
        self.plain = lru_cache(REMEMBERED)(self._plain)

    def _is_wanted(self, label: str) -> bool:
        names = Names([label])
        return any(names.matches(name) or names.fitting(name) for name in self._wanted)

    def _kind(self, labels: Labels) -> tuple[str, str] | None:
        """Return the first label's last word and the next label, if the first may be shortened."""
        if not self._prefixed or len(labels) < 2:
            return None
        last, *others = (normalised(label).rpartition(" ")[2] for label in labels)
        if last in others or (self._is_wanted(labels[0]) and not self._is_wanted(last)):
            return None
        return last, normalised(labels[1])

    def _learn(self, labels: Labels) -> None:
        for label in labels:
            self._cases[normalised(label)][label] = None
        shared = Counter(map(normalised, set(labels)))
        self._apart.update(key for key, count in shared.items() if count > 1 or len(labels) == 1)
        if kind := self._kind(labels):
            words = labels[0].split()
            known = self._endings.setdefault(kind, words)
            size = min(len(words), len(known))
            while (
                normalised(" ".join(words[-size:])) != normalised(" ".join(known[-size:]))
                and size > 1
            ):
                size -= 1
            self._shortened |= size < max(len(words), len(known))
            self._endings[kind] = known[-size:]

    def settle(self) -> bool:
        """Finish learning, and say whether ``plain`` changes any label."""
        absent = {normalised(name) for name in self._wanted} - set(self._cases) - {"time"}
        for kind, words in self._endings.items():
            for size, before in enumerate(words[:-1], 1):
                # A log level, a tag or a dash that every line has, such as INFO or [main].
                marks_end = before.isupper() or not before[-1].isalnum()
                if marks_end and normalised(" ".join(words[size:])) in absent:
                    self._endings[kind], self._shortened = words[size:], True
        cased = (key for key, spellings in self._cases.items() if len(spellings) > 1)
        return self._shortened or not self._apart.issuperset(cased)

    def _plain(self, labels: Labels) -> tuple[str, Labels]:
        """Return the words before a line's first label, and its labels as the columns have them."""
        prefix = ""
        if (kind := self._kind(labels)) in self._endings:
            words = labels[0].split()
            if (extra := len(words) - len(self._endings[kind])) > 0:
                prefix = " ".join(words[:extra])
                labels = (" ".join(self._endings[kind]), *labels[1:])
        return prefix, tuple(
            x if normalised(x) in self._apart else next(iter(self._cases.get(normalised(x), [x])))
            for x in labels
        )
