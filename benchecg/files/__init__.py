"""Reading users' text files, and writing ours safely."""

import os

StrPath = str | os.PathLike[str]
