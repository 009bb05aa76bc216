"""The keys by which a fleet or a survey names its samples: of lengths, of ages and of mean sizes."""

from collections.abc import Iterator
from typing import ClassVar, Literal

from fe_fish.case.declare import Table, entry
from fe_fish.case.estimation import ErrorLikelihood, LengthLikelihood, LikelihoodTable, Parameters
from fe_fish.case.tables import FisheryTable, TableFile

FEMALE, MALE, UNSEXED = "female", "male", "both"  # the sexes that a row of a sample can be of

# For each key that names a table of samples, the key of its likelihood.
LIKELIHOOD_KEYS = {
    "lengths": "length_likelihood",
    "ages": "age_likelihood",
    "mean_sizes": "mean_size_likelihood",
    "sizes_at_age": "size_at_age_likelihood",
}


class AgeLikelihood(LengthLikelihood):
    """The likelihood of a gear's observed frequencies of ages, which is multinomial by default."""

    type: Literal["normal", "multinomial", "dirichlet-multinomial"] = entry(
        "multinomial", "the distribution of observed age frequencies: see docs/estimation.md"
    )

    def unused_keys(self) -> Iterator[tuple[str, str]]:
        """Yield each key that is set but belongs to another `type`, and `cv`, with the reason."""
        yield from super().unused_keys()
        yield from ((key, "give the errors of ages as `ageing_error`") for key in self.changed("cv"))


class SizeLikelihood(ErrorLikelihood):
    """The likelihood of mean sizes that come with their standard errors, which is normal by default."""

    type: Literal["lognormal", "normal"] = entry(
        "normal", "whether the errors are normal as sizes, or on the log scale"
    )


class WeightOnly(LikelihoodTable):
    """The likelihood of data whose distribution has nothing to choose."""

    keys_by_type: ClassVar = {"normal": ()}
    estimable: ClassVar = ()
    nominal: ClassVar = {}
    type: Literal["normal"] = entry("normal", "the distribution of the observations")


class Samples(Table):
    """The samples of the fish that a gear takes, and their likelihoods."""

    lengths: FisheryTable | None = entry(None, "observed length frequencies, to fit")
    ages: FisheryTable | None = entry(None, "observed age frequencies, of all fish or of those of some lengths, to fit")
    ageing_error: TableFile | None = entry(None, "the mean and the sd of the age that is read, for each true age")
    mean_sizes: FisheryTable | None = entry(None, "observed mean lengths or weights with their standard errors, to fit")
    sizes_at_age: FisheryTable | None = entry(
        None, "observed mean lengths or weights at age with their numbers of fish, to fit"
    )
    length_likelihood: LengthLikelihood = entry({}, "the likelihood of the observed length frequencies")
    age_likelihood: AgeLikelihood = entry({}, "the likelihood of the observed age frequencies")
    mean_size_likelihood: SizeLikelihood = entry({}, "the likelihood of the observed mean sizes")
    size_at_age_likelihood: WeightOnly = entry({}, "the likelihood of the observed sizes at age")

    def sample_tables(self) -> dict[str, FisheryTable]:
        """Return the tables of samples that the case gives, by their keys."""
        return {key: table for key in LIKELIHOOD_KEYS if (table := getattr(self, key))}

    def sample_parameters(self) -> Parameters:
        """Return the value and measure of each estimable parameter of the samples' likelihoods, by its name here.

        Names are like "age_likelihood.theta". Those of the lengths always count, since a twin experiment makes some.
        """
        keys = [LIKELIHOOD_KEYS[key] for key in dict.fromkeys(["lengths", *self.sample_tables()])]
        return {
            f"{key}.{name}": each for key in keys for name, each in getattr(self, key).likelihood_parameters().items()
        }

    def unused_keys(self) -> Iterator[tuple[str, str]]:
        """Yield `ageing_error`, with the reason why it has no effect, if no sample has ages."""
        if self.ageing_error and not (self.ages or self.sizes_at_age):
            yield "ageing_error", "there are no ages"
