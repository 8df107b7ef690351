"""Downloads from PhysioNet, or from the mirror in `BENCHECG_MIRROR`."""

import os
import time
from collections.abc import Mapping
from pathlib import Path

from benchecg.files.writing import require_writable
from benchecg.messages.errors import InputError
from benchecg.messages.progress import say, track

_ATTEMPTS = 3


def fetch(database: str, version: str, title: str, checksums: Mapping[str, str], folder: Path) -> None:
    """Put the files that `checksums` names into `folder`. Each appears only once its SHA-256 has matched."""
    ways_out = (
        "Either point BENCHECG_DATA or --data-dir at a copy, or download it with "
        f"`benchecg data fetch {database}` once online. `--dataset synthetic` needs no data."
    )
    if os.environ.get("BENCHECG_OFFLINE", "").lower() not in ("", "0", "false", "no"):
        raise InputError(f"{database} is not in {folder}, and BENCHECG_OFFLINE forbids downloads. {ways_out}")
    import pooch

    require_writable(folder)
    mirror = os.environ.get("BENCHECG_MIRROR", "https://physionet.org/files").rstrip("/")
    pooch.get_logger().setLevel("WARNING")
    say(f"Downloading the {title} from {mirror} to {folder}")
    for name, checksum in track(checksums.items(), f"Downloading {database}", len(checksums)):
        url = f"{mirror}/{database}/{version}/{name}"
        for attempt in range(1, _ATTEMPTS + 1):
            try:
                pooch.retrieve(url, checksum, name, folder, downloader=pooch.HTTPDownloader(timeout=(2.5, 30)))
                break
            except (OSError, ValueError) as error:
                if attempt == _ATTEMPTS:
                    cause = "wrong checksum" if "SHA256" in str(error) else getattr(error, "strerror", None)
                    raise InputError(f"cannot download {url} ({cause or type(error).__name__}). {ways_out}") from None
                time.sleep(attempt / 4)
