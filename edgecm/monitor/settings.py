"""The monitor's settings. Each field is also a flag of the same name."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from edgecm.common.errors import InputError
from edgecm.common.units import Seconds
from edgecm.monitor.indicators.bands import Band, checked_bands

SampleCount = Annotated[int, "SAMPLES"]
_Bands = Annotated[tuple[str, ...], AfterValidator(checked_bands), "NAME=LOW:HIGH"]


class CodingSettings(BaseModel):
    """How blocks are coded. A baseline is at rest only under the values it was learned with."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    block: SampleCount = Field(16384, ge=256, le=2**20, description="Samples in a block.")
    method: Literal["mp", "omp"] = Field("mp", description="Matching pursuit, or its local orthogonal form.")
    events_per_sample: float = Field(0.1, ge=0.001, le=0.5, description="Atom events spent on each sample.")
    atoms: int = Field(8, ge=1, le=128, description="Atoms in a new dictionary.")
    max_atom: SampleCount = Field(256, ge=70, le=2048, description="The length at which atoms stop growing.")
    seed: int = Field(0, ge=0, lt=2**63, description="Seed of everything random.")

    @property
    def shortest_block(self) -> int:
        """Fewer samples than this leave the longest atom no room to move, and are not coded."""
        return 2 * self.max_atom

    def coding(self) -> "CodingSettings":
        """These settings alone, without what a subclass adds."""
        return CodingSettings(**{name: getattr(self, name) for name in CodingSettings.model_fields})

    def inheriting(self, learned: "CodingSettings") -> Self:
        """These settings, with a dictionary's own size, and its other values wherever none was given."""
        inherited = learned.model_dump(exclude=self.model_fields_set)
        merged = self.model_copy(update=inherited | {"atoms": learned.atoms, "max_atom": learned.max_atom})
        if merged.block < merged.shortest_block:
            raise InputError(f"--block must be at least {merged.shortest_block} for the baseline's atoms.")
        return merged

    def n_events(self, n_samples: int) -> int:
        return max(round(n_samples * self.events_per_sample), 1)

    @model_validator(mode="after")
    def _atoms_fit(self) -> Self:
        if self.block < self.shortest_block:
            raise ValueError(f"--block ({self.block}) must be at least twice --max-atom ({self.max_atom})")
        return self


class TrainingSettings(CodingSettings):
    """How blocks are coded, and which of them count."""

    min_rms: Annotated[float, "G"] = Field(0, ge=0, description="A block of lower RMS is idle.")
    min_rpm: Annotated[float, "RPM"] = Field(1, ge=0, description="A block of lower known speed is idle.")
    mains: Literal["any", "50", "60", "none"] = Field(
        "any", description="Hum at this mains frequency is a sensor fault; any is 50 or 60 Hz, none is off."
    )


class MonitorSettings(TrainingSettings):
    """All that decides a channel's readings. A bad value raises a `ValueError` that names it."""

    commission: Annotated[int, "BLOCKS"] = Field(
        300, ge=1, le=10**9, description="Usable blocks that give each channel its baseline and limits."
    )
    learning: Literal["anchored", "paper", "frozen"] = Field(
        "anchored", description="How the dictionary follows the signal once there is a baseline."
    )
    step: float = Field(1e-6, gt=0, le=1, description="Length of the gradient step.")
    anchor: float = Field(0.1, gt=0, le=1, description="Pull towards the baseline, in each anchored update.")
    tolerance: float = Field(1, ge=0.1, le=100, description="Widen every limit by this factor.")
    persistence: Seconds = Field(
        120, gt=0, le=86400, description="How long an unbroken stream must be over the limit to warn."
    )
    drift_corridor: Annotated[float, "DB"] = Field(
        3.5, ge=0, le=20, description="Follow slow drift this far from commissioning's level; 0 follows none."
    )
    drift_rate: Annotated[float, "DB"] = Field(
        0.06, ge=0, le=10, description="The fastest drift that is followed, in decibels a day."
    )
    learn_states: bool = Field(
        True, description="Learn operating states that commissioning did not see; on by default."
    )
    band: _Bands = Field(
        (), description="Also judge the RMS acceleration in this band of Hz, as NAME_rms_g; repeatable."
    )
    velocity_band: _Bands = Field(
        (), description="Also judge the RMS velocity in this band of Hz, as NAME_rms_mm_s; repeatable."
    )
    adaptation_lag: Annotated[int, "BLOCKS"] | None = Field(
        None, ge=1, le=100, description="Also trend how far the dictionary has moved in this many blocks."
    )
    fidelity_smoothing: Annotated[int, "BLOCKS"] | None = Field(
        None, ge=1, le=10**6, description="Also trend the fidelity, low-pass filtered over this many blocks."
    )

    def within_nyquist(self, rate_hz: float) -> tuple[Self, list[str]]:
        """These settings less the bands that such a rate cannot show, and a sentence on each of those."""
        changes, problems = {}, []
        for name in ("band", "velocity_band"):
            texts = getattr(self, name)
            if above := [text for text in texts if Band.parse(text).high_hz > rate_hz / 2]:
                changes[name] = tuple(text for text in texts if text not in above)
            problems += [
                f"--{name.replace('_', '-')} {text}: reaches above {rate_hz / 2:g} Hz, the Nyquist frequency "
                f"at a rate of {rate_hz:g} Hz."
                for text in above
            ]
        return self.model_copy(update=changes) if changes else self, problems

    def check_rate(self, rate_hz: float) -> None:
        """Raises `InputError` for a band above the Nyquist frequency."""
        if problems := self.within_nyquist(rate_hz)[1]:
            raise InputError(f"{problems[0]} Lower the band.")

    def settings_signature(self) -> dict[str, str | float]:
        """The values that set the healthy level of the dictionary's indicators."""
        names = ["block", "method", "events_per_sample", "learning"]
        names += {"anchored": ["step", "anchor"], "paper": ["step"], "frozen": []}[self.learning]
        return {name: getattr(self, name) for name in names}
