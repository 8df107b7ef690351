"""The one step that decides what each channel or column is, from its values, its unit and its name."""

from dataclasses import dataclass

from benchecg.messages.errors import InputError
from benchecg.readers import names, units
from benchecg.readers.channels import Channel, SignalFile
from benchecg.readers.options import ReadOptions
from benchecg.readers.waveforms import Waveform, counts_up
from benchecg.records.loader import find_lead
from benchecg.records.recording import MIN_RATE_HZ, ChannelRole, Role

MIN_ROWS_AGAINST_NAME = 100  # fewer values may rise by chance


@dataclass(frozen=True)
class Decision:
    role: Role
    reason: str
    is_doubtful: bool = False  # the user is warned


_NO_BETTER_CHANNEL = Decision("lead", "no QRS complexes are seen in any channel", is_doubtful=True)


def is_axis(channel: Channel) -> bool:
    """Whether a channel holds times or sample numbers. A table's rate follows from those, so this needs none."""
    if channel.is_clock:
        return True
    by_name = names.role_by_name(channel.name)
    if by_name == "lead":
        return False
    if channel.length < MIN_ROWS_AGAINST_NAME:
        return by_name == "axis" or (units.millivolts_per(channel.unit) is None and counts_up(channel))
    return counts_up(channel)


def chosen_by_user(channel: Channel, file: SignalFile, options: ReadOptions) -> bool:
    all_names = [other.name for other in file.channels]
    return any(find_lead(name, all_names) == channel.name for name in (*options.leads, options.lead) if name)


def decide(file: SignalFile, options: ReadOptions) -> tuple[list[ChannelRole], list[str]]:
    """Each channel's role, and warnings. At least one is a lead."""
    waveforms = [Waveform(channel) for channel in file.channels]
    plain = {waveform: _by_plain_evidence(waveform) for waveform in waveforms}
    decisions = {waveform: decision for waveform, decision in plain.items() if decision}
    named_leads = [waveform for waveform, decision in decisions.items() if decision.role == "lead"]
    decisions |= _by_shape([waveform for waveform in waveforms if waveform not in decisions], named_leads)
    if not any(decision.role == "lead" for decision in decisions.values()):
        for waveform in filter(_may_be_a_dead_lead, waveforms):
            decisions[waveform] = _NO_BETTER_CHANNEL
    _apply_options(decisions, file, options)

    leads = [waveform for waveform in waveforms if decisions[waveform].role == "lead"]
    if not leads:
        found = "; ".join(f"{waveform.channel.name}: {decisions[waveform].reason}" for waveform in waveforms[:12])
        raise InputError(
            f"{file.path}: no channel is an ECG lead ({found}). If one is, name it with "
            f"{options.spell('leads', 'NAME')}"
        )
    roles, warnings = [], []
    for waveform in waveforms:
        channel, decision = waveform.channel, decisions[waveform]
        if not options.leads and not chosen_by_user(channel, file, options):
            decision = _checked(waveform, decision, file, options, is_only_lead=len(leads) == 1)
        roles.append(ChannelRole(channel.name, decision.role, decision.reason))
        if decision.is_doubtful:
            taken = "is taken for an ECG lead" if decision.role == "lead" else "is not taken for an ECG lead"
            hint = f"name the leads with {options.spell('leads', 'NAME')} if that is wrong"
            warnings.append(f"{file.path}: {channel.name} {taken} ({decision.reason}); {hint}")
    return roles, warnings


def _by_plain_evidence(waveform: Waveform) -> Decision | None:
    """The role, unless only the shape of the wave can tell."""
    channel = waveform.channel
    by_name = names.role_by_name(channel.name)
    if is_axis(channel):
        return Decision("axis", "its values count up")
    if channel.texts:
        return Decision("labels", "it holds text")
    if by_name == "labels":
        return Decision("labels", "by its name")
    if units.is_not_voltage(channel.unit):
        return Decision("other", f"{channel.unit} is not a voltage", is_doubtful=by_name == "lead")
    if by_name == "other":
        return Decision("other", "by its name")
    if by_name == "lead":
        return Decision("lead", "by its name")
    if channel.fs < MIN_RATE_HZ:
        return Decision("other", f"its rate of {channel.fs:g} Hz is too low for an ECG")
    if not waveform.is_long_enough:
        return Decision("lead", "nothing speaks against it")
    if waveform.looks_like_labels:
        return Decision("labels", "it holds a few codes")
    if waveform.is_counter:
        return Decision("other", "it is a counter")
    if waveform.is_stepwise:
        return Decision("other", "its value seldom changes", is_doubtful=True)
    return None


def _by_shape(undecided: list[Waveform], named_leads: list[Waveform]) -> dict[Waveform, Decision]:
    """Decide among waves whose names say nothing. Beside a named lead, a further one must show the same beats."""
    steep = [waveform for waveform in undecided if not waveform.is_smooth]
    named_with_beats = [waveform for waveform in named_leads if steep and waveform.has_spikes]
    with_beats = named_with_beats or [waveform for waveform in steep if waveform.has_spikes]
    decisions = {}
    for waveform in undecided:
        if waveform in steep and (waveform in with_beats or any(map(waveform.beats_with, with_beats))):
            decisions[waveform] = Decision("lead", "it has QRS complexes")
        elif named_leads or with_beats or (steep and waveform not in steep):
            reason = "it does not show the leads' beats" if waveform in steep else "it has no QRS complexes"
            decisions[waveform] = Decision("other", reason, is_doubtful=True)
        else:
            decisions[waveform] = _NO_BETTER_CHANNEL
    return decisions


def _may_be_a_dead_lead(waveform: Waveform) -> bool:
    """Whether only its values speak against a channel that is flat, or that a header calls a voltage."""
    channel = waveform.channel
    if channel.texts or names.role_by_name(channel.name) or units.is_not_voltage(channel.unit) or is_axis(channel):
        return False
    return channel.fs >= MIN_RATE_HZ and (channel.gain is not None or waveform.distinct_values == 1)


def _apply_options(decisions: dict[Waveform, Decision], file: SignalFile, options: ReadOptions) -> None:
    all_names = [channel.name for channel in file.channels]
    if options.leads and not any(find_lead(name, all_names) for name in options.leads):
        raise InputError(f"{file.path} has no channel {' or '.join(options.leads)}, only {', '.join(all_names)}")
    for waveform, decision in decisions.items():
        channel = waveform.channel
        if not chosen_by_user(channel, file, options):
            if options.leads and decision.role == "lead":
                decisions[waveform] = Decision("other", "it is not among the leads given")
            elif options.leads:
                decisions[waveform] = Decision(decision.role, decision.reason)
        elif channel.texts or (units.is_not_voltage(channel.unit) and not (options.units or options.gain)):
            raise InputError(f"{file.path}: {channel.name} cannot be an ECG lead: {decision.reason}")
        elif decision.role == "lead":
            decisions[waveform] = Decision("lead", "as given")
        else:
            decisions[waveform] = Decision("lead", f"as given, against the evidence: {decision.reason}", True)


def _checked(
    waveform: Waveform, decision: Decision, file: SignalFile, options: ReadOptions, *, is_only_lead: bool
) -> Decision:
    """Stop, or warn, where a channel is named as a lead and its values say otherwise."""
    channel = waveform.channel
    if decision != Decision("lead", "by its name") or not waveform.is_long_enough or channel.fs < MIN_RATE_HZ:
        return decision
    if counts_up(channel):
        conflict = "its values count up like an axis"
    elif waveform.looks_like_labels:
        conflict = "it holds a few codes, like labels"
    else:
        return decision
    # A recorder's own header is trusted: a lead that has come off holds few values too.
    if is_only_lead or channel.gain is not None:
        return Decision("lead", f"by its name, though {conflict}", is_doubtful=True)
    raise InputError(
        f"{file.path}: {channel.name} is named like an ECG lead, but {conflict}; "
        f"say which are the leads with {options.spell('leads', 'NAME')}"
    )
