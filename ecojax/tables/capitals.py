"""Words typed in more than one letter case, made into one label."""

import numpy as np

from ecojax.core import listing
from ecojax.tables.columns import Column, text_column

_STYLES = (str.lower, str.upper, str.capitalize, str.title)
_LEAST_LETTERS = 3  # different ones: in codes such as a1 and A1, or AA and Aa, case may matter


def with_one_case(name: str, column: Column, notes: list[str]) -> Column:
    """The column with "wet", "Wet" and "WET" all spelt as the commonest of them is."""
    vocabulary = column.vocabulary
    if vocabulary is None or vocabulary.categorical:
        return column
    texts = list(vocabulary.texts)
    if len(set(map(str.casefold, texts))) == len(texts) or column.is_numeric():
        return column
    counts = np.bincount(column.values[column.values >= 0], minlength=len(texts))
    usual: dict[str, str] = {}
    changes = []
    for code in np.argsort(-counts, kind="stable"):
        text = texts[code]
        if _is_word(text) and usual.setdefault(text.casefold(), text) != text:
            texts[code] = usual[text.casefold()]
            changes.append(f"'{text}' as '{texts[code]}'")
    if not changes:
        return column
    notes.append(f"In column '{name}', letter case was made uniform: {listing(changes, 5)}.")
    return text_column(column.values, texts, ambiguous=vocabulary.ambiguous)


def _is_word(text: str) -> bool:
    letters = set(filter(str.isalpha, text.casefold()))
    return len(letters) >= _LEAST_LETTERS and any(style(text) == text for style in _STYLES)
