"""Families' own layouts, as spreadsheets save them again."""

import pandas as pd

from ecojax import foodweb


def test_stanza_numbers_match_however_they_are_written(reference, tmp_path):
    files = [reference / f"foodweb/reco_{name}.csv" for name in ("model", "diet", "stanza_groups")]
    clean = reference / "foodweb/reco_stanzas.csv"
    stanzas = pd.read_csv(clean).astype({"StGroupNum": float, "Leading": float})
    stanzas.to_csv(tmp_path / "stanzas.csv", index=False, float_format="%.3f")
    expected, found = (
        foodweb.ecopath(*files[:2], stanza_groups=files[2], stanzas=path).table
        for path in (clean, tmp_path / "stanzas.csv")
    )
    pd.testing.assert_frame_equal(found, expected)
