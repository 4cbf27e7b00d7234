"""All that the package needs to know about a family. The Rust engine has its likelihood, under its name."""

from __future__ import annotations

from dataclasses import dataclass, replace

from .support import Support


@dataclass(frozen=True)
class Link:
    """A link function, and the predictors from `low` to `high` at which a response can tell something.

    Outside them the response is all but certain, or its mean is out of range. A prior that puts nearly every
    predictor there gets a warning.
    """

    name: str
    low: float
    high: float


@dataclass(frozen=True, kw_only=True)
class Family:
    #: As users write it.
    name: str
    support: Support
    #: The default comes first.
    links: tuple[Link, ...]
    #: It takes the key `trials`, which is then the largest count.
    has_trials: bool = False
    #: For a family that cannot do without a dispersion, and so refuses 0. In the others, 0 stands for none.
    default_dispersion: float | None = None

    @property
    def link_names(self) -> list[str]:
        return [link.name for link in self.links]

    def link(self, name: str | None) -> Link:
        return self.links[0 if name is None else self.link_names.index(name)]

    def support_with(self, trials: int) -> Support:
        return replace(self.support, largest=trials) if self.has_trials else self.support
