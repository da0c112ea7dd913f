"""A room as a network of heat capacities and conductances, stepped exactly."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hub_mosaik.values import Array


class RcNode(NamedTuple):
    capacity_kwh_per_k: float
    loss_w_per_k: float
    """To the outdoor air."""
    coupling_w_per_k: float = 0.0
    """To the indoor air."""
    gains_share: float = 0.0


class RcNetwork(NamedTuple):
    """C · dT/dt = −K · T + B · (outdoor_c, heat_kw, gains_kw). The first node is the air, which is heated."""

    nodes: tuple[RcNode, ...]
    between_masses_w_per_k: float = 0.0

    @property
    def storing(self) -> list[int]:
        """The nodes that have a capacity. The air may have none, and then follows the others at once."""
        return [at for at, node in enumerate(self.nodes) if node.capacity_kwh_per_k]

    def matrices(self) -> tuple[Array, Array]:
        """K and B, in kW."""
        _, loss, coupling, shares = np.array(self.nodes).T
        links = np.zeros((len(loss), len(loss)))
        links[0] = coupling
        links[1:2, 2:] = self.between_masses_w_per_k
        links += links.T
        shares[0] = 1 - shares[1:].sum()
        inputs = np.column_stack([loss / 1000, np.eye(len(loss))[0], shares])
        return (np.diag(loss + links.sum(axis=1)) - links) / 1000, inputs


@lru_cache(maxsize=8192)
def step_response(network: RcNetwork, step_h: float) -> tuple[tuple[float, ...], ...]:
    """For each node, the factors that give its temperature at the end of a step with steady inputs.

    They multiply the storing nodes' temperatures at the start, and then the three inputs.
    """
    (conductances, inputs), storing = network.matrices(), network.storing
    # All nodes as a function of the storing ones and the inputs.
    spread, direct = np.eye(len(inputs))[:, storing], np.zeros(inputs.shape)
    if 0 not in storing:
        spread[0], direct[0] = -conductances[0, 1:] / conductances[0, 0], inputs[0] / conductances[0, 0]
    roots = np.sqrt([network.nodes[at].capacity_kwh_per_k for at in storing])
    rates_per_h, modes = np.linalg.eigh(spread.T @ conductances @ spread / np.outer(roots, roots))
    shapes = modes / roots[:, None]
    kept = (shapes * np.exp(-rates_per_h * step_h)) @ (modes.T * roots)
    gained = (shapes * -np.expm1(-rates_per_h * step_h) / rates_per_h) @ shapes.T @ spread.T @ inputs
    return tuple(map(tuple, np.hstack([spread @ kept, spread @ gained + direct]).tolist()))
