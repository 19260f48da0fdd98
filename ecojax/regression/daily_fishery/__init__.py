"""The daily fishery of Ichinokawa and others (2015): closures, fishing, boats and catches."""
