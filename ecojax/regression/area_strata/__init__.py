"""Area strata for a CPUE index, chosen by a tree (Ichinokawa and Brodziak 2010)."""
