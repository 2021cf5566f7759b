"""The power system: a study, its investment and operation models, the AC check and the results."""
