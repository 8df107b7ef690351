"""A fitted pipeline as entries of an archive: as data wherever it can be, and otherwise as a pickle."""

from benchecg.model.fitted import FittedPipeline
from benchecg.model_files import pickles
from benchecg.model_files.allowed import AllowedClasses
from benchecg.model_files.archive import Archive, array_bytes, json_bytes
from benchecg.model_files.decoding import Decoder
from benchecg.model_files.encoding import Encoder, NotPlainDataError

STATE = "state.json"
PICKLED_STATE = "code/state.pickle"
_WHY_PICKLED = "code/state.json"


def state_entries(fitted: FittedPipeline, allowed: AllowedClasses) -> dict[str, bytes]:
    encoder = Encoder(allowed)
    try:
        state = encoder.encode(fitted)
    except (NotPlainDataError, RecursionError) as error:
        what = str(error) if isinstance(error, NotPlainDataError) else type(fitted.estimator).__name__
        return {PICKLED_STATE: pickles.dumps(fitted), _WHY_PICKLED: json_bytes(what)}
    arrays = {f"arrays/{number}.npy": array_bytes(array) for number, array in enumerate(encoder.arrays)}
    return {STATE: json_bytes(state), **arrays}


def pickled_part(archive: Archive) -> str | None:
    """The name of what made the fitted state a pickle, if it is one."""
    return str(archive.json(_WHY_PICKLED)) if PICKLED_STATE in archive.entries else None


def read_state(archive: Archive, allowed: AllowedClasses, *, allow_code: bool) -> FittedPipeline:
    what = pickled_part(archive)
    if what is None:
        decoder = Decoder(allowed, read_array=lambda number: archive.array(f"arrays/{number}.npy"))
        fitted = decoder.decode(archive.json(STATE))
    else:
        fitted = pickles.loads(archive, PICKLED_STATE, what=what, allow_code=allow_code)
    if not isinstance(fitted, FittedPipeline):
        raise archive.damaged("it holds no fitted pipeline")
    return fitted
