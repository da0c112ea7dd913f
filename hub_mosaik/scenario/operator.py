"""What the grid's operator may do to the hubs."""

from __future__ import annotations

from hub_mosaik.spec import Mistakes, NonNegative, Spec


class Operator(Spec):
    """In a step that would break a limit of the grid, it holds hubs back as far as needed, down to these."""

    dim_to_kw: NonNegative | None = None
    """What each hub may always draw for its controllable loads together, on top of its other demand."""
    cap_feed_in_to_kw: NonNegative | None = None
    """What each hub may always feed in."""

    def mistakes(self) -> Mistakes:
        if self.dim_to_kw is None and self.cap_feed_in_to_kw is None:
            yield (), "give `dim_to_kw`, `cap_feed_in_to_kw` or both"
