"""How many worker processes to start, and where."""

from dataclasses import dataclass

from aircomp._errors import InputError, whole_number


@dataclass(frozen=True)
class Placement:
    """`workers` instances at a time, each with `actors` CPUs of one machine. None leaves the choice to us."""

    workers: int | None = None
    actors: int | None = None

    def __post_init__(self) -> None:
        for name in ("workers", "actors"):
            if getattr(self, name) is not None:
                whole_number(name, getattr(self, name), 1, 100_000)

    def check(self, cpus: list[int]) -> None:
        """Refuse what machines with these CPU counts can never run."""
        if not cpus or self.actors in (None, 1):
            return
        if self.actors > max(cpus):
            raise InputError(f"{self.actors} actors must share one machine, but the largest has {max(cpus)} CPUs")
        if (self.workers or 1) > (groups := sum(count // self.actors for count in cpus)):
            raise InputError(
                f"{self.workers} workers with {self.actors} actors each need {(self.workers or 1) * self.actors} CPUs. "
                f"The {sum(cpus)} CPUs here have room for {groups}"
            )

    def places(self, cpus: dict[str, int]) -> list[str | None]:
        """A machine for each process, or None where Ray may choose."""
        if self.actors is None or self.actors == 1:
            return [None] * min(self.workers or sum(cpus.values()), sum(cpus.values()))
        groups = [machine for machine in sorted(cpus) for _ in range(cpus[machine] // self.actors)]
        return [machine for machine in groups[: self.workers] for _ in range(self.actors)]
