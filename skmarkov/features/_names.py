"""Names of features that other libraries accept."""

import re

# LightGBM refuses the characters of JSON, and XGBoost brackets and "<".
_REFUSED = re.compile(r'[\[\]{}":,<\x00-\x1f]')
_SPELT = {"<=": "le_", "<": "lt_", ", ": "_to_", "[": "(", "]": ")", "{": "(", "}": ")"}


def for_boosting(names: list[str]) -> list[str]:
    """A name that is accepted as it is stays, unless it would be taken for an earlier one."""
    # LightGBM turns spaces into underscores, and then refuses names that are equal.
    accepted = {name.replace(" ", "_") for name in names if not _REFUSED.search(name)}
    results, taken = [], set()
    for name in names:
        base = new = _spelt(name) if _REFUSED.search(name) else name
        number = 1
        while (key := new.replace(" ", "_")) in taken or (new != name and key in accepted):
            number += 1
            new = f"{base}_{number}"
        results.append(new)
        taken.add(key)
    return results


def _spelt(name: str) -> str:
    for text, word in _SPELT.items():
        name = name.replace(text, word)
    return _REFUSED.sub("_", name)
