"""The protocols that ship with benchecg: each TOML file here, under its own name."""

from pathlib import Path

import benchecg


@benchecg.hookimpl
def benchecg_protocols() -> dict[str, Path]:
    return {path.stem: path for path in Path(__file__).parent.glob("*.toml")}
