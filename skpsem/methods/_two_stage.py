"""Maximum likelihood on the saturated moments of rows with gaps (Yuan and Lu 2008)."""

from skpsem.methods._normal import NormalML
from skpsem.moments._sample import Sample


class TwoStageML(NormalML):
    """The estimates are those of complete data. Their errors come from the first stage's Gamma."""

    name = "two_stage"

    @classmethod
    def suits(cls, sample: Sample) -> bool:
        return sample.missing == "two_stage"

    def has_row_scores(self, sample: Sample) -> bool:
        return False
