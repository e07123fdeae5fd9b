"""Case files: a model, its data and its settings in TOML, with units and no code."""
